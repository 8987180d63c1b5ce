import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from aiida.manage import get_manager
from click.testing import CliRunner

from aiida_friction import __version__
from aiida_friction.campaigns import queries
from aiida_friction.campaigns.launch import run_with_progress
from aiida_friction.cli import main
from aiida_friction.cli.provenance import command as provenance_command
from aiida_friction.results.figures import FIGURES, draw
from aiida_friction.results.sources import load_dataset
from tests.support.tiny_runs import jobs_of, most_at_once

pytestmark = pytest.mark.slow


def test_the_result_is_the_mean_of_its_snapshots(coupling):
    point = coupling.outputs.results.rpa_1eV
    chains = [child for child in coupling.called if child.process_label == "SnapshotWorkChain"]
    frictions = [chain.outputs.output_parameters["results"][0]["friction_per_fs"] for chain in chains]
    assert len(frictions) == point["snapshots"] == 2
    assert point["friction_per_fs"] == pytest.approx(np.mean(frictions))
    ions_per_m3 = 2.7e6 / 26.9815 * 6.02214e23
    assert point["coupling_W_per_m3K"] == pytest.approx(
        3 * ions_per_m3 * 1.380649e-23 * np.mean(frictions) * 1e15, 1e-5
    )
    assert point["friction_error_per_fs"] > np.std(frictions) / np.sqrt(2)
    assert point["program_version"] == __version__
    assert "coarse_kpoints" in point["flags"]
    assert point["ion_dynamics"] == "pw.x"


def test_the_trajectory_has_every_stage_and_snapshots_come_from_the_last(coupling):
    trajectory, selection = coupling.outputs.trajectory, coupling.outputs.selection
    assert np.bincount(trajectory.get_array("stages")).tolist() == [5, 10, 100]
    assert np.all(np.diff(trajectory.get_times()) > 0)
    assert trajectory.get_array("temperatures_K")[15:].mean() == pytest.approx(116045, rel=0.7)
    assert min(selection["frames"]) >= 15
    assert np.diff(selection["frames"]).min() >= selection["decorrelation_frames"]
    assert not any(orm.Log.collection.get_logs_for(job) for job in jobs_of(coupling, "Md") if job.is_finished_ok)


def test_jobs_keep_to_the_limit_and_leave_no_wavefunctions(coupling):
    assert most_at_once(coupling) == 1
    for job in jobs_of(coupling):
        assert not Path(job.outputs.remote_folder.get_remote_path()).exists()
        assert not any("wfc" in name for name in job.outputs.retrieved.base.repository.list_object_names())


def test_results_are_found_by_their_conditions(coupling):
    def found(**filters):
        return coupling.outputs.results.tf_1eV.uuid in [row["uuid"] for row in queries.find_results(**filters)]

    assert found(element="Al", density_g_per_cm3=2.7, te_eV=1, ti_eV=(5, 20), screening="tf", atoms=4, cutoff_Ry=8)
    assert not any(found(**wrong) for wrong in ({"element": "Cu"}, {"te_eV": 1.1}, {"atoms": 5}, {"ti_eV": (2, 3)}))
    printed = (
        CliRunner().invoke(provenance_command, ["find", "--te", "11604K", "--where", "screening=tf", "--json"]).stdout
    )
    assert coupling.outputs.results.tf_1eV.pk in [row["pk"] for row in json.loads(printed)]


def test_a_thousand_results_take_one_query(coupling):
    from sqlalchemy import event

    storage, template = get_manager().get_profile_storage(), coupling.outputs.results.tf_1eV.get_dict()
    with storage.transaction():
        for index in range(1000):
            orm.Dict(template | {"element": "Og", "te_eV": 1.0 + index}).store()
    statements, engine = [], storage.get_session().get_bind()

    def count(_connection, _cursor, statement, *_):
        statements.append(statement)

    event.listen(engine, "before_cursor_execute", count)
    try:
        assert len(queries.find_results(element="Og")) == 1000
    finally:
        event.remove(engine, "before_cursor_execute", count)
    assert sum(statement.startswith("SELECT") for statement in statements) == 1


def test_lineage_and_differences(coupling):
    results = coupling.outputs.results
    lineage = json.loads(CliRunner().invoke(provenance_command, ["show", str(results.rpa_1eV.pk)]).stdout)
    assert lineage["snapshots"][1]["nscf"]["pseudopotentials"]["Al"]["md5"] == coupling.inputs.md.pw.pseudos.Al.md5
    assert lineage["snapshots"][0]["scf"]["version"][0] in "67"
    assert len(lineage["trajectory"]["segments"]) == len(jobs_of(coupling, "Md")) >= 4
    changed = queries.differences(results.rpa_1eV, results.tf_1eV)
    assert changed["result.screening"] == ("rpa", "tf")
    assert all(path.startswith("result.") for path in changed)


def test_a_result_is_recomputed_from_its_snapshots(coupling):
    stored = coupling.outputs.results.tf_1eV
    again = run_with_progress(queries.recompute_builder(stored))
    assert len(jobs_of(again, "Pw")) >= 4
    assert again.outputs.results.tf_1eV["friction_per_fs"] == pytest.approx(stored["friction_per_fs"], rel=1e-4)


def test_an_archive_opens_in_a_fresh_profile(coupling, tmp_path, monkeypatch):
    point = coupling.outputs.results.rpa_1eV
    queries.export_archive([point], tmp_path / "a b.aiida")
    script = Path(__file__).parents[2] / "workflows/provenance.py"
    monkeypatch.setenv("AIIDA_PATH", str(tmp_path))
    for arguments in (
        ["presto", "--no-broker"],
        ["archive", "import", tmp_path / "a b.aiida"],
        ["run", script, "--", "show", point.uuid],
    ):
        done = subprocess.run(
            [Path(sys.executable).with_name("verdi"), *arguments], capture_output=True, text=True, check=True
        )
    assert json.loads(done.stdout) == queries.lineage(point)


def test_a_node_gives_its_figures_and_a_report_where_labels_stay_text(coupling, tmp_path):
    dataset = load_dataset(str(coupling.pk))
    assert {name for name in FIGURES if not draw(dataset, [name])} == {"convergence", "eliashberg", "relaxation"}
    assert (
        CliRunner().invoke(main, ["report", coupling.uuid, "-o", tmp_path / "r.html"], catch_exceptions=False).exit_code
        == 0
    )
    page = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt;it" in page
    assert "<b>" not in page
    assert page.index("too coarse") < page.index("<h2>Results")


def test_setup_keeps_the_codes_that_exist(codes, tmp_path):
    before = orm.QueryBuilder().append(orm.InstalledCode).count()
    assert "pw@localhost" in CliRunner().invoke(main, ["setup", "--pw", str(codes[0].filepath_executable)]).stdout
    (tmp_path / "pw.x").symlink_to(codes[0].filepath_executable)
    assert "relabel" in CliRunner().invoke(main, ["setup", "--pw", tmp_path / "pw.x"]).stderr
    assert "not a pw.x" in CliRunner().invoke(main, ["setup", "--pw", "true"]).stderr
    assert orm.QueryBuilder().append(orm.InstalledCode).count() == before
