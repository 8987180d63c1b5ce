"""The tetrahedron method and the thermodynamics of the electrons, on bands that are known exactly."""

import numpy as np
import pytest
import spglib
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit

from aiida_friction.crystal.kpoints import UnfoldedMesh, even_mesh, unfold
from aiida_friction.crystal.spectrum import BandStructure
from aiida_friction.crystal.tetrahedra import Tetrahedra
from aiida_friction.physics.cells import integer_box
from tests.support.crystal_runs import element

# spglib announces a change in how it reports errors.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def free_bands(crystal, divisions, bands):
    size = even_mesh(crystal, divisions)
    mapping, points = spglib.get_ir_reciprocal_mesh(size, (crystal.cell, crystal.fractions, crystal.type_numbers))
    kpoints = points[np.unique(mapping)] / size
    energies = (((kpoints[:, None] + integer_box(3)) @ crystal.reciprocal) ** 2).sum(axis=2) / 2
    return unfold(crystal, kpoints), np.sort(energies, axis=1)[:, :bands]


def gas_integral(volume, potential, temperature, power):
    def integrand(energy):
        return volume * np.sqrt(2 * energy) / np.pi**2 * energy**power * expit((potential - energy) / temperature)

    return quad(integrand, 0, potential + 40 * temperature, points=[max(potential, 1e-3)], epsrel=1e-11)[0]


@pytest.mark.parametrize(("symbol", "electrons", "temperature"), [("W", 1, 0.001), ("Ti", 4, 0.02), ("In", 3, 0.06)])
def test_free_electrons_have_the_chemical_potential_and_heat_capacity_of_the_gas(symbol, electrons, temperature):
    crystal = element(symbol)
    mesh, energies = free_bands(crystal, 28, bands=24)
    spectrum = BandStructure(mesh, crystal.reciprocal, energies[None], electrons).at(temperature)

    def potential(temperature):
        return brentq(lambda mu: gas_integral(crystal.volume, mu, temperature, 0) - electrons, 0.01, 1)

    colder, warmer = (gas_integral(crystal.volume, potential(t), t, 1) for t in temperature * np.array([0.99, 1.01]))
    assert spectrum.potential == pytest.approx(potential(temperature), rel=2e-3)
    assert spectrum.frozen_heat_capacity == pytest.approx((warmer - colder) / (0.02 * temperature), rel=0.01)
    assert spectrum.electrons.sum() == pytest.approx(electrons, abs=1e-6)


@given(st.integers(0, 10**6))
def test_the_weights_of_a_state_add_up_to_its_share_of_the_zone_even_where_energies_are_equal(seed):
    random = np.random.default_rng(seed)
    size = 2 * random.integers(1, 4, 3)
    energies = np.sort(random.integers(0, 6, (size.prod(), 2)) / 5, axis=1)
    mesh = UnfoldedMesh(np.arange(size.prod()).reshape(size))
    tetrahedra = Tetrahedra(mesh, np.eye(3) + 0.2 * random.normal(size=(3, 3)), energies)
    edges = np.linspace(-1, 2, random.integers(2, 40))
    weights = tetrahedra.bin_weights(edges)
    assert weights.sum(axis=0) == pytest.approx(1 / size.prod(), rel=1e-6)
    assert np.cumsum(weights.sum(axis=1)) == pytest.approx(list(map(tetrahedra.states_below, edges[1:])), abs=1e-6)


@pytest.mark.parametrize("temperature", [0.0005, 0.01])
def test_mirror_bands_across_a_gap_put_the_chemical_potential_in_its_middle(temperature):
    points = np.argwhere(np.ones((8, 8, 8)))
    upper = 0.2 - 0.04 * np.cos(2 * np.pi * points / 8).sum(axis=1)
    bands = BandStructure(UnfoldedMesh(np.arange(512).reshape(8, 8, 8)), np.eye(3), 0.3 + np.c_[-upper, upper][None], 2)
    assert bands.gap == pytest.approx(0.16)
    assert bands.at(temperature).potential == pytest.approx(0.3, abs=1e-6)


def test_exchange_split_free_electrons_have_the_moment_of_their_two_fermi_spheres():
    crystal, splitting, fermi_energy = element("Cu"), 0.04, 0.15
    mesh, energies = free_bands(crystal, 24, bands=4)
    up, down = (crystal.volume * (2 * (fermi_energy + shift)) ** 1.5 / (6 * np.pi**2) for shift in (splitting, 0))
    spectrum = BandStructure(mesh, crystal.reciprocal, np.array([energies - splitting, energies]), up + down).at(1e-3)
    assert spectrum.electrons == pytest.approx([up, down], rel=2e-3)
