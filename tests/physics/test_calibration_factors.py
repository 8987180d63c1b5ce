import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aiida_friction.physics.calibration import PatternResponse, calibration_factors
from aiida_friction.physics.estimators import smooth_kernel
from aiida_friction.physics.plateau import SEARCH_TIMES, smooth_plateau, smooth_time_index
from aiida_friction.physics.spherical_fit import fit_spherical_atoms
from aiida_friction.physics.valence import conduction_electrons, frozen_core
from aiida_friction.units import HARTREE_EV

seeds = st.integers(0, 2**32 - 1)


def response(exact, model):
    zeros = np.zeros(len(exact))
    return PatternResponse(zeros, zeros + 1e-3, zeros + 1, exact, model)


def noise(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


@given(seeds, st.lists(st.floats(0.5, 1.5), min_size=1, max_size=3))
def test_a_scaled_model_gives_each_species_its_square(seed, slopes):
    model = noise(np.random.default_rng(seed), len(slopes), 50)
    factors = calibration_factors([response(np.array(slopes) @ model, model)], np.full(len(slopes), 8), 0, 0.01)
    assert factors.values == pytest.approx(np.square(slopes))
    assert factors.split == pytest.approx(0, abs=1e-9)


@given(seeds, st.integers(1, 5))
def test_one_species_takes_the_ratio_of_the_sums(seed, count):
    exact, model = noise(np.random.default_rng(seed), 2, count, 40)
    patterns = [response(one, other[None]) for one, other in zip(exact, model, strict=True)]
    expected = (abs(exact) ** 2).sum() / (abs(model) ** 2).sum()
    assert calibration_factors(patterns, np.array([8]), 0, 0.01).values == pytest.approx([expected])


@pytest.mark.parametrize("patterns", [1, 4])
def test_the_stated_error_covers_the_sum_over_all_atoms(patterns):
    random, scores = np.random.default_rng(0), []
    for _ in range(200):
        model = noise(random, 24, 60)
        exact = 0.9 * model + 0.15 * noise(random, 24, 60)
        signs = random.choice([-1, 1], (patterns, 24))
        factors = calibration_factors([response(v @ exact, (v @ model)[None]) for v in signs], np.array([8]), 0, 0.01)
        truth = (abs(exact) ** 2).sum() / (abs(model) ** 2).sum()
        scores.append((factors.values[0] / truth - 1) / factors.errors[0])
    assert 0.4 < np.std(scores) < 1.1
    assert abs(np.mean(scores)) < 0.2


@given(seeds)
def test_spherical_atoms_of_two_species_are_found_again(seed):
    random, width = np.random.default_rng(seed), 9.0
    vectors = (np.argwhere(np.ones((15, 15, 15))) - 7) * 2 * np.pi / width
    vectors = vectors[(np.linalg.norm(vectors, axis=1) > 0) & (np.linalg.norm(vectors, axis=1) < 4.5)]
    lengths = np.linalg.norm(vectors, axis=1)
    structures = np.exp(-1j * random.uniform(0, width, (2, 4, 3)) @ vectors.T).sum(axis=1)
    atoms = np.array([-30 * np.cos(lengths) / (1 + lengths**2), -5 * np.exp(-(lengths**2) / 4)])
    fit = fit_spherical_atoms(lengths, structures, (atoms * structures).sum(axis=0) / width**3, width**3, 8)
    assert (fit.misfit < 1e-3, fit.blind) == (True, False)
    assert np.array([fit.form_factor(species, lengths) for species in (0, 1)]) == pytest.approx(atoms, abs=0.02)


@given(st.floats(2, 60), st.floats(3, 300))
def test_a_band_of_strong_transitions_is_not_taken_for_the_limit(edge_eV, strength):
    """γ(ω) is 1 but for a band above an edge, as from the d or the semicore states of Cu."""
    frequencies, step = np.linspace(0, 200 / HARTREE_EV, 20000, endpoint=False, retstep=True)
    frequencies += step / 2
    band = (frequencies > edge_eV / HARTREE_EV) & (frequencies < 3 * edge_eV / HARTREE_EV)
    weights = 2 / np.pi * (1 + strength * band) * step
    integral = np.array([smooth_kernel(time)(frequencies) @ weights for time in SEARCH_TIMES])
    heisenberg_time = 2000.0
    # The integral has no noise, and its diagonal terms have their usual size, 2t/t_H.
    best = smooth_time_index(integral, 2 * SEARCH_TIMES / heisenberg_time, np.zeros(len(integral)))
    plateau = smooth_plateau(integral, best, heisenberg_time, SEARCH_TIMES / heisenberg_time)
    assert plateau.found
    assert np.interp(plateau.first, SEARCH_TIMES, integral) == pytest.approx(1, abs=0.03)


def test_cores_and_conduction_electrons():
    assert [frozen_core(29, valence) for valence in (19, 11, 1, 29, 2.5)] == [
        *("[Ne]", "[Ar]", "[Ar] 3d10", "none", "26.5 electrons")
    ]
    assert frozen_core(79, 19) == "[Kr] 4d10 4f14"
    numbers = {1: 1, 2: 2, 6: 4, 11: 1, 12: 2, 13: 3, 26: 1, 29: 1, 30: 2, 31: 3, 64: 1, 79: 1, 82: 4}
    assert {number: conduction_electrons(number) for number in numbers} == numbers
