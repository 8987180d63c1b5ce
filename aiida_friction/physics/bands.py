"""How many bands an electron temperature needs."""

import math
from typing import Literal

import numpy as np

from aiida_friction.physics.electron_gas import chemical_potential, gas_chemical_potential
from aiida_friction.units import HARTREE_EV

# Occupations have fallen to 10⁻³ this far above μ.
_THERMAL_TAIL = 7.0
# Transitions missing above ω make the running integral ring by about (2/π)/(ωt)², under 2 % at 1 fs for 4 eV.
_TRANSITION_RANGE = 4.0 / HARTREE_EV
_SCF_RANGE = 1.0 / HARTREE_EV


def estimate_bands(
    electrons: float, volume: float, temperature: float, purpose: Literal["friction", "scf"] = "friction"
) -> int:
    """Return the bands for each spin to ask of pw.x before any spectrum is known, from the free gas."""
    edge = max(gas_chemical_potential(electrons / volume, temperature), 0.0)
    reach = _reach(temperature) if purpose == "friction" else _THERMAL_TAIL * temperature + _SCF_RANGE
    count = _free_band_count(edge + reach, volume)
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
    target = max(potential, float(eigenvalues.min())) + _reach(temperature)
    if target <= top:
        return int((eigenvalues < target).sum(axis=1).max()) + 1
    return math.ceil(1.05 * _free_band_count(free_top + target - top, volume)) + 1


def _reach(temperature: float) -> float:
    return max(_THERMAL_TAIL * temperature, 3 * temperature + _TRANSITION_RANGE)


def _free_band_count(energy: float | np.ndarray, volume: float) -> np.ndarray:
    return np.asarray(volume * (2 * energy) ** 1.5 / (6 * np.pi**2))
