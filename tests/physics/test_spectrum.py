import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from aiida_friction.physics import estimators
from aiida_friction.physics.form_factor import local_form_factor
from aiida_friction.physics.spectrum import FrequencyGrid


@given(st.lists(st.floats(0, 2), min_size=1, max_size=20))
def test_the_frequency_grid_reproduces_the_direct_sum(frequencies):
    frequencies = np.array(frequencies)
    grid = FrequencyGrid.covering(2, longest_time=100)
    points, deposit = grid.deposit(frequencies)
    spectrum = np.zeros(grid.size)
    spectrum[points] = deposit @ np.ones(len(frequencies))
    cosines, integrals = grid.to_time(spectrum, 1.0, 101)
    times = np.arange(101)[:, None]
    assert cosines == pytest.approx(np.cos(times * frequencies).sum(axis=1), abs=1e-4 * len(frequencies))
    exact = (times * np.sinc(times * frequencies / np.pi)).sum(axis=1)
    assert integrals == pytest.approx(exact, abs=2e-3 * len(frequencies))


@given(st.floats(0, 3))
def test_kernels_are_their_time_integrals(frequency):
    def running(time):
        return quad(lambda t: np.cos(frequency * t), 0, time)[0]

    damped = quad(lambda t: np.cos(frequency * t) * np.exp(-t / 0.7), 0, 20, limit=200)[0]
    gaussian = quad(lambda t: np.cos(frequency * t) * np.cos(t) * np.exp(-((0.5 * t) ** 2) / 2), 0, 20, limit=200)[0]
    assert estimators.integral_kernel(2)(frequency) == pytest.approx(running(2), abs=1e-7)
    assert estimators.window_kernel(1, 3)(frequency) == pytest.approx(quad(running, 1, 3)[0] / 2, abs=1e-7)
    assert estimators.damped_kernel(0.7)(frequency) == pytest.approx(damped, abs=1e-7)
    assert estimators.gaussian_kernel(0.5, 1)(frequency) == pytest.approx(gaussian, abs=1e-7)


def test_the_form_factor_of_a_softened_coulomb_potential():
    radii = np.exp(np.arange(-8, 4, 0.005))
    q = np.linspace(0.2, 10, 50)
    computed = local_form_factor(q, radii, 0.005 * radii, -3 * -np.expm1(-2 * radii) / radii, 3)
    assert computed == pytest.approx(-12 * np.pi * (1 / q**2 - 1 / (q**2 + 4)), rel=1e-4)
