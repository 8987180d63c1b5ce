import numpy as np
import pytest

from aiida_friction.physics.exchange_correlation import derivatives
from aiida_friction.physics.finite_size import ShellEffect
from aiida_friction.physics.plateau import SEARCH_TIMES, WINDOW_CENTRES, find_plateau
from aiida_friction.physics.screening import exchange_correlation_kernel, free_energy, inverse_dielectric
from tests.support.synthetic import sphere


def density_at(radius):
    return 3 / (4 * np.pi * radius**3)


@pytest.mark.parametrize("radius", [0.5, 1, 2.07, 4])
def test_the_cold_kernel_is_that_of_the_ground_state_monte_carlo_fit(radius):
    densities = density_at(radius) * np.array([[0.999, 1.001]])
    potentials = derivatives("PW", densities, np.zeros((1, 1, 2)))[0][0]
    assert exchange_correlation_kernel(density_at(radius), 1e-5) == pytest.approx(
        np.diff(potentials)[0] / np.ptp(densities), rel=0.01
    )


def test_the_hot_free_energy_is_that_of_debye_and_hueckel():
    temperature = 1e7
    assert free_energy(density_at(2), temperature) == pytest.approx(
        -np.sqrt(4 * np.pi * density_at(2) / temperature) / 3, rel=2e-3
    )


def test_the_two_local_field_forms_differ_by_the_induced_exchange_potential():
    q, density = np.linspace(0.01, 3, 20), density_at(2.07)
    electron, test_charge = (
        inverse_dielectric(f"lfc-{form}", q, density, 0.01) for form in ("electron", "test-charge")
    )
    induced = (test_charge - 1) * q**2 / (4 * np.pi)
    assert electron == pytest.approx(test_charge + exchange_correlation_kernel(density, 0.01) * induced)
    assert np.all(test_charge < inverse_dielectric("rpa", q, density, 0.01))
    assert np.all(inverse_dielectric("rpa", q, density, 0.01) < electron)


def test_a_decaying_correlation_has_its_plateau_and_a_lasting_one_has_none():
    no_errors = 1e-6 * WINDOW_CENTRES
    plateau = find_plateau(4 * -np.expm1(-SEARCH_TIMES / 4), 1.0, no_errors)
    assert plateau.found
    assert plateau.first > 16
    assert plateau.variation < 0.01
    assert not find_plateau(SEARCH_TIMES, 1.0, no_errors).found
    assert not find_plateau(np.sin(SEARCH_TIMES / 4) * 4, 1.0, no_errors).found


@pytest.mark.parametrize(("size", "shift"), [(2, 0), (2, 0.5), (2, 0.25), (3, 0.25)])
def test_the_shell_effect_has_the_size_of_the_free_electron_one(size, shift):
    """The eigenvalues are broadened by the nominal mean free path, and the filling is varied."""
    cell, kpoints = 2 * np.pi * np.eye(3), (np.argwhere(np.ones((size,) * 3)) + shift) / size
    momenta = np.sqrt(2 * np.concatenate([sphere(cell, kpoint, 14)[1] for kpoint in kpoints]))
    fermi = np.linspace(1.6, 2.4, 200)
    width = fermi[:, None] / 37 / 2
    counted = (width / np.pi / ((momenta - fermi[:, None]) ** 2 + width**2) / momenta.clip(0.5) ** 2).sum(
        axis=1
    ) / size**3
    measured = counted.std() / counted.mean()
    predicted = ShellEffect(cell, kpoints, np.ones(len(kpoints)), 8 * np.pi / 3 * 2**3).relative_error(
        np.zeros(1), 1e-6
    )[0]
    assert 0.5 < predicted / measured < 2
