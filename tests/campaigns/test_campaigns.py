import re
import runpy
import subprocess
import time
from pathlib import Path

import ase.io
import numpy as np
import pytest
import yaml
from aiida import engine, orm
from aiida.cmdline.utils.ascii_vis import format_call_graph
from click.testing import CliRunner

from aiida_friction.calculations.two_temperature import relax_temperatures
from aiida_friction.calculations.verdict import first_converged
from aiida_friction.campaigns.launch import run_with_progress
from aiida_friction.cli import main
from aiida_friction.results import atlas
from aiida_friction.results.figures import draw
from aiida_friction.results.sources import load_dataset
from aiida_friction.workflows.convergence import ConvergenceWorkChain
from aiida_friction.workflows.recovery import zeromq_tasks
from aiida_friction.workflows.sweep import SweepWorkChain
from tests.support.tiny_runs import HOT_IONS, TINY, jobs_of, most_at_once, snapshot, tiny

pytestmark = pytest.mark.slow

SHORT_MD = TINY["md"] | {"production_steps": 5}
SNAPSHOT = ["scf", "pattern", "nscf"]


def script(name, *arguments):
    command = runpy.run_path(str(Path(__file__).parents[2] / f"workflows/{name}.py"))["command"]
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


def newest(process_class):
    return orm.QueryBuilder().append(process_class, tag="chain").order_by({"chain": {"id": "desc"}}).first(flat=True)


def steps_of(node):
    jobs = [job.inputs.parameters for job in jobs_of(node) if "Friction" not in job.process_label]
    return ["pattern" if "startingwfc" in job["ELECTRONS"] else job["CONTROL"]["calculation"] for job in jobs]


@pytest.fixture
def config(codes, tmp_path):
    """A settings file as Windows saves it, with an MD run that no other test shares."""
    md = SHORT_MD | {"replica": abs(hash(tmp_path))}
    values = {
        "Element": "al",
        "Density": "2.7 g/cm³",
        "TI": "1 eV",
        **tiny(snapshot_count=1, md=md),
        "max-concurrent": 1,
    }
    (tmp_path / "run.yaml").write_text(yaml.safe_dump(values, allow_unicode=True), encoding="utf-16", newline="\r\n")
    return tmp_path / "run.yaml"


def test_a_sweep_shares_its_md_and_later_computes_only_what_is_missing(config, run):
    nodes = orm.QueryBuilder().append(orm.Node).count()
    planned = script("temperature_sweep", config, "--te", "1eV,2eV", "--dry-run").stdout
    assert orm.QueryBuilder().append(orm.Node).count() == nodes

    assert script("temperature_sweep", config, "--te", "1eV,2eV").exit_code == 0
    first = newest(SweepWorkChain)
    assert steps_of(first) == ["md", *SNAPSHOT, *SNAPSHOT]
    assert f"Up to {len(jobs_of(first))} jobs" in planned
    assert most_at_once(first) == 1
    rows = [orm.load_node(row["uuid"]) for row in first.outputs.table["rows"]]
    assert [(row["screening"], row["spectrum_te_eV"]) for row in rows] == [
        (screening, te) for screening in ("calibrated", "rpa") for te in (1, 2)
    ]
    assert rows[0]["bands"] < rows[1]["bands"]
    assert f" {rows[1]['bands']} " in planned

    assert run("sweep", config, "--te", "1eV:3eV:1eV").exit_code == 0
    second = newest(SweepWorkChain)
    assert "Points: 3 of 3 done." in run("status", second.pk).stdout
    assert steps_of(second) == SNAPSHOT
    assert [row for row in second.outputs.table["rows"] if row["te_eV"] < 3] == first.outputs.table["rows"]

    curves = relax_temperatures(second.outputs.table, orm.Dict({"initial_te_K": 34000, "initial_ti_K": 12000}))
    assert 12000 < curves.get_array("ti_K")[-1] == pytest.approx(curves.get_array("te_K")[-1], rel=2e-3)
    assert curves.base.attributes.get("screening") == "calibrated"
    assert draw(load_dataset(str(second.pk)), ["relaxation"])

    script("temperature_sweep", config, "--te", "1eV,3eV", "--mode", "fixed-spectrum")
    fixed = newest(SweepWorkChain)
    assert steps_of(fixed) == SNAPSHOT
    assert [point["spectrum_te_eV"] for point in fixed.outputs.results.values()] == [1] * 4
    assert (
        "Nothing is left"
        in script("temperature_sweep", config, "--te", "3eV", "--mode", "fixed-spectrum", "--dry-run").stdout
    )


def test_the_dry_run_shows_an_md_for_each_state(config):
    arguments = ["--te", "1eV,2eV", "--ti", "1eV,2eV", "--density", "2g/cc,3g/cc", "--dry-run"]
    assert script("temperature_sweep", config, *arguments).stdout.count("5 steps") == 4
    assert script("temperature_sweep", config, *arguments, "--md-at-each-te").stdout.count("5 steps") == 8


@pytest.mark.parametrize("source", ["atlas:Al:liquid", "atlas:Cu:liquid", "atlas:Au", "atlas:Ni"])
def test_a_table_of_the_atlas_can_be_planned_again(codes, pseudo_dir, run, source):
    planned = run("sweep", source, "--dry-run").stdout
    ground_states = {point["spectrum_te_eV"] for point in atlas.find_entry(source).dataset().points}
    assert planned.count(" friction " if "liquid" in source else " kubo ") == len(ground_states)


def test_a_crystal_of_the_atlas_with_an_option_of_the_dynamics_is_planned_as_snapshots(codes, run):
    planned = run("sweep", "atlas:Al", "--set", "md.replica=1", "--dry-run").stdout
    assert (planned.count(" friction "), "Al, 32 atoms" in planned) == (8, True)


def test_a_failed_point_is_named_and_made_up_for(codes, wrapped):
    flaky = wrapped(
        codes[0],
        """if grep -q 'degauss =   1.46' aiida.in && [ ! -e "$STATE/mended" ]; then exit 1; fi; "$REAL" "$@" """,
    )
    builder = SweepWorkChain.get_builder_from_protocol(
        flaky, codes[1], te_eV=[1, 2], snapshots={"only": snapshot()}, **tiny(friction={"screening": "rpa"})
    )
    first = run_with_progress(builder)
    assert (first.exit_status, sorted(first.outputs.results), list(first.outputs.table["failed"])) == (
        501,
        ["rpa_1eV"],
        ["te_2eV"],
    )
    Path(flaky.filepath_executable).with_name("mended").touch()
    second = run_with_progress(builder)
    assert second.is_finished_ok
    assert steps_of(second) == ["scf", "nscf"]


def test_a_sweep_survives_a_restart_of_the_daemon_that_loses_a_step(codes, daemon_client, aiida_config):
    material = {"element": "Al", "densities_g_per_cm3": [2.5], "ti_eV": [1], "te_eV": [1, 2]}
    choices = tiny(snapshot_count=1, md=SHORT_MD, friction={"screening": "rpa"})
    builder = SweepWorkChain.get_builder_from_protocol(*codes, **material, **choices)
    builder.max_concurrent = 1

    def wait_for(condition):
        deadline = time.monotonic() + 400
        while not condition():
            assert time.monotonic() < deadline, format_call_graph(node)
            time.sleep(0.3)

    def status():
        outcome = CliRunner().invoke(main, ["status", str(node.pk)], catch_exceptions=False)
        return outcome.exit_code, outcome.stdout

    def restart():
        command = ["verdi", "-p", daemon_client.profile.name, "daemon", "restart"]
        subprocess.run(command, env=daemon_client.get_env(), check=True)

    # The sweep, a coupling, a snapshot and its scf fill four slots, so the first pw.x job stays in the broker's queue.
    aiida_config.set_option("daemon.worker_process_slots", 4)
    aiida_config.set_option("daemon.timeout", 120, scope=daemon_client.profile.name)
    aiida_config.store()
    try:
        daemon_client.start_daemon(timeout=120)
        node = engine.submit(builder)
        wait_for(lambda: any(job.pk in zeromq_tasks() for job in jobs_of(node, "Pw")))
        (lost,) = jobs_of(node, "Pw")
        wait_for(lambda: lost.caller.process_state == engine.ProcessState.WAITING)
        printed = status()[1]
        assert "verdi daemon incr" in printed
        assert re.search(r"Points: 0 of 2 done. About .* left.\n.*: scf at 2.5 g/cm³, T_i = 1 eV, T_e = 1 eV", printed)

        queue = Path(aiida_config.filepaths(daemon_client.profile)["broker_service"]["dir"])
        (task,) = queue.rglob("pending/*.json")
        task.unlink()
        exit_status, printed = status()
        assert (exit_status, f"has lost PwCalculation<{lost.pk}>" in printed) == (1, True)

        aiida_config.unset_option("daemon.worker_process_slots")
        aiida_config.store()
        restart()
        wait_for(lambda: node.is_terminated)
    finally:
        aiida_config.unset_option("daemon.worker_process_slots")
        aiida_config.store()
        daemon_client.stop_daemon(wait=True, timeout=120)
    assert lost.is_finished_ok
    assert steps_of(node) == ["md", "scf", "nscf", "scf", "nscf"]
    ended = f"SweepWorkChain<{node.pk}> has ended; jobs: 7 done, 0 under way, 0 failed.\n  Points: 2 of 2 done.\n"
    assert status() == (0, ended)


@pytest.mark.parametrize(("parameter", "values"), [("bands", "8,30,36"), ("screening", "rpa,tf")])
def test_bands_and_screenings_take_one_nscf(codes, tmp_path, parameter, values):
    ase.io.write(tmp_path / "frames.xyz", snapshot().get_ase())
    (tmp_path / "run.yaml").write_text(
        yaml.safe_dump(
            {"trajectory": "frames.xyz", "te": "1eV", **tiny(friction={"t_star_fs": 0.5, "screening": "rpa"})}
        )
    )
    printed = script(
        "convergence", tmp_path / "run.yaml", "--parameter", parameter, "--values", values, "--tolerance", "0.05"
    )
    node = newest(ConvergenceWorkChain)
    assert printed.exit_code == 0
    assert steps_of(node) == ["scf", "nscf"]
    assert [str(orm.load_node(row["uuid"])[parameter]) for row in node.outputs.table["rows"]] == values.split(",")
    assert node.outputs.recommended["value"] == {"bands": 30, "screening": None}[parameter]
    assert draw(load_dataset(str(node.pk)), ["convergence"])


def test_the_cutoff_is_refined_until_the_tolerance_holds(codes):
    choices = {
        "snapshots": {"only": snapshot()},
        "te_eV": 1,
        **tiny(friction={"t_star_fs": 0.3, "screening": "rpa"}, scf_pw={"SYSTEM": {"nbnd": 16}}),
    }
    builder = ConvergenceWorkChain.get_builder_from_protocol(*codes, parameter="cutoff", values=[3], **choices)
    builder.refine = True
    node = run_with_progress(builder)
    rows = node.outputs.table["rows"]
    assert node.is_finished_ok
    assert max(abs(row["deviation"]) for row in rows[-3:]) <= 0.02 < abs(rows[-4]["deviation"])
    assert orm.load_node(rows[-1]["uuid"])["cutoff_Ry"] == rows[-1]["value"]
    assert node.outputs.recommended["overrides"] == {"cutoff_Ry": rows[-3]["value"]}


@pytest.mark.parametrize(
    ("parameter", "values", "seen", "md_runs"),
    [
        ("kpoints", [1, 2], [1, 8], 1),
        ("functional", ["PZ", "PBE"], ["PZ", "PBE"], 1),
        ("atoms", [2, 4], [2, 4], 2),
        ("snapshots", [1, 2], [1, 2], 1),
    ],
)
def test_each_parameter_reaches_the_result(codes, parameter, values, seen, md_runs):
    md = (TINY["md"] if parameter == "snapshots" else SHORT_MD) | {"replica": 100 + len(parameter)}
    # The calibration has a part in these two.
    friction = {} if parameter in ("kpoints", "functional") else {"screening": ["rpa", "tf"]}
    builder = ConvergenceWorkChain.get_builder_from_protocol(
        *codes, parameter=parameter, values=values, **HOT_IONS, **tiny(snapshot_count=1, md=md, friction=friction)
    )
    builder.max_concurrent = 1
    node = run_with_progress(builder)
    assert [orm.load_node(row["uuid"])[parameter] for row in node.outputs.table["rows"]] == np.repeat(seen, 2).tolist()
    assert (steps_of(node).count("md"), steps_of(node).count("scf")) == (md_runs, 1 if parameter == "kpoints" else 2)
    assert all(job.outputs.remote_folder.is_cleaned for job in jobs_of(node))


def test_agreement_by_chance_or_under_a_warning_is_no_convergence():
    def verdict(frictions, flagged=()):
        steps = [
            [{"friction_per_fs": value, "flags": ["too_few_bands"] * (index in flagged)}]
            for index, value in enumerate(frictions)
        ]
        return first_converged("bands", steps, 0.02, witnesses=1)

    assert verdict([1.0, 1.2, 1.01, 1.0]) == 2
    assert verdict([1.0, 1.0, 1.2]) is None
    assert verdict(np.ones(3), flagged=[0]) == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--te 1", "no unit"),
        ("--te 20000eV", "check its unit"),
        ("", "`te` is missing"),
        ("--te 1eV --mode fixed", "unknown mode"),
        ("--te 1eV --pw-code nothing", "aiida-friction setup"),
        ("--te 1eV --set md.production_steps=-1", "production_steps"),
        ("--te 1eV --mode fixed-spectrum --md-at-each-te", "share one molecular dynamics run"),
    ],
)
def test_the_script_refuses_in_one_line(config, arguments, cause):
    outcome = script("temperature_sweep", config, *arguments.split())
    assert (outcome.exit_code, len(outcome.stderr.splitlines())) == (1, 1)
    assert cause in outcome.stderr
