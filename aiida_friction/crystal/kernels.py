"""What a block of matrix elements contributes to the friction, the coupling and the scattering rates.

A phonon of wave vector k′ − k with the displacement pattern e/√M has the amplitude a = Σ e·⟨k′|f|k⟩/√M. With the Bose
factors n_e and n_i at the two temperatures, and y = ω/T_e,

    quantum coupling   Σ_modes |a|² ω (n_e − n_i)/(T_e − T_i)
    λ                  Σ_modes |a|²/ω²
    scattering         Σ_modes |a|²/ω [n_i − n_e + y n_e (n_e + 1)] (v − v′)²/2

For hot ions the first is Σ |f|²/M, and the last has Ziman's mean square potential T_i |a|²/ω². A heat current also
decays when an electron changes its energy alone. That adds (y/2π)² (2v² + 2v′² + 2v·v′) to the velocity factor, which
is exact for T_e = T_i and vanishes for hot electrons.
"""

from dataclasses import dataclass

import numpy as np

from aiida_friction.crystal.phonons import Modes
from aiida_friction.crystal.states import StateSet

# Beyond this ω/T a Bose factor is zero in double precision.
_FROZEN_OUT = 600.0


@dataclass(frozen=True, eq=False)
class Temperatures:
    electrons: float
    ions: np.ndarray


def bose(frequencies: np.ndarray, temperature: float | np.ndarray) -> np.ndarray:
    return 1 / np.expm1(np.minimum(frequencies / temperature, _FROZEN_OUT))


def quantum_factor(frequencies: np.ndarray, electrons: float, ions: float) -> np.ndarray:
    """Return ω (n_e − n_i)/(T_e − T_i), the ratio of the power that a mode absorbs to that of a classical mode."""
    if abs(electrons - ions) > 1e-4 * ions:
        return frequencies * (bose(frequencies, electrons) - bose(frequencies, ions)) / (electrons - ions)
    occupation = bose(frequencies, ions)
    return (frequencies / ions) ** 2 * occupation * (occupation + 1)


def thermal_amplitude(frequencies: np.ndarray, electrons: float, ions: float) -> np.ndarray:
    """Return what multiplies |a|² in the scattering rate of the electrons near μ; T_i/ω² for hot ions."""
    of_electrons = bose(frequencies, electrons)
    spontaneous = frequencies / electrons * of_electrons * (of_electrons + 1) - of_electrons
    return (bose(frequencies, ions) + spontaneous) / frequencies


class PairKernels:
    """The factors of all pairs of a block for one set of phonons. Arrays have the shape (bra, ket, mode)."""

    def __init__(self, bras: StateSet, kets: StateSet, modes: Modes, temperatures: Temperatures) -> None:
        mesh = np.array(modes.squared_frequencies.shape[:3])
        wave_vectors = ((bras.kpoints[:, None] - kets.kpoints) * mesh).round().astype(int) % mesh
        places = tuple(np.moveaxis(wave_vectors, -1, 0))
        self._patterns = modes.patterns[places]
        squares = modes.squared_frequencies[places]
        # Rigid translations do not scatter electrons. An unstable mode counts as classical in the coupling, and is left
        # out of the scattering rates.
        self.is_vibration = squares > 0
        self.frequencies = np.sqrt(np.where(self.is_vibration, squares, 1.0))
        states = [(temperatures.electrons, ions) for ions in temperatures.ions]
        quantum = [np.where(self.is_vibration, quantum_factor(self.frequencies, *state), 1) for state in states]
        amplitudes = np.array([thermal_amplitude(self.frequencies, *state) for state in states]) * self.is_vibration
        speeds = (bras.squared_speeds[:, None] + kets.squared_speeds)[..., None]
        alignment = (bras.velocities @ kets.velocities.T)[..., None]
        deflection = speeds / 2 - alignment
        inelastic = (self.frequencies / (2 * np.pi * temperatures.electrons)) ** 2 * 2 * (speeds + alignment)
        self._factors = np.stack([quantum, amplitudes * deflection, amplitudes * (deflection + inelastic)])

    def mode_strengths(self, elements: np.ndarray) -> np.ndarray:
        """Return |a|² from the elements (bra, ket, atom, 3)."""
        amplitudes = elements.reshape(*elements.shape[:2], 1, -1) @ self._patterns
        return np.abs(amplitudes[:, :, 0]) ** 2

    def mass_enhancements(self, strengths: np.ndarray) -> np.ndarray:
        """Return each term's share of the mean of |a|²/ω² over the pairs."""
        return strengths * self.is_vibration / self.frequencies**2 / strengths[..., 0].size

    def thermal_means(self, strengths: np.ndarray) -> np.ndarray:
        """Return the means for the quantum coupling, the charge current and the heat current, shape (3, T_i)."""
        return np.tensordot(self._factors, strengths, 3) / strengths[..., 0].size
