"""Meshes, missing bands, vacuum, the choice of t* and the statistics of snapshots, against exact answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j1

from aiida_friction.physics.band_interpolation import mesh_of
from aiida_friction.physics.bands import heat_capacity_of_all_bands
from aiida_friction.physics.electron_gas import chemical_potential, heat_capacity
from aiida_friction.physics.kpoints import CRYSTAL_SHIFT, shifted_points, time_reversal_classes
from aiida_friction.physics.quantum_ions import quantum_share
from aiida_friction.physics.snapshot_statistics import arrangement_error, shared_variance_share, standard_error
from aiida_friction.physics.vacuum import vacuum_share
from aiida_friction.physics.valence import has_d_band
from tests.support.synthetic import sphere


@given(st.tuples(*[st.integers(1, 6)] * 3), st.tuples(*[st.sampled_from([0, 0.5])] * 3), st.integers(1, 2))
def test_a_monkhorst_pack_mesh_is_known_from_the_half_that_time_reversal_leaves(size, shift, spins):
    points = shifted_points(np.array(size), shift)
    half = points[np.unique(time_reversal_classes(points), return_index=True)[1]]
    own_partners = (np.abs(2 * points - np.round(2 * points)) < 1e-9).all(axis=1).sum()
    assert 2 * len(half) - own_partners == len(points)
    assert mesh_of(np.tile(half, (spins, 1)), np.eye(3)).tolist() == list(size)


def test_unevenly_spaced_points_are_no_mesh_and_two_spins_do_not_make_them_denser():
    points = np.array([[0.1, 0, 0], [0.2, 0, 0], [0.3, 0, 0]])
    assert mesh_of(np.tile(points, (2, 1)), np.eye(3)) == pytest.approx([3 ** (1 / 3)] * 3)


@pytest.mark.parametrize("temperature", [0.1, 0.4, 2.0])
def test_free_bands_make_up_for_the_heat_capacity_of_those_beyond_seven_te(temperature):
    cell, electrons = 7.0 * np.eye(3), 12
    kpoints = shifted_points(np.full(3, 2), CRYSTAL_SHIFT) * 2 * np.pi / 7
    levels = [np.sort(sphere(cell, kpoint, 0.6 + 25 * temperature)[1]) for kpoint in kpoints]
    energies, weights = np.array([row[: min(map(len, levels))] for row in levels]), np.full(8, 0.25)

    def plain(some):
        potential = chemical_potential(some, 0.25, electrons, temperature)
        return heat_capacity(some, 0.25, potential, temperature), potential

    exact, potential = plain(energies)
    few = energies[:, : (energies < max(potential, 0) + 7 * temperature).sum(axis=1).max()]
    assert plain(few)[0] < 0.99 * exact
    assert heat_capacity_of_all_bands(few, weights, electrons, 7.0**3, temperature) == pytest.approx(exact, rel=0.003)


@pytest.mark.parametrize("box", [30.0, 45.0])
def test_a_wire_of_jellium_has_its_own_volume_in_any_box(box):
    cell, radius = np.diag([box, box, 6.0]), 9.0
    miller = sphere(cell, np.zeros(3), 8)[0]
    across = np.linalg.norm(miller[:, :2], axis=1) * 2 * np.pi / box * radius + 1e-9
    filled = np.pi * radius**2 / box**2
    density = 0.02 * filled * 2 * j1(across) / across * (miller[:, 2] == 0)
    assert 1 - vacuum_share(cell, 14, miller, density) == pytest.approx(filled, rel=0.12)


@given(st.floats(1e-5, 1))
def test_a_uniform_gas_has_no_vacuum_however_thin(density):
    miller = sphere(10 * np.eye(3), np.zeros(3), 2)[0]
    assert vacuum_share(10 * np.eye(3), 2, miller, density * ~miller.any(axis=1)) == 0


def test_the_share_of_quantum_ions_has_the_limits_of_debyes_heat_capacity():
    assert quantum_share(5, 400) == pytest.approx(4 * np.pi**4 / 5 * (5 / 400) ** 3, rel=1e-6)
    assert quantum_share(4000, 400) == pytest.approx(1 - 0.1**2 / 20, rel=1e-6)


def test_the_d_metals_are_the_columns_from_scandium_to_copper():
    expected = [*range(21, 30), *range(39, 48), *range(57, 80)]
    assert [number for number in range(1, 87) if has_d_band(number)] == expected


@given(st.floats(0, 1), st.integers(2, 6), st.integers(0, 99))
def test_the_share_of_a_variance_that_snapshots_have_in_common_is_found(share, snapshots, seed):
    random = np.random.default_rng(seed)
    common, own = random.normal(size=4000), random.normal(size=(snapshots, 4000))
    deviations = np.sqrt(share) * common + np.sqrt(1 - share) * own
    assert shared_variance_share(deviations) == pytest.approx(share, abs=0.06)


def test_the_stated_errors_are_the_scatter_of_many_repeated_means():
    random = np.random.default_rng(0)
    per_atom = 5 + 0.3 * random.normal(size=(1500, 1, 20)) + 0.4 * random.normal(size=(1500, 4, 20))
    of_snapshots = [standard_error(values.mean(axis=1), 0.4 / np.sqrt(20)) for values in per_atom]
    of_arrangement = [arrangement_error(values) for values in per_atom]
    stated = np.sqrt(np.mean(np.square(of_snapshots) + np.square(of_arrangement)))
    assert stated == pytest.approx(per_atom.mean(axis=(1, 2)).std(), rel=0.05)
