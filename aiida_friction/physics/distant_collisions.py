"""The friction from distant collisions, whose momentum transfer q is too small for a periodic cell to represent.

    M Γ = 1/(12π³) ∫ q³ |u(q)|² p(q²/8) dq

This is the friction of an ion of mass M with the screened potential u(q) in a uniform electron gas, and p is the Fermi
function of that gas. It follows from Eq. (37) of Simoni and Daligault with plane waves as the states. That is the first
Born approximation, which holds because distant collisions are weak.

A periodic cell samples the integrand only at its reciprocal lattice vectors G. Our own correction is the integral minus
that lattice sum. Both are weighted with (1 + x) e^{−x}, where x = (q/G₁)² and G₁ is 2π over the shortest lattice
vector, because beyond the first few G the sum is as good as the integral.
"""

from collections.abc import Callable

import numpy as np

from aiida_friction.physics.cells import cell_widths, integer_box, reciprocal_cell
from aiida_friction.physics.electron_gas import gas_chemical_potential, occupations, transition_weights
from aiida_friction.physics.estimators import smooth_kernel

# The integral ends at this multiple of G₁, where the weight has fallen to 4×10⁻⁴.
_REACH = 3.2
_THERMAL_TAIL = 12
_FREQUENCIES = np.geomspace(1e-6, 1e4, 240)


def lattice_vectors(reciprocal: np.ndarray, radius: float) -> np.ndarray:
    """Return all vectors of a lattice up to this length."""
    reach = np.floor(radius / cell_widths(reciprocal)).astype(int)
    vectors = integer_box(reach) @ reciprocal
    return vectors[np.linalg.norm(vectors, axis=1) <= radius]


class DistantCollisions:
    """The part of M Γ at small q, for an ion with the potential `screened` in an electron gas of this density."""

    def __init__(
        self, cell: np.ndarray, density: float, temperature: float, screened: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._reciprocal, self._volume = reciprocal_cell(cell), abs(float(np.linalg.det(cell)))
        self._temperature, self._potential = temperature, gas_chemical_potential(density, temperature)
        # The shortest lattice vector sets the coarsest spacing of the G.
        translations = np.linalg.norm(lattice_vectors(cell, 1.001 * np.linalg.norm(cell, axis=1).min()), axis=1)
        first_g = 2 * np.pi / translations[translations > 0].min()
        vectors = lattice_vectors(self._reciprocal, _REACH * first_g)
        self._vectors = vectors[vectors.any(axis=1)]
        self._lengths = np.linalg.norm(self._vectors, axis=1)
        q = np.geomspace(1e-4 * first_g, _REACH * first_g, 200)
        both = np.append(q, self._lengths)
        scaled = (both / first_g) ** 2
        weighted = screened(both) ** 2 * (1 + scaled) * np.exp(-scaled)
        weighted_squares, self._squares = np.split(weighted, [len(q)])
        # An elastic collision with the momentum transfer q needs an electron of at least the momentum q/2.
        threshold_occupations = occupations(q**2 / 8, self._potential, temperature)
        integrand = q**4 * weighted_squares * threshold_occupations
        self._integral = float(np.trapezoid(integrand, np.log(q))) / (12 * np.pi**3)

    def missing(self, times: np.ndarray) -> np.ndarray:
        """Return the M Γ that a cell with converged k-points lacks, for Gaussian windows with these times t*."""
        return self._integral - self._lattice_sum(times)

    def recurrences(self, kpoints: np.ndarray, weights: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the spurious M Γ of these k-points, on which free electrons have only discrete transition energies."""
        top = np.sqrt(2 * (max(self._potential, 0) + _THERMAL_TAIL * self._temperature))
        waves = lattice_vectors(self._reciprocal, top + np.linalg.norm(kpoints, axis=1).max())
        # The step in frequency is about a tenth of the width of the narrowest energy window.
        step = 0.1 / times.max()
        size = int((2 * top + self._lengths.max()) * self._lengths.max() / step) + 2
        spectrum = np.zeros(size)
        for kpoint, weight in zip(kpoints, weights, strict=True):
            momenta = waves + kpoint
            momenta = momenta[np.linalg.norm(momenta, axis=1) < top]
            before = (momenta**2).sum(axis=1, keepdims=True) / 2
            gaps = momenta @ self._vectors.T + self._lengths**2 / 2
            thermal = transition_weights(before, before + gaps, self._potential, self._temperature)
            strengths = weight * thermal * self._lengths**2 * self._squares / (3 * self._volume**2)
            bins = np.rint(np.abs(gaps) / step).astype(int)
            spectrum += np.bincount(bins.ravel(), strengths.ravel(), size)
        filled = np.flatnonzero(spectrum)
        on_kpoints = np.array([smooth_kernel(time)(step * filled) @ spectrum[filled] for time in times])
        return on_kpoints - self._lattice_sum(times)

    def _lattice_sum(self, times: np.ndarray) -> np.ndarray:
        lengths, shells = np.unique(self._lengths.round(6), return_inverse=True)
        strengths = np.bincount(shells, self._lengths * self._squares) / (6 * np.pi * self._volume)
        frequencies = _FREQUENCIES[:, None]

        def integrated_occupation(sign: int) -> np.ndarray:
            lowest_energy = (frequencies / lengths + sign * lengths / 2) ** 2 / 2
            return self._temperature * np.logaddexp(0, (self._potential - lowest_energy) / self._temperature)

        # This is Im χ₀(G, ω)/ω of the Lindhard function χ₀, scaled so that it equals p(G²/8) at ω = 0.
        spectrum = (integrated_occupation(-1) - integrated_occupation(1)) / frequencies @ strengths
        windows = np.array([smooth_kernel(time)(_FREQUENCIES) * _FREQUENCIES for time in times])
        return windows @ spectrum / windows.sum(axis=1)
