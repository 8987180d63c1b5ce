"""The mean over snapshots, from the results of real runs."""

import numpy as np
import pytest
from aiida import orm

from aiida_friction.calculations.averages import average_snapshots, table_row
from aiida_friction.io.pseudopotentials.model_potentials import ashcroft_upf
from aiida_friction.io.tabular.columns import SPLIT_ERRORS
from aiida_friction.physics.kpoints import CRYSTAL_SHIFT, shifted_points
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import Settings
from aiida_friction.units import EV_KELVIN
from tests.support.pw_runs import kpoints_card, rattled_cell, run_pw

pytestmark = pytest.mark.slow

VOLUMES = (104.0, 110.0, 113.0)


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """Three snapshots of a crystal of Al and Mg at a constant pressure, so with unlike volumes."""
    options = {
        "species": ["Al", "Al", "Mg", "Mg"],
        "pseudos": {"Al": ashcroft_upf("Al", 3, 1.12), "Mg": ashcroft_upf("Mg", 2, 1.39)},
        "kpoints": kpoints_card(shifted_points(np.full(3, 2), CRYSTAL_SHIFT)),
        "system": {"ecutwfc": 7, "nbnd": 18},
        "te_eV": 0.2,
    }
    outputs = []
    for seed, volume in enumerate(VOLUMES):
        cell = rattled_cell(volume_per_atom=volume, seed=seed, rattle=0.15)
        report = compute_friction(
            run_pw(tmp_path_factory.mktemp("snapshot"), *cell, **options), Settings(screening="rpa")
        )
        described = {"program_version": report.program_version, "settings": report.settings}
        outputs.append({**described, "system": report.system.values, **report.to_json()})
    return outputs


def mean(outputs, ti_K=1000, **conditions):
    state = orm.Dict({"ti_eV": ti_K / EV_KELVIN, "phase": "fcc", "failed_snapshots": {}, **conditions})
    snapshots = {f"snapshot_{index}": orm.Dict(output) for index, output in enumerate(outputs)}
    return average_snapshots(state, **snapshots)["rpa_0p2eV"].get_dict()


def test_the_density_of_the_ions_is_that_of_all_snapshots(outputs):
    assert mean(outputs)["ion_density_per_m3"] == pytest.approx(np.mean(1 / np.array(VOLUMES)) / 5.291772e-11**3, 1e-5)


def test_each_species_has_its_own_errors_and_each_error_its_two_parts(outputs):
    point = mean(outputs)
    for values in (point, *point["species"].values()):
        relative = values["friction_error_per_fs"] / values["friction_per_fs"]
        assert values["coupling_error_W_per_m3K"] == pytest.approx(relative * values["coupling_W_per_m3K"])
        parts = [values[f"friction_{kind}_error_per_fs"] for kind in ("statistical", "systematic")]
        assert np.hypot(*parts) == pytest.approx(values["friction_error_per_fs"])
        assert parts[0] > values["errors_per_fs"]["snapshots"] > 0
    frictions = [output["results"][0]["species"]["Mg"]["friction_per_fs"] for output in outputs]
    assert point["species"]["Mg"]["errors_per_fs"]["snapshots"] > np.std(frictions) / np.sqrt(3)
    assert set(SPLIT_ERRORS) <= set(table_row(point | {"uuid": ""}))


def test_the_error_of_the_kpoints_averages_out_only_as_far_as_the_snapshots_differ_in_it(outputs):
    of_one = np.mean([output["results"][0]["kpoint_sampling_error_per_fs"] for output in outputs])
    # All snapshots of a crystal have nearly the same Bloch states.
    assert 0.8 * of_one < mean(outputs)["kpoint_sampling_error_per_fs"] < of_one
    unrelated = []
    for output, jackknife in zip(outputs, ([1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]), strict=True):
        unrelated.append(output | {"results": [output["results"][0] | {"kpoint_jackknife_per_fs": jackknife}]})
    assert mean(unrelated)["kpoint_sampling_error_per_fs"] == 0
    assert mean(unrelated)["errors_per_fs"]["snapshots"] > mean(outputs)["errors_per_fs"]["snapshots"]


def test_ions_below_the_debye_temperature_are_flagged(outputs):
    assert "classical_ions" not in mean(outputs)["flags"]
    cold = mean(outputs, ti_K=77)
    assert "classical_ions" in cold["flags"]
    assert any("Debye temperature of Al" in text and "is 0.3" in text for text in cold["warnings"])


def test_one_arrangement_of_a_solid_solution_is_flagged_and_has_an_error(outputs):
    ordered, random = mean(outputs[:1]), mean(outputs[:1], one_arrangement=True)
    assert set(random["flags"]) - set(ordered["flags"]) == {"one_arrangement"}
    first, second = outputs[0]["results"][0]["per_atom_friction_per_fs"][:2]
    assert random["species"]["Al"]["errors_per_fs"]["arrangement"] == pytest.approx(abs(first - second) / 2)
    assert random["friction_statistical_error_per_fs"] > ordered["friction_statistical_error_per_fs"]
