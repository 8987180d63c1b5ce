import numpy as np
import pytest
from ase.build import bulk

from aiida_friction.physics.trajectory import decorrelation_frames, has_void, ion_sphere_radius, pair_distribution

CELL = 8 * np.eye(3) + 1.5


def test_brownian_ions_decorrelate_in_the_diffusion_time_even_when_folded_back():
    random, step = np.random.default_rng(0), 0.1
    walk = random.uniform(0, 8, (200, 3)) + random.normal(0, step, (600, 200, 3)).cumsum(axis=0)
    folded = (walk @ np.linalg.inv(CELL)) % 1 @ CELL
    exact = 2 / (4.3 / ion_sphere_radius(CELL, 200) * step) ** 2
    assert decorrelation_frames(folded, CELL, diffusing=True) == pytest.approx(exact, abs=1.5)
    assert decorrelation_frames(folded[:5], CELL, diffusing=True) is None


def test_an_ideal_gas_has_no_pair_structure():
    positions = np.random.default_rng(0).random((200, 40, 3)) @ CELL
    assert pair_distribution(positions, CELL, bins=8)[1][1:] == pytest.approx(39 / 40, abs=0.03)


def test_a_drop_leaves_a_void_and_neither_a_full_cell_nor_a_gas_does():
    random, crystal = np.random.default_rng(0), bulk("Al", cubic=True) * 2
    packed = crystal.positions + random.normal(0, 0.1, (20, 32, 3))
    assert has_void(packed, 1.25 * crystal.cell[:])
    assert not has_void(packed, crystal.cell[:])
    assert not has_void(random.random((20, 32, 3)) @ CELL, CELL)
