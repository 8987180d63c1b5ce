"""Alloys, insulators, slabs and magnets, and meshes as people write them, on real runs."""

import re

import numpy as np
import pytest

from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.io.pseudopotentials.model_potentials import ashcroft_upf, coulomb_upf
from aiida_friction.physics import error_model
from aiida_friction.physics.electron_gas import chemical_potential, heat_capacity
from aiida_friction.physics.kpoints import CRYSTAL_SHIFT, shifted_points
from aiida_friction.physics.level_shifts import COOLER_SHARE, heat_capacity_factor
from aiida_friction.problem import pose_problem
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import Settings
from aiida_friction.units import HARTREE_EV
from tests.support.pw_runs import kpoints_card, rattled_cell, run_pw

pytestmark = pytest.mark.slow

LOOSE = {"conv_thr": 1e-6}
SODIUM = {"Na": ashcroft_upf("Na", 1, 1.67)}
HEAT_CAPACITY = "electron_heat_capacity_J_per_m3K"


def mesh(*size):
    return kpoints_card(shifted_points(np.array(size), CRYSTAL_SHIFT))


def result_of(folder, **settings):
    return compute_friction(folder, Settings(tolerance=0.02, **settings), threads=1).results[0]


def fcc(lattice_constant):
    return lattice_constant / 2 * (1 - np.eye(3))


@pytest.fixture(scope="module")
def gold_in_magnesium(tmp_path_factory, pseudo_dir):
    pseudos = {"Au": pseudo_dir / "Au.pz-rrkjus_aewfc.UPF", "Mg": pseudo_dir / "Mg.pz-n-vbc.UPF"}
    options = {"species": ["Au", "Mg", "Mg", "Mg"], "pseudos": pseudos, "kpoints": mesh(2, 2, 2), "te_eV": 0.25}
    system = {"ecutwfc": 16, "ecutrho": 80, "nbnd": 20}
    cell = rattled_cell(volume_per_atom=130)
    return run_pw(tmp_path_factory.mktemp("alloy"), *cell, system=system, electrons=LOOSE, **options)


def test_each_species_of_an_alloy_has_the_friction_that_it_has_when_computed_alone(gold_in_magnesium):
    whole = result_of(gold_in_magnesium, tensor=True)
    species = whole.values["species"]
    for name, atoms in (("Au", [0]), ("Mg", [1, 2, 3])):
        alone = result_of(gold_in_magnesium, atoms=atoms).values
        for key in ("friction_per_fs", "friction_error_per_fs", "coupling_error_W_per_m3K", "t_star_fs"):
            assert species[name][key] == pytest.approx(alone[key], rel=0.02)
    assert species["Au"]["t_star_fs"] > species["Mg"]["t_star_fs"]
    assert sum(item["coupling_W_per_m3K"] for item in species.values()) == pytest.approx(
        whole.values["coupling_W_per_m3K"]
    )
    per_atom = np.einsum("axax->a", whole.arrays["tensor_per_fs"]) / 3
    assert per_atom == pytest.approx(whole.values["per_atom_friction_per_fs"], rel=1e-4)
    assert whole.arrays["tensor_eigenvalues_per_fs"].min() > 0
    assert "frozen_heat_capacity" in whole.values["flags"]


def test_the_constants_of_the_error_model_move_the_systematic_error_and_nothing_else(gold_in_magnesium, monkeypatch):
    before = result_of(gold_in_magnesium).values
    for name, value in list(vars(error_model).items()):
        if name.isupper() and isinstance(value, int | float | tuple):
            monkeypatch.setattr(error_model, name, 2 * np.array(value))
    after = result_of(gold_in_magnesium).values
    assert after["per_atom_friction_per_fs"] == before["per_atom_friction_per_fs"]
    assert after["friction_statistical_error_per_fs"] == before["friction_statistical_error_per_fs"] > 0
    assert after["friction_systematic_error_per_fs"] != pytest.approx(before["friction_systematic_error_per_fs"], 0.05)
    parts = [before[f"coupling_{kind}_error_W_per_m3K"] for kind in ("statistical", "systematic")]
    assert np.hypot(*parts) == pytest.approx(before["coupling_error_W_per_m3K"])


def test_the_drag_on_the_ions_of_a_plasma_does_not_depend_on_their_masses(tmp_path):
    options = {"species": ["H1", "H2"], "pseudos": dict.fromkeys(["H1", "H2"], coulomb_upf("H")), "te_eV": 12}
    system = {"ecutwfc": 25, "nbnd": 16}
    run_pw(tmp_path, *rattled_cell(2, 11.3), kpoints=mesh(1, 1, 1), system=system, electrons=LOOSE, **options)
    alike, unlike = (result_of(tmp_path, masses_amu={"H1": 1, "H2": mass}).values for mass in (1, 50))
    drags = np.array(unlike["per_atom_friction_per_fs"]) * [1, 50]
    assert drags == pytest.approx(alike["per_atom_friction_per_fs"], rel=1e-5)


def test_the_friction_in_diamond_is_thermally_activated_over_half_its_gap(tmp_path, pseudo_dir):
    positions = np.array([[0, 0, 0], [1.72, 1.63, 1.70]])
    options = {"pseudos": {"C": pseudo_dir / "C.pz-rrkjus.UPF"}, "kpoints": mesh(3, 3, 3), "te_eV": 0.2}
    run_pw(
        tmp_path, fcc(6.74), positions, system={"ecutwfc": 22, "ecutrho": 110, "nbnd": 10}, electrons=LOOSE, **options
    )
    energies_eV = read_save_folder(tmp_path).eigenvalues * HARTREE_EV
    gap_eV = energies_eV[:, 4].min() - energies_eV[:, 3].max()
    frozen, cold, warm = (
        result.values for result in compute_friction(tmp_path, Settings(te_eV=(0.002, 0.2, 0.25))).results
    )
    activation_eV = np.log(warm["friction_per_fs"] / cold["friction_per_fs"]) / (1 / 0.2 - 1 / 0.25)
    assert activation_eV == pytest.approx(gap_eV / 2, rel=0.15)
    middle_eV = energies_eV[:, 3].max() + gap_eV / 2
    assert frozen["chemical_potential_eV"] == pytest.approx(middle_eV, abs=0.01)
    assert 0 <= frozen["coupling_W_per_m3K"] < 1
    for values in (cold, warm):
        assert values["band_gap_eV"] == pytest.approx(gap_eV)
        assert values["corrections_per_fs"]["distant_collisions"] == 0
        assert values["friction_error_per_fs"] >= values["friction_per_fs"]
        assert "band_gap" in values["flags"]
    assert "band_gap" in result_of(tmp_path, t_star_fs=1).values["flags"]


def test_a_mesh_that_time_reversal_has_halved_gives_what_the_whole_one_gives(tmp_path):
    cell, results = rattled_cell(volume_per_atom=255, rattle=0.6, shear=0.1), []
    for noinv in (False, True):
        system = {"ecutwfc": 6, "nbnd": 16, "noinv": noinv}
        folder = run_pw(tmp_path / str(noinv), *cell, pseudos=SODIUM, te_eV=0.05, system=system)
        assert len(read_save_folder(folder).kpoints) == (8 if noinv else 4)
        results.append(result_of(folder, conductivity=True).values)
    halved, whole = results
    names = ("friction_per_fs", "friction_error_per_fs", HEAT_CAPACITY, "electrical_conductivity_S_per_m")
    for name in (*names, "electrical_conductivity_error_S_per_m"):
        assert halved[name] == pytest.approx(whole[name], rel=2e-3)
    assert whole["corrections_per_fs"]["kpoints"] != 0
    assert {"vacuum", "band_gap", "frozen_heat_capacity"}.isdisjoint(whole["flags"])


def test_the_friction_of_a_slab_does_not_depend_on_its_box(tmp_path):
    cell, positions = rattled_cell(atoms=8, volume_per_atom=255, rattle=0.4)
    options = {"pseudos": SODIUM, "kpoints": mesh(2, 2, 1), "te_eV": 0.2, "system": {"ecutwfc": 4, "nbnd": 20}}
    frictions, thicknesses = [], []
    for stretch in (1.7, 2.6):
        box = cell * np.array([1, 1, stretch])[:, None]
        folder = run_pw(
            tmp_path / str(stretch), box, positions, electrons=LOOSE | {"mixing_mode": "local-TF"}, **options
        )
        report = compute_friction(folder, Settings(screening="rpa", tolerance=0.02), threads=1)
        assert "vacuum" in report.results[0].values["flags"]
        frictions.append(report.results[0].values["friction_per_fs"])
        thicknesses.append(stretch * (1 - report.system.values["vacuum_share"]))
    assert thicknesses == pytest.approx([1, 1], rel=0.1)
    assert frictions[0] == pytest.approx(frictions[1], rel=0.04)


def test_the_shell_effect_in_a_layer_of_a_d_metal_does_not_depend_on_its_box(tmp_path, pseudo_dir):
    system = {"ecutwfc": 20, "ecutrho": 100, "nbnd": 10}
    options = {"pseudos": {"Ni": pseudo_dir / "Ni.pz-nd-rrkjus.UPF"}, "kpoints": mesh(3, 3, 1), "te_eV": 0.5}
    errors = []
    for height in (14, 28):
        box = np.diag([4.6, 4.6, height])
        folder = run_pw(tmp_path / str(height), box, np.zeros((1, 3)), system=system, electrons=LOOSE, **options)
        problem = pose_problem(read_save_folder(folder), Settings())
        assert problem.feels_d_band(problem.variants[0])
        errors.append(problem.shell_error(problem.variants[0], np.zeros(())))
    assert errors[0] == pytest.approx(errors[1], rel=0.05)


def test_the_corrected_heat_capacity_of_a_magnet_is_the_slope_of_the_internal_energy_of_pw(tmp_path, pseudo_dir):
    """The moment of iron falls quickly at this T_e, which takes up energy that frozen eigenvalues do not show."""
    cell, te_eV = 2.7 * (1 - 2 * np.eye(3)), 0.4
    system = {"ecutwfc": 22, "ecutrho": 130, "nbnd": 10, "nspin": 2, "starting_magnetization(1)": 0.5, "nosym": False}
    options = {"pseudos": {"Fe": pseudo_dir / "Fe.pz-nd-rrkjus.UPF"}, "kpoints": "automatic\n4 4 4 1 1 1"}
    runs, energies = [], []
    for share in (1, COOLER_SHARE):
        folder = tmp_path / str(share)
        runs.append(
            read_save_folder(run_pw(folder, cell, np.zeros((1, 3)), te_eV=share * te_eV, system=system, **options))
        )
        energies.append(float(re.search(r"internal energy E=F\+TS += +(\S+)", (folder / "scf.out").read_text())[1]) / 2)
    warm, cooler = runs
    exact = (energies[0] - energies[1]) / (warm.temperature - cooler.temperature)
    middle, weights = (warm.temperature + cooler.temperature) / 2, warm.weights[:, None]
    potential = chemical_potential(warm.eigenvalues, weights, warm.electrons, middle)
    frozen = heat_capacity(warm.eigenvalues, weights, potential, middle)
    factor = heat_capacity_factor(warm.eigenvalues, cooler.eigenvalues, warm.weights, warm.electrons, warm.temperature)
    assert factor * frozen == pytest.approx(exact, rel=0.01)
    assert frozen < 0.85 * exact
