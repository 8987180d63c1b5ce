"""Estimates how many bands an electron temperature needs, and what the bands above those of a run add to C_e.

    N(E) = Ω (2E)^{3/2}/(6π²)

is the textbook number of free-electron states of one spin below the kinetic energy E in the volume Ω. All bands that
have not been computed are approximated as such free-electron bands. The Kubo sum needs the bands up to max(7 T_e, 3 T_e
+ 4 eV) above the chemical potential μ, and a self-consistent run those up to 7 T_e + 1 eV. These ranges and the safety
margins are our own.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from aiida_friction.physics.electron_gas import chemical_potential, fermi_energy, gas_chemical_potential, heat_capacity
from aiida_friction.units import HARTREE_EV

# The Fermi-Dirac occupation has fallen to 10⁻³ at this many T_e above μ.
_THERMAL_TAIL = 7.0
# If the transitions above the energy ω are missing, the running integral of g(t) oscillates by about (2/π)/(ωt)². For 4
# eV that is under 2 % at 1 fs.
_TRANSITION_RANGE = 4.0 / HARTREE_EV
_SCF_RANGE = 1.0 / HARTREE_EV
# With two spins, the majority spin is assumed to hold this many times half of the electrons.
_MAJORITY_SPIN = 1.2
# In a metal with a d band, the free-electron band is assumed to begin at least this far below μ.
_FREE_BAND_BELOW_D = 9.5 / HARTREE_EV
# The allowance for the exchange splitting between the two spins.
_EXCHANGE_SHIFT = 1.0 / HARTREE_EV

Purpose = Literal["friction", "scf"]


@dataclass(frozen=True)
class Valence:
    """The numbers of valence electrons, of nearly free ones, and of semicore, d and f states of one spin."""

    electrons: float
    free: float
    bound_states: float

    @property
    def has_open_shell(self) -> bool:
        """Whether the d or f states are partly empty, so that a narrow band lies at the chemical potential."""
        return self.electrons - self.free < 2 * self.bound_states - 1e-6

    def times(self, factor: float) -> "Valence":
        return Valence(factor * self.electrons, factor * self.free, factor * self.bound_states)

    def bands(self, volume: float, temperature: float, purpose: Purpose = "friction", spins: int = 1) -> int:
        """Return the number of bands of each spin to request from pw.x, before any eigenvalues are known."""
        as_gas = estimate_bands(self.electrons * (_MAJORITY_SPIN if spins == 2 else 1), volume, temperature, purpose)
        if not self.bound_states:
            return as_gas
        # A free gas of all valence electrons would have too many states above μ. So the bound states are counted
        # separately, and a free-electron band that begins below them is added. μ rises as the d band empties.
        edge = max(fermi_energy(self.free / volume), _FREE_BAND_BELOW_D) + temperature + (spins - 1) * _EXCHANGE_SHIFT
        free_count = _free_band_count(edge + empty_range(temperature, purpose), volume)
        return min(math.ceil(self.bound_states) + _with_margin(float(free_count)), as_gas)


def estimate_bands(electrons: float, volume: float, temperature: float, purpose: Purpose = "friction") -> int:
    """Return the number of bands of each spin that a free-electron gas needs."""
    edge = max(gas_chemical_potential(electrons / volume, temperature), 0.0)
    return _with_margin(float(_free_band_count(edge + empty_range(temperature, purpose), volume)))


def _with_margin(count: float) -> int:
    # The second term allows for the shell structure of small cells.
    return math.ceil(1.05 * count + 0.6 * count ** (2 / 3)) + 1


def bands_needed(
    eigenvalues: np.ndarray, weights: np.ndarray, electrons: float, volume: float, temperature: float
) -> int:
    """Return the number of bands that reach far enough above μ at every k-point.

    If the run has too few, free-electron bands are assumed above its highest one.
    """
    bands = eigenvalues.shape[1]
    top = float(eigenvalues[:, -1].min())
    free_top = _free_band_energy(bands, volume)
    edges = np.linspace(0.0, 40 * temperature + free_top, 2001)
    tail = top + (edges[1:] + edges[:-1]) / 2
    tail_weights = 2 * np.diff(_free_band_count(free_top + edges, volume))
    energies = np.concatenate([eigenvalues.ravel(), tail])
    all_weights = np.concatenate([np.repeat(weights, bands), tail_weights])
    potential = chemical_potential(energies, all_weights, electrons, temperature)
    target = max(potential, float(eigenvalues.min())) + empty_range(temperature)
    if target <= top:
        return int((eigenvalues < target).sum(axis=1).max()) + 1
    return math.ceil(1.05 * _free_band_count(free_top + target - top, volume)) + 1


def heat_capacity_of_all_bands(
    eigenvalues: np.ndarray, weights: np.ndarray, electrons: float, volume: float, temperature: float, bound: float = 0
) -> float:
    """Return dE/dT_e at fixed eigenvalues in units of k_B, with free-electron bands above the highest of the run.

    The heat capacity weights each state with (ε − μ)², so bands that suffice for the friction still miss some per cent
    of it. `bound` is the number of bands that belong to semicore and d shells, and so do not count as free.
    """
    free_bands = max(eigenvalues.shape[1] - bound, 1)
    free_top = _free_band_energy(free_bands, volume)
    # The highest eigenvalue lies in the middle of the energy interval that its band represents.
    half_spacing = free_top / (3 * free_bands)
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


def _free_band_energy(count: float, volume: float) -> float:
    """Return the kinetic energy E below which there are `count` free-electron bands; the inverse of N(E)."""
    return (6 * np.pi**2 * count / volume) ** (2 / 3) / 2


def _free_band_count(energy: float | np.ndarray, volume: float) -> np.ndarray:
    return np.asarray(volume * (2 * energy) ** 1.5 / (6 * np.pi**2))
