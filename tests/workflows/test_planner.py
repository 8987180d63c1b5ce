import json
import re
from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from ase import Atoms
from hypothesis import given, settings
from hypothesis import strategies as st

from aiida_friction.calculations.structures import _liquid_sites, make_cell, mesh_size
from aiida_friction.campaigns.launch import checked_inputs, format_points, run_with_progress
from aiida_friction.campaigns.queries import lineage
from aiida_friction.dynamics.linear_response import LinearResponse
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.composition import parse_composition
from aiida_friction.io.pseudopotentials.model_potentials import coulomb_upf, goodwin_needs_heine_upf
from aiida_friction.units import BOHR_ANGSTROM, RYDBERG_EV
from aiida_friction.workflows.case_inputs import example_structure, md_inputs
from aiida_friction.workflows.coupling import CouplingWorkChain
from aiida_friction.workflows.md_plan import stages_of
from aiida_friction.workflows.planning import cost
from aiida_friction.workflows.planning.cases import Plan, sizes_of
from aiida_friction.workflows.planning.feasibility import core_warnings
from aiida_friction.workflows.planning.refinement import why_worse
from aiida_friction.workflows.remote import pw_version
from aiida_friction.workflows.sweep import SweepWorkChain, sweep_cases
from tests.support.pw_runs import kpoints_card, run_pw
from tests.support.tiny_runs import jobs_of, most_at_once, snapshot, tiny

pytestmark = pytest.mark.slow

HYDROGEN = {"element": "H", "densities_g_per_cm3": [1.0], "ti_eV": [2]}
ALUMINIUM = {"element": "Al", "densities_g_per_cm3": [2.7], "ti_eV": [0.1]}


def cases_of(builder):
    return list(sweep_cases(checked_inputs(builder), {}).values())


def plan(codes, **arguments):
    return cases_of(SweepWorkChain.get_builder_from_protocol(*codes, **arguments))


def kpoints(case):
    return mesh_size(example_structure(case), sizes_of(case)["nscf_supercell_angstrom"]).prod()


def test_hot_electrons_get_a_small_cell_one_kpoint_and_a_higher_cutoff(codes):
    cold, hot = plan(codes, **ALUMINIUM, te_eV=[0.1, 25])
    assert (cold["atoms"], cold["snapshot_count"], kpoints(cold), sizes_of(cold)["cutoff_Ry"]) == (64, 5, 8, 20)
    assert (hot["atoms"] <= 9, kpoints(hot)) == (True, 1)
    assert sizes_of(hot)["cutoff_Ry"] > 20
    assert cost.snapshot_disk_GB(cost.snapshot_jobs(hot)) < 0.1
    assert not list(core_warnings(cold))
    assert "frozen core" in next(core_warnings(hot))


@pytest.mark.parametrize("accuracy", [0.1, 0.05, 0.02])
def test_a_cold_crystal_gets_more_states_than_a_hot_one_and_more_atoms_than_its_liquid(codes, pseudo_dir, accuracy):
    # tests/test_validation.py holds the results of such plans against ph.x.
    common = {"element": "Cu", "densities_g_per_cm3": [8.96], "ti_eV": [0.026], "te_eV": [0.026, 1]}
    common |= {"accuracy": accuracy, "pseudos": pseudo_dir / "Cu.pz-d-rrkjus.UPF", "overrides": {"cutoff_Ry": 22}}
    (cold, hot), liquid = plan(codes, **common, phase="solid"), plan(codes, **common)[0]
    # Atoms and k-points sample the zone of one atom alike.
    assert cold["atoms"].value * kpoints(cold) > hot["atoms"].value * kpoints(hot)
    assert cold["atoms"].value > liquid["atoms"].value


@pytest.mark.parametrize(
    ("conditions", "force_sources"),
    [
        (ALUMINIUM, {"emt", "pw.x"}),
        (ALUMINIUM | {"protocol": "fast"}, {"emt"}),
        (ALUMINIUM | {"protocol": "fast", "overrides": {"md_cutoff_Ry": 12}}, {"pw.x"}),
        (HYDROGEN, {"pw.x"}),
        (HYDROGEN | {"ti_eV": [20]}, {"linear-response"}),
        (
            HYDROGEN | {"ti_eV": [20], "overrides": {"md": {"calculator_production": False}}},
            {"linear-response", "pw.x"},
        ),
    ],
)
def test_cheap_forces_move_the_ions_only_where_they_hold_and_nothing_asks_for_pw(codes, conditions, force_sources):
    (case,) = plan(codes, **conditions, te_eV=[20])
    assert {stage.mover for stage in stages_of(md_inputs(case, example_structure(case)))} == force_sources


@pytest.mark.parametrize(
    ("element", "pseudo", "is_open"),
    [
        ("Fe", "Fe.pbe-nd-rrkjus.UPF", True),
        ("Ni", "Ni.pbe-spn-kjpaw_psl.1.0.0.UPF", True),
        ("Cu", "Cu.pz-d-rrkjus.UPF", False),
    ],
)
def test_a_step_of_the_dynamics_is_priced_as_a_whole_scf_only_in_an_open_d_shell(
    codes, pseudo_dir, element, pseudo, is_open
):
    state = {"element": element, "densities_g_per_cm3": [8], "ti_eV": [0.2], "te_eV": [0.2], "protocol": "fast"}
    overrides = {"cutoff_Ry": 30, "md": {"calculator": None}}
    (case,) = plan(codes, **state, pseudos=pseudo_dir / pseudo, overrides=overrides)
    production, scf = cost.dynamics_jobs(case)[-1], cost.snapshot_jobs(case)[0]
    step_seconds = production.total_seconds / int(production.detail.split()[0])
    assert (step_seconds > 0.6 * scf.core_seconds / scf.kpoints) == is_open


def test_a_tighter_accuracy_costs_more(codes):
    cases = [plan(codes, **HYDROGEN, te_eV=[5], accuracy=accuracy)[0] for accuracy in (0.1, 0.05, 0.02)]
    seconds = [cost.core_seconds(cost.snapshot_jobs(case)) for case in cases]
    assert seconds[0] < seconds[1] < seconds[2]


def test_what_the_user_sets_wins_also_on_the_builder(codes):
    builder = SweepWorkChain.get_builder_from_protocol(
        *codes, **HYDROGEN, te_eV=[2, 30], overrides={"cutoff_Ry": 70, "snapshot_count": 7}
    )
    builder.coupling.atoms = 11
    builder.coupling.snapshot.nscf_supercell_angstrom = 4.0
    wanted = {"atoms": 11, "cutoff_Ry": 70, "snapshot_count": 7, "nscf_supercell_angstrom": 4}
    assert all(sizes_of(case).items() >= wanted.items() for case in cases_of(builder))


@settings(max_examples=8)
@given(st.floats(0.5, 8), st.floats(0.2, 25), st.sampled_from([None, 0.04, 0.15]))
def test_every_plan_has_room_for_its_bands(codes, density, te_eV, accuracy):
    conditions = {"element": "H", "density_g_per_cm3": density, "te_eV": te_eV, "ti_eV": te_eV, "accuracy": accuracy}
    case = checked_inputs(CouplingWorkChain.get_builder_from_protocol(*codes, **conditions, protocol="fast"))
    assert min(job.room_for_bands for job in cost.snapshot_jobs(case) + cost.dynamics_jobs(case)) > 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (ALUMINIUM | {"te_eV": [30], "overrides": {"cutoff_Ry": 15}}, "too few plane waves: raise its cutoff to"),
        (HYDROGEN | {"te_eV": [50], "atoms": 1000}, "GB of memory"),
        (
            HYDROGEN | {"te_eV": [5000], "densities_g_per_cm3": [100], "atoms": 2, "overrides": {"cutoff_Ry": 10}},
            "plane waves",
        ),
        (HYDROGEN | {"te_eV": [1], "element": "C:1,H:0"}, "cannot read the composition"),
        (HYDROGEN | {"te_eV": [1], "element": "D:1,T:2", "atoms": 8}, "multiple of 3"),
        (HYDROGEN | {"te_eV": [1], "accuracy": 5}, "accuracy"),
    ],
)
def test_an_impossible_plan_is_refused_before_any_job(codes, arguments, cause):
    with pytest.raises(FrictionError, match=cause):
        plan(codes, **arguments)


def test_a_pw_that_cannot_find_the_chemical_potential_is_named_at_once(codes, tmp_path):
    """Whichever pw.x this is, the plan is refused exactly if its run would fail."""
    side, system = (2 * 11.295) ** (1 / 3), {"ecutwfc": 105, "nbnd": 150}
    options = {
        "pseudos": {"H": coulomb_upf("H")},
        "kpoints": kpoints_card([(0.25,) * 3]),
        "te_eV": 100,
        "system": system,
    }
    try:
        run_pw(tmp_path, side * np.eye(3), side * _liquid_sites(2)[1], electrons={"conv_thr": 1e-2}, **options)
    except AssertionError as error:
        assert "cannot bracket Ef" in str(error)
        with pytest.raises(FrictionError, match=r"6\.8 or later"):
            plan(codes, **HYDROGEN, te_eV=[100])
    else:
        assert pw_version({"code": codes[0]}) >= (6, 8)
        assert plan(codes, **HYDROGEN, te_eV=[100])[0]["atoms"] <= 9


@given(
    st.dictionaries(st.sampled_from(["C", "H", "D", "T", "Al"]), st.integers(1, 6), min_size=1, max_size=3),
    st.sampled_from([1, 0.1, 0.25, 7]),
)
def test_a_cell_has_its_composition_and_density(aiida_profile, counts, scale):
    text = ", ".join(f"{name.lower()}: {count * scale:g}" for name, count in counts.items())
    unit = parse_composition(text)
    assert len({unit[name] / count for name, count in counts.items()}) == 1
    cell = make_cell(text, 1.5, 2 * sum(unit.values()))
    assert {name: cell.get_site_kindnames().count(name) for name in unit} == {name: 2 * n for name, n in unit.items()}
    assert cell.get_ase().get_masses().sum() * 1.660539 / cell.get_cell_volume() == pytest.approx(1.5, rel=1e-5)


@pytest.mark.parametrize(
    ("symbol", "volume", "te_eV", "cutoff_Ry", "bands", "tolerance"),
    [("Al", 100, 10, 10, 130, 0.2), ("H", 11.3, 10, 50, 28, 0.15)],
)
def test_the_pair_forces_of_linear_response_are_near_those_of_pw(
    tmp_path, symbol, volume, te_eV, cutoff_Ry, bands, tolerance
):
    side = (6 * volume) ** (1 / 3)
    positions = side * (_liquid_sites(6)[1] + np.random.default_rng(1).normal(0, 0.04, (6, 3)))
    pseudos = {symbol: goodwin_needs_heine_upf() if symbol == "Al" else coulomb_upf("H")}
    options = {
        "system": {"ecutwfc": cutoff_Ry, "nbnd": bands},
        "control": {"tprnfor": True},
        "electrons": {"conv_thr": 1e-7},
    }
    run_pw(
        tmp_path,
        side * np.eye(3),
        positions,
        pseudos=pseudos,
        te_eV=te_eV,
        kpoints=kpoints_card([(0.25,) * 3]),
        **options,
    )
    printed = re.findall(r"force =(.*)", (tmp_path / "scf.out").read_text())[:6]
    exact = np.array([line.split() for line in printed], float) * RYDBERG_EV / BOHR_ANGSTROM
    atoms = Atoms([symbol] * 6, positions * BOHR_ANGSTROM, cell=[side * BOHR_ANGSTROM] * 3, pbc=True)
    atoms.calc = LinearResponse(te_eV, **{symbol: str(tmp_path / f"{symbol}.upf")})
    forces, energy = atoms.get_forces(), atoms.get_potential_energy()
    assert np.linalg.norm(forces - exact) < tolerance * np.linalg.norm(exact)
    atoms.positions += 1e-3 * forces / np.linalg.norm(forces)
    assert energy - atoms.get_potential_energy() == pytest.approx(1e-3 * np.linalg.norm(forces), rel=0.03)


def test_a_mixture_that_misses_its_target_is_improved_within_the_budget(codes):
    overrides = {"accuracy": 0.1, "refinement_budget": 3, "cutoff_Ry": 30, "friction": {"screening": "rpa"}}
    overrides |= {"scf_supercell_angstrom": 1, "nscf_supercell_angstrom": 1, "md": {"calculator_step_factor": 2}}
    material = {"element": "D:1,T:1", "densities_g_per_cm3": [2.5], "ti_eV": [10], "te_eV": [15], "atoms": 4}
    builder = SweepWorkChain.get_builder_from_protocol(*codes, **material, protocol="fast", overrides=overrides)
    # One snapshot is too few for this, and only their number is left to the planner.
    builder.coupling.plan = orm.Dict({**builder.coupling.plan, "usual_snapshot_count": 1, "accuracy": 0.11})
    sweep = run_with_progress(builder)
    point = sweep.outputs.results.rho2p5_ti10_rpa_15eV
    first = min(
        (node.outputs.results.rpa_15eV for node in sweep.called if "results" in node.outputs), key=lambda node: node.pk
    )
    assert (first["snapshots"], "accuracy_missed" in first["flags"]) == (1, True)
    assert point["snapshots"] > 1
    assert point["friction_error_per_fs"] <= 0.11 * point["friction_per_fs"]
    assert len(jobs_of(sweep)) == 3 * point["snapshots"]
    assert point["ion_dynamics"] == "linear-response"
    deuterium, tritium = (point["species"][name]["friction_per_fs"] for name in "DT")
    assert deuterium / tritium == pytest.approx(3.016 / 2.014, rel=0.05)
    assert f"D {deuterium:.3e}, T {tritium:.3e}" in format_points([point])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"friction_error_per_fs": 0.05}, None),
        ({"friction_error_per_fs": 0.12}, "has an uncertainty of 12.0%, against 8.0%"),
        ({"friction_error_per_fs": 0.12, "snapshots": 4}, None),
        ({"friction_error_per_fs": 0.15, "friction_per_fs": 1.3}, None),
        ({"friction_error_per_fs": 0.05, "flags": ["still_crystal"]}, "is flagged still_crystal"),
    ],
)
def test_a_refinement_replaces_the_earlier_result_unless_it_is_worse(change, reason):
    earlier = {"screening": "rpa", "te_eV": 1, "snapshots": 2, "flags": ["accuracy_missed"]}
    earlier |= {"friction_per_fs": 1.0, "friction_error_per_fs": 0.08}
    assert why_worse(earlier | change, earlier) == reason


def test_a_slot_is_refilled_while_another_run_goes_on_and_starts_from_the_cooler_density(codes, wrapped):
    # The coldest point waits until the hottest has begun, which in batches it never would.
    waiting = wrapped(
        codes[0],
        """grep -q 'degauss =   2.20' aiida.in && touch "$STATE/third"
        if grep -q 'degauss =   7.34' aiida.in; then
            timeout 200 bash -c "until [ -e $STATE/third ]; do sleep 0.2; done" || exit 1
        fi
        "$REAL" "$@" """,
    )
    choices = {"snapshots": {"only": snapshot(atoms=2)}, **tiny(friction={"screening": "rpa"})}
    builder = SweepWorkChain.get_builder_from_protocol(waiting, codes[1], te_eV=[3, 1, 2], **choices)
    builder.max_concurrent = 2
    sweep = run_with_progress(builder)
    assert (sweep.is_finished_ok, len(jobs_of(sweep)), most_at_once(sweep)) == (True, 9, 2)
    (started,) = (job for job in jobs_of(sweep, "Pw") if "startingpot" in job.inputs.parameters["ELECTRONS"])
    assert started.inputs.parameters["SYSTEM"]["degauss"] * RYDBERG_EV == pytest.approx(3)
    assert "initial density is read from file" in started.outputs.retrieved.base.repository.get_object_content(
        "aiida.out"
    )
    assert all(job.outputs.remote_folder.is_cleaned for job in jobs_of(sweep))


def test_an_scf_on_the_planned_mesh_stands_for_the_nscf(codes):
    choices = {
        "snapshots": {"only": snapshot(symbol="H", volume_per_atom=11.3)},
        "te_eV": 30,
        "overrides": {"cutoff_Ry": 35},
    }
    builder = CouplingWorkChain.get_builder_from_protocol(*codes, **choices, protocol="fast")
    planned = sum(job.count for job in cost.snapshot_jobs(checked_inputs(builder)))
    node = run_with_progress(builder)
    point = node.outputs.results.calibrated_30eV
    assert planned == len(jobs_of(node)) == 3
    assert {"too_few_bands", "loose_empty_bands"}.isdisjoint(point["flags"])
    assert lineage(point)["snapshots"][0]["nscf"]["parameters"]["CONTROL"]["calculation"] == "scf"


def test_a_stored_plan_of_format_1_is_read():
    stored = json.loads((Path(__file__).parents[1] / "data/plan-format-1.json").read_text())
    assert Plan.from_dict(stored).model_dump().items() >= stored.items()
