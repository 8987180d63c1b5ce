"""How many bands an electron temperature needs, and what the bands beyond those of a run would hold.

Both follow from the free-electron count of the bands below the kinetic energy E in the volume Ω, Ω (2E)^{3/2}/6π².
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from aiida_friction.physics.electron_gas import chemical_potential, fermi_energy, gas_chemical_potential, heat_capacity
from aiida_friction.units import HARTREE_EV

# Occupations have fallen to 10⁻³ this far above μ.
_THERMAL_TAIL = 7.0
# Transitions missing above ω make the running integral ring by about (2/π)/(ωt)², under 2 % at 1 fs for 4 eV.
_TRANSITION_RANGE = 4.0 / HARTREE_EV
_SCF_RANGE = 1.0 / HARTREE_EV
_MAJORITY_SPIN = 1.2
_FREE_BAND_BELOW_D = 9.5 / HARTREE_EV
_EXCHANGE_SHIFT = 1.0 / HARTREE_EV

Purpose = Literal["friction", "scf"]


@dataclass(frozen=True)
class Valence:
    """The valence electrons, the nearly free among them, and the states of one spin that bind the others."""

    electrons: float
    free: float
    bound_states: float

    @property
    def has_open_shell(self) -> bool:
        """Whether the bound states have holes, so that a narrow band lies at μ."""
        return self.electrons - self.free < 2 * self.bound_states - 1e-6

    def times(self, factor: float) -> "Valence":
        return Valence(factor * self.electrons, factor * self.free, factor * self.bound_states)

    def bands(self, volume: float, temperature: float, purpose: Purpose = "friction", spins: int = 1) -> int:
        """Return the bands for each spin to ask of pw.x before any spectrum is known."""
        as_gas = estimate_bands(self.electrons * (_MAJORITY_SPIN if spins == 2 else 1), volume, temperature, purpose)
        if not self.bound_states:
            return as_gas
        # A gas of all electrons has too many states above μ. The free band begins some way below a d band, and μ rises
        # as that empties.
        edge = max(fermi_energy(self.free / volume), _FREE_BAND_BELOW_D) + temperature + (spins - 1) * _EXCHANGE_SHIFT
        free_count = _free_band_count(edge + empty_range(temperature, purpose), volume)
        return min(math.ceil(self.bound_states) + _with_margin(float(free_count)), as_gas)


def estimate_bands(electrons: float, volume: float, temperature: float, purpose: Purpose = "friction") -> int:
    """Return the bands for each spin that the free gas needs."""
    edge = max(gas_chemical_potential(electrons / volume, temperature), 0.0)
    return _with_margin(float(_free_band_count(edge + empty_range(temperature, purpose), volume)))


def _with_margin(count: float) -> int:
    # The second term allows for the shell structure of small cells.
    return math.ceil(1.05 * count + 0.6 * count ** (2 / 3)) + 1


def bands_needed(
    eigenvalues: np.ndarray, weights: np.ndarray, electrons: float, volume: float, temperature: float
) -> int:
    """Return the bands that reach far enough above μ at every k-point; free bands stand in for missing ones."""
    bands = eigenvalues.shape[1]
    top = float(eigenvalues[:, -1].min())
    free_top = (6 * np.pi**2 * bands / volume) ** (2 / 3) / 2
    edges = np.linspace(0.0, 40 * temperature + free_top, 2001)
    potential = chemical_potential(
        np.concatenate([eigenvalues.ravel(), top + (edges[1:] + edges[:-1]) / 2]),
        np.concatenate([np.repeat(weights, bands), 2 * np.diff(_free_band_count(free_top + edges, volume))]),
        electrons,
        temperature,
    )
    target = max(potential, float(eigenvalues.min())) + empty_range(temperature)
    if target <= top:
        return int((eigenvalues < target).sum(axis=1).max()) + 1
    return math.ceil(1.05 * _free_band_count(free_top + target - top, volume)) + 1


def heat_capacity_of_all_bands(
    eigenvalues: np.ndarray, weights: np.ndarray, electrons: float, volume: float, temperature: float, bound: float = 0
) -> float:
    """Return dE/dT_e at fixed eigenvalues in units of k_B, with free-electron bands above the highest of the run.

    C_e weighs a level with (ε − μ)², so bands that suffice for the friction still miss some per cent of it. `bound`
    of the bands belong to semicore and d shells, and do not count as free.
    """
    free_top = (6 * np.pi**2 * max(eigenvalues.shape[1] - bound, 1) / volume) ** (2 / 3) / 2
    # The highest eigenvalue lies in the middle of the stretch of energy that its band fills.
    half_spacing = free_top / (3 * max(eigenvalues.shape[1] - bound, 1))
    edges = np.linspace(0.0, 30 * temperature, 301)
    tail = np.average(eigenvalues[:, -1], weights=weights) + half_spacing + (edges[1:] + edges[:-1]) / 2
    energies = np.concatenate([eigenvalues.ravel(), tail])
    tail_weights = 2 * np.diff(_free_band_count(free_top + edges, volume))
    all_weights = np.concatenate([np.repeat(weights, eigenvalues.shape[1]), tail_weights])
    potential = chemical_potential(energies, all_weights, electrons, temperature)
    return heat_capacity(energies, all_weights, potential, temperature)


def empty_range(temperature: float, purpose: Purpose = "friction") -> float:
    """Return how far above μ the bands must reach."""
    if purpose == "scf":
        return _THERMAL_TAIL * temperature + _SCF_RANGE
    return max(_THERMAL_TAIL * temperature, 3 * temperature + _TRANSITION_RANGE)


def _free_band_count(energy: float | np.ndarray, volume: float) -> np.ndarray:
    return np.asarray(volume * (2 * energy) ** 1.5 / (6 * np.pi**2))
