from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.io.pseudopotentials.model_potentials import goodwin_needs_heine_upf
from aiida_friction.program.driver import compute_friction
from aiida_friction.settings import Settings
from tests.support.pw_runs import rattled_cell, run_pw
from tests.support.synthetic import SyntheticRun

pytestmark = pytest.mark.slow


def values(folder, **options):
    return compute_friction(folder, Settings(**options)).results[0].values


def per_atom(folder, **options):
    return np.array(values(folder, **options)["per_atom_friction_per_fs"])


@settings(max_examples=4)
@given(seed=st.integers(0, 1000))
def test_moving_rotating_and_reordering_the_same_states(aluminium, tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    shift, order, rotation = random.normal(0, 10, 3), random.permutation(4), Rotation.random(rng=random).as_matrix()
    original = SyntheticRun.copy_of(aluminium)

    def states(k):
        miller, coefficients = original.states(k)
        return miller, coefficients * np.exp(-1j * miller @ aluminium.reciprocal @ shift)

    moved = replace(
        original,
        cell=original.cell @ rotation,
        kpoints=original.kpoints @ rotation,
        positions=(original.positions + shift)[order] @ rotation,
        states=states,
    )
    folder = moved.write(tmp_path_factory.mktemp("moved") / "run", hdf5=seed % 2 == 0)
    assert per_atom(folder) == pytest.approx(per_atom(aluminium.path)[order], rel=1e-5)


def test_moving_rotating_and_reordering_the_input_of_pw(aluminium, tmp_path):
    rotation = Rotation.from_rotvec([0.3, -1, 0.5]).as_matrix()
    folder = run_pw(tmp_path, aluminium.cell @ rotation, (aluminium.positions[::-1] + 1.234) @ rotation)
    assert per_atom(folder)[::-1] == pytest.approx(per_atom(aluminium.path), rel=1e-3)


def test_gamma_only_equals_a_full_gamma_point(tmp_path):
    half, full = (
        run_pw(tmp_path / name, *rattled_cell(shear=0.15), kpoints=card, te_eV=2)
        for name, card in (("half", "gamma"), ("full", "automatic\n1 1 1 0 0 0"))
    )
    assert read_save_folder(half).wavefunctions(0).gamma_only
    assert per_atom(half) == pytest.approx(per_atom(full), rel=1e-3)
    assert values(half, sum_rules=True)["sum_rule_ratio"] == pytest.approx(
        values(full, sum_rules=True)["sum_rule_ratio"], 1e-3
    )
    assert "coarse_kpoints" in values(half)["flags"]


def test_two_spins_without_a_moment_equal_one(aluminium, tmp_path):
    system = {"nspin": 2, "starting_magnetization(1)": 0.0}
    two, one = values(run_pw(tmp_path, aluminium.cell, aluminium.positions, system=system)), values(aluminium.path)
    for name in ("per_atom_friction_per_fs", "friction_error_per_fs", "g0_per_fs2", "bands_needed"):
        assert two[name] == pytest.approx(one[name], rel=1e-3)


def test_isotopes_scale_with_their_own_mass(aluminium, tmp_path):
    pseudos = dict.fromkeys(["Al1", "Al2"], goodwin_needs_heine_upf())
    options = {"species": ["Al1", "Al2", "Al2", "Al2"], "pseudos": pseudos, "masses": {"Al1": 26.9815, "Al2": 53.963}}
    folder = run_pw(tmp_path, aluminium.cell, aluminium.positions, **options)
    mixed, pure = values(folder, t_star_fs=0.3), values(aluminium.path, t_star_fs=0.3)
    expected = np.array(pure["per_atom_friction_per_fs"]) / [1, 2, 2, 2]
    assert mixed["per_atom_friction_per_fs"] == pytest.approx(expected, rel=1e-3)
    assert mixed["species"]["Al2"]["friction_per_fs"] == pytest.approx(expected[1:].mean(), rel=1e-3)
    assert sum(item["coupling_W_per_m3K"] for item in mixed["species"].values()) == pytest.approx(
        mixed["coupling_W_per_m3K"]
    )
    assert "unusual_mass" in mixed["flags"]

    restored = values(folder, t_star_fs=0.3, masses_amu={"Al2": 26.9815})
    assert restored["coupling_W_per_m3K"] == pytest.approx(pure["coupling_W_per_m3K"], rel=1e-3)
    assert "unusual_mass" not in restored["flags"]

    sampled = values(folder, t_star_fs=0.3, atoms=[0, 1])
    assert sampled["friction_per_fs"] == pytest.approx((expected[0] + 3 * expected[1]) / 4, rel=1e-3)
    assert sampled["errors_per_fs"]["atoms"] > 0
    assert "missing_species" in values(folder, atoms=[1])["flags"]


def test_a_mesh_that_symmetry_has_reduced_is_told_from_a_whole_one(tmp_path):
    cell = np.array([[5.4, 0, 0], [-2.7, 2.7 * np.sqrt(3), 0], [0, 0, 8.8]])
    positions = np.array([[1 / 3, 2 / 3, 0.25], [2 / 3, 1 / 3, 0.7]]) @ cell
    reduced = run_pw(tmp_path / "a", cell, positions, kpoints="automatic\n2 2 1 0 0 0", system={"nosym": False})
    assert read_save_folder(reduced).reduced_by_symmetry
    whole = run_pw(
        tmp_path / "b",
        cell,
        positions,
        kpoints="crystal\n1\n0.333333333333 0.333333333333 0 1",
        system={"nosym": False},
    )
    assert not read_save_folder(whole).reduced_by_symmetry
    assert "symmetric_cell" in values(whole)["flags"]


def test_choosing_atoms_bands_or_the_time_grid_changes_nothing_else(aluminium, tmp_path):
    everything = per_atom(aluminium.path, t_star_fs=1)
    assert per_atom(aluminium.path, t_star_fs=1, atoms=[2, 0]) == pytest.approx(everything[[2, 0]], rel=1e-5)
    assert per_atom(aluminium.path, t_max_fs=40, time_step_fs=0.3) == pytest.approx(per_atom(aluminium.path), rel=1e-5)
    fewer = run_pw(tmp_path, aluminium.cell, aluminium.positions, system={"nbnd": 12})
    assert per_atom(aluminium.path, bands=12, t_star_fs=1) == pytest.approx(per_atom(fewer, t_star_fs=1), rel=1e-3)
