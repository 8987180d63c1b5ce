"""What a user's file said must reach the result, and what makes no sense must not."""

import click
import numpy as np
import pytest
from aiida import orm
from aiida.tools import delete_nodes
from aiida.tools.archive import import_archive
from ase import Atoms
from click.testing import CliRunner

from aiida_friction.calculations.structures import masses_amu, structure_from_atoms
from aiida_friction.calculations.trajectories import frame_structure, select_snapshots, trajectory_from_frames
from aiida_friction.campaigns import options, queries
from aiida_friction.campaigns.launch import run_with_progress
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.structures import read_frames
from aiida_friction.results.sources import load_dataset
from aiida_friction.workflows.coupling import CouplingWorkChain
from tests.support.tiny_runs import TINY, tiny

pytestmark = pytest.mark.slow

HYDROGEN = {"cutoff_Ry": 30, "md_cutoff_Ry": 30, "snapshot_count": 1}


def isotope_dump(path, mass):
    path.write_text(
        "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n2\nITEM: BOX BOUNDS pp pp pp\n0 2\n0 2\n0 2\n"
        f"ITEM: ATOMS id type mass x y z\n1 1 {mass} 0.1 0.1 0.1\n2 1 {mass} 1 0.9 1.2\n"
    )
    return read_frames(path, ["H"])


def only_result(builder):
    node = run_with_progress(builder)
    assert node.is_finished_ok, node.exit_message
    return next(point for point in queries.results_of(node) if point["screening"] == "rpa")


def jellium(codes, **material):
    overrides = tiny(**HYDROGEN, friction={"screening": "rpa"}, md=TINY["md"] | {"production_steps": 2})
    return CouplingWorkChain.get_builder_from_protocol(*codes, te_eV=5, **material, **overrides)


def test_masses_survive_a_trajectory_an_archive_and_a_recomputation(codes, tmp_path):
    heavy = only_result(jellium(codes, trajectory=trajectory_from_frames(isotope_dump(tmp_path / "dump", 3.016))))
    assert heavy["species"]["H"]["mass_amu"] == 3.016
    assert load_dataset(heavy.uuid).single()[1][0].system.arrays["masses_amu"] == pytest.approx([3.016] * 2)

    uuid, friction = heavy.uuid, heavy["friction_per_fs"]
    trajectory = queries.trajectory_of(heavy)
    trajectory_uuid = trajectory.uuid
    queries.export_archive([heavy], tmp_path / "tritium.aiida")
    delete_nodes([trajectory.pk], dry_run=False)
    with pytest.raises(FrictionError, match="no single node"):
        queries.load_any(uuid)
    import_archive(tmp_path / "tritium.aiida")
    assert masses_amu(frame_structure(orm.load_node(trajectory_uuid), 0)).tolist() == [3.016] * 2
    again = only_result(queries.recompute_builder(uuid))
    assert again.uuid != uuid
    assert (again["species"]["H"]["mass_amu"], again["friction_per_fs"]) == (3.016, pytest.approx(friction, rel=1e-3))


def test_masses_survive_the_dynamics(codes, tmp_path):
    structure = structure_from_atoms(isotope_dump(tmp_path / "dump", 2.014)[0])
    point = only_result(jellium(codes, structure=structure, ti_eV=1))
    assert point["species"]["H"]["mass_amu"] == 2.014
    assert point["density_g_per_cm3"] == pytest.approx(2 * 2.014 * 1.660539 / 8, rel=1e-5)


def aluminium(edge=3.2, second=(0.5, 0.5, 0.45)):
    return Atoms("Al2", scaled_positions=[(0, 0, 0), second], cell=[edge] * 3, pbc=True)


def bare_trajectory(frames, symbols=("Al", "Al")):
    trajectory = orm.TrajectoryData()
    positions, cells = (np.array(rows) for rows in zip(*((one.positions, one.cell[:]) for one in frames), strict=True))
    trajectory.set_trajectory(list(symbols), positions, cells=cells, pbc=(True,) * 3)
    return trajectory


@pytest.mark.parametrize(
    ("atoms", "cause"),
    [
        (aluminium(3.2e-10), "density"),
        (aluminium(second=(0, 0, 0.999)), "on top"),
        (Atoms("Al2", np.eye(3)[:2]), "no cell"),
    ],
)
def test_cells_from_python_are_checked_too(aiida_profile, atoms, cause):
    with pytest.raises(FrictionError, match=cause):
        structure_from_atoms(atoms)
    with pytest.raises(FrictionError, match=f"frame 1 .*{cause}"):
        trajectory_from_frames([aluminium(), atoms, aluminium()])
    with pytest.raises(FrictionError, match=cause):
        select_snapshots(bare_trajectory([aluminium(), atoms]), 1, "liquid")


def test_a_bare_trajectory_may_name_an_isotope(aiida_profile):
    structure = frame_structure(bare_trajectory([aluminium()], ("D", "Al")), 0)
    assert masses_amu(structure) == pytest.approx([2.0141, 26.9815], abs=1e-4)


def test_a_drifting_density_is_flagged_with_its_values(aiida_profile):
    random = np.random.default_rng(0)
    frames = [aluminium(edge, random.uniform(0.3, 0.7, 3)) for edge in np.linspace(3.2, 3.62, 8)]
    selection = select_snapshots(trajectory_from_frames(frames), 2, "liquid")["selection"]
    assert "between 1.89 and 2.73 g/cm³" in selection["warnings"][selection["flags"].index("density_drift")]


def test_a_frame_with_overlapping_ions_is_no_snapshot(aiida_profile, caplog):
    random = np.random.default_rng(0)
    frames = [aluminium(second=random.uniform(0.2, 0.8, 3)) for _ in range(20)] + [aluminium(second=(0, 0, 0.05))]
    trajectory = trajectory_from_frames(frames)
    assert select_snapshots(trajectory, 1, "liquid")["selection"]["frames"][0] < 20
    assert "these frames are skipped" in caplog.text


@pytest.fixture
def pseudos_of(codes):
    def arguments(*words):
        found = []
        command = click.command()(options.campaign_command(lambda values: found.append(values)))
        CliRunner().invoke(command, [*map(str, words), "--pw-code", codes[0].full_label], catch_exceptions=False)
        return options.builder_arguments(found[0])["pseudos"]

    return arguments


def test_the_elements_of_pseudo_may_be_in_any_case(pseudos_of):
    assert pseudos_of("--pseudo", "AL=ashcroft:3:1.12, cu = Cu.UPF") == {"Al": "ashcroft:3:1.12", "Cu": "Cu.UPF"}
    with pytest.raises(FrictionError, match="twice"):
        pseudos_of("--pseudo", "AL=gnh,al=coulomb")


@pytest.mark.parametrize(
    "spelled", ["{AL: pp/Al.upf, H: coulomb}", "Al=pp/Al.upf,H=coulomb", "[Al=pp/Al.upf, {h: coulomb}]", "pp/Al.upf"]
)
def test_a_pseudopotential_counts_from_the_settings_file(pseudos_of, tmp_path, monkeypatch, spelled):
    folder = tmp_path / "te=1,ti=2"
    (folder / "pp").mkdir(parents=True)
    for name in ("pp/Al.upf", "coulomb"):
        (folder / name).touch()
    (folder / "run.yaml").write_text(f"pseudo: {spelled}")
    monkeypatch.chdir(tmp_path)
    path = str(folder / "pp/Al.upf")
    assert pseudos_of(f"{folder.name}/run.yaml") == (
        path if "H" not in spelled.upper() else {"Al": path, "H": "coulomb"}
    )
    assert pseudos_of(folder / "run.yaml", "--pseudo", "pp/Al.upf") == "pp/Al.upf"
