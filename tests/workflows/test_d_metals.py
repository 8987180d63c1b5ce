"""The defaults on copper: an ASE calculator for the ions, and the calibrated force."""

import numpy as np
import pytest
from aiida import orm
from aiida_quantumespresso.calculations.pw import PwCalculation

from aiida_friction.calculations.structures import make_cell
from aiida_friction.campaigns import queries
from aiida_friction.campaigns.launch import checked_inputs, run_with_progress
from aiida_friction.errors import FrictionError
from aiida_friction.physics.electron_gas import chemical_potential, heat_capacity
from aiida_friction.workflows.coupling import CouplingWorkChain
from aiida_friction.workflows.md import MdWorkChain
from aiida_friction.workflows.md_plan import MdParameters, plan_stages
from aiida_friction.workflows.protocols import protocol_values
from aiida_friction.workflows.snapshot import SnapshotWorkChain
from aiida_friction.workflows.sweep import SweepWorkChain
from tests.support.tiny_runs import jobs_of, snapshot, tiny

pytestmark = pytest.mark.slow

SHORT = {"melt_steps": 2, "equilibration_steps": 2, "production_steps": 3, "calculator_step_factor": 10}


@pytest.fixture
def copper(pseudo_dir):
    def choices(**md):
        overrides = tiny(atoms=2, cutoff_Ry=18, md_cutoff_Ry=18, density_cutoff_ratio=5, md=SHORT | md)
        return {"pseudos": pseudo_dir / "Cu.pz-d-rrkjus.UPF", **overrides}

    return choices


def lennard_jones(parameters):
    from ase.calculators.lj import LennardJones

    epsilon, sigma = np.loadtxt(parameters)
    return LennardJones(epsilon=epsilon, sigma=sigma, rc=5)


def test_a_sweep_is_calibrated_and_keeps_the_names_of_self_consistent_results(codes, copper):
    conditions = {"element": "Cu", "densities_g_per_cm3": [8], "ti_eV": [0.25], "te_eV": [1]}
    node = run_with_progress(
        SweepWorkChain.get_builder_from_protocol(*codes, **conditions, **copper(production_steps=30))
    )
    point = node.outputs.results.rho8_ti0p25_calibrated_1eV
    assert node.outputs.results.rho8_ti0p25_self_consistent_1eV.pk == point.pk
    assert len(node.outputs.table["rows"]) == len(queries.results_of(node)) == 1
    assert (point["ion_dynamics"], point["snapshots"], jobs_of(node, "Md")) == ("emt", 2, [])
    assert point["pseudopotentials"]["Cu"]["frozen_core"] == "[Ar]"
    assert point["friction_error_per_fs"] > point["errors_per_fs"]["calibration"] > 0
    assert point["species"]["Cu"]["calibration_factor"] == pytest.approx(1, abs=0.4)

    # One snapshot has a cooler scf, and the entropies that pw.x prints for the two give T dS/dT.
    (shifts,) = (node for node in node.called_descendants if node.process_label == "compare_entropies")
    warm, cooler = (shifts.inputs[name].creator.outputs.output_parameters for name in ("bands", "cooler_bands"))
    exact = (cooler["energy_smearing"] / 0.95 - warm["energy_smearing"]) / 0.05
    energies = shifts.inputs.bands.get_bands()
    weights = 2 / len(energies)
    frozen = heat_capacity(energies, weights, chemical_potential(energies, weights, 22, 0.975), 0.975) / 0.975
    factor = point["electron_heat_capacity_J_per_m3K"] / point["frozen_level_heat_capacity_J_per_m3K"]
    assert factor == pytest.approx(exact / frozen, rel=0.005)
    assert factor < 0.98
    assert "frozen_heat_capacity" not in point["flags"]
    assert not any("frozen" in text for text in point["warnings"])

    signs = []
    for job in queries.friction_jobs(point).values():
        scf, moved = job.inputs.scf_folder.creator, job.inputs.pattern_folders.pattern_0.creator
        assert moved.process_class is PwCalculation
        assert moved.inputs.kpoints.pk == scf.inputs.kpoints.pk
        steps = moved.inputs.structure.get_ase().positions - scf.inputs.structure.get_ase().positions
        assert abs(steps) == pytest.approx(0.01 * 0.529177, rel=1e-5)
        signs.append(np.sign(steps))
    assert not np.array_equal(*signs)
    lineage = queries.lineage(point)
    assert lineage["trajectory"]["segments"]["segment_000"]["parameters"]["calculator"] == "emt"
    assert len(lineage["snapshots"][0]["patterns"]) == 1


def test_pw_takes_over_from_a_calculator_whose_file_is_stored(codes, copper, tmp_path):
    (tmp_path / "lj.txt").write_text("0.4 2.3")
    named = {"calculator": "tests.workflows.test_d_metals:lennard_jones", "calculator_production": False}
    choices = copper(**named, calculator_arguments={"parameters": str(tmp_path / "lj.txt")}, handover_steps=2)
    builder = MdWorkChain.get_builder_from_protocol(codes[0], make_cell("Cu", 8, 2), 0.25, 1.0, **choices)
    (tmp_path / "lj.txt").unlink()
    node = run_with_progress(builder)
    trajectory = node.outputs.trajectory
    assert np.bincount(trajectory.get_array("stages")).tolist() == [20, 22, 3]
    assert trajectory.base.attributes.get("movers") == {
        "melt": named["calculator"],
        "equilibration": "pw.x",
        "production": "pw.x",
    }
    assert np.linalg.norm(np.diff(trajectory.get_positions(), axis=0), axis=2).max() < 0.3


def test_a_calculator_that_cannot_work_says_why(codes, copper):
    def builder(structure, choices):
        return MdWorkChain.get_builder_from_protocol(codes[0], structure, 0.25, **choices)

    with pytest.raises(FrictionError, match="MODULE:NAME"):
        checked_inputs(builder(snapshot(), tiny(md={"calculator": "no_such_module:Potential"})))
    with pytest.raises(FrictionError, match="no parameters for He"):
        checked_inputs(builder(snapshot(symbol="He"), tiny(md={"calculator": "emt"})))
    node = run_with_progress(
        builder(make_cell("Cu", 8, 2), copper(calculator="tests.workflows.test_d_metals:lennard_jones"))
    )
    assert (node.exit_status, "parameters" in node.exit_message) == (402, True)


@pytest.mark.parametrize(
    ("protocol", "element", "density", "ti_eV", "force_sources"),
    [
        ("fast", "Au", 17.3, 0.12, ["emt"] * 3),
        ("balanced", "Cu", 8, 0.12, ["emt", "emt", "pw.x", "pw.x"]),
        ("fast", "Cu", 8, 1, ["pw.x"] * 3),
        ("fast", "Cu", 14, 0.12, ["pw.x"] * 3),
        ("fast", "Fe", 7, 0.16, ["pw.x"] * 3),
    ],
)
def test_emt_is_the_default_only_where_it_was_fitted(aiida_profile, protocol, element, density, ti_eV, force_sources):
    parameters = MdParameters.from_dict(protocol_values(protocol)["md"])
    assert [
        stage.mover for stage in plan_stages(parameters, make_cell(element, density, 9), ti_eV, True)
    ] == force_sources


def test_a_snapshot_without_settings_is_calibrated_and_a_failed_pattern_is_named(codes, wrapped):
    builder = SnapshotWorkChain.get_builder_from_protocol(*codes, snapshot(atoms=2), 2.0, **tiny())
    del builder.friction["parameters"]
    builder.calibration = orm.Dict({"patterns": 2})
    calibrated, rpa = run_with_progress(builder).outputs.output_parameters["results"]
    assert (calibrated["calibration_patterns"], rpa["screening"]) == (2, "rpa")
    assert "jellium_screening" in set(rpa["flags"]) - set(calibrated["flags"])

    failing = wrapped(codes[0], 'if grep -q startingwfc aiida.in; then exit 1; fi; "$REAL" "$@"')
    node = run_with_progress(
        SnapshotWorkChain.get_builder_from_protocol(failing, codes[1], snapshot(atoms=2), 2.0, **tiny())
    )
    assert node.exit_status == SnapshotWorkChain.exit_codes.ERROR_CALIBRATION_FAILED.status


def test_a_functional_that_we_cannot_rebuild_keeps_the_other_screenings(codes):
    def inputs(**friction):
        choices = tiny(functional="WC", friction=friction)
        return checked_inputs(
            CouplingWorkChain.get_builder_from_protocol(*codes, snapshots={"a": snapshot()}, te_eV=1, **choices)
        )

    assert inputs()["snapshot"]["friction"]["parameters"]["screening"] == ["rpa"]
    with pytest.raises(FrictionError, match="self-consistent"):
        inputs(screening="calibrated")


def test_a_solid_mixture_says_that_its_snapshots_have_one_arrangement(codes):
    material = {"element": "D:1,T:1", "density_g_per_cm3": 2.5, "phase": "fcc", "ti_eV": 10, "te_eV": 10}
    md = SHORT | {"calculator": "linear-response", "calculator_production": True}
    choices = tiny(cutoff_Ry=22, md_cutoff_Ry=22, snapshot_count=1, friction={"screening": "rpa"}, md=md)
    point = run_with_progress(
        CouplingWorkChain.get_builder_from_protocol(*codes, **material, **choices)
    ).outputs.results.rpa_10eV
    assert "one_arrangement" in point["flags"]
    assert point["errors_per_fs"]["arrangement"] > 0
