"""The collisions at impact parameters beyond the cell, which a periodic run lacks.

They are weak, so plane waves describe them. An ion with the screened potential u(q) in the uniform gas has

    M Γ = 1/(12π³) ∫ q³ |u(q)|² p(q²/8) dq

and a cell has that integral only on its lattice of G. The difference is taken with a weight that falls smoothly from 1
to 0 over the first few G, since beyond them the sum is as good as the integral.
"""

from collections.abc import Callable

import numpy as np

from aiida_friction.physics.cells import cell_widths, integer_box, reciprocal_cell
from aiida_friction.physics.electron_gas import gas_chemical_potential, occupations, transition_weights
from aiida_friction.physics.estimators import smooth_kernel

# In units of the cell's first G; the weight has fallen to 4×10⁻⁴ there.
_REACH = 3.2
_THERMAL_TAIL = 12
_FREQUENCIES = np.geomspace(1e-6, 1e4, 240)


def lattice_vectors(reciprocal: np.ndarray, radius: float) -> np.ndarray:
    """Return all vectors of a lattice up to this length."""
    reach = np.floor(radius / cell_widths(reciprocal)).astype(int)
    vectors = integer_box(reach) @ reciprocal
    return vectors[np.linalg.norm(vectors, axis=1) <= radius]


class DistantCollisions:
    """M Γ at small q of an ion with this screened potential, in a gas of this density."""

    def __init__(
        self, cell: np.ndarray, density: float, temperature: float, screened: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._reciprocal, self._volume = reciprocal_cell(cell), abs(float(np.linalg.det(cell)))
        self._temperature, self._potential = temperature, gas_chemical_potential(density, temperature)
        # The shortest lattice vector sets the coarsest spacing of the G.
        translations = np.linalg.norm(lattice_vectors(cell, 1.001 * np.linalg.norm(cell, axis=1).min()), axis=1)
        first = 2 * np.pi / translations[translations > 0].min()
        vectors = lattice_vectors(self._reciprocal, _REACH * first)
        self._vectors = vectors[vectors.any(axis=1)]
        self._lengths = np.linalg.norm(self._vectors, axis=1)
        q = np.geomspace(1e-4 * first, _REACH * first, 200)
        both = np.append(q, self._lengths)
        scaled = (both / first) ** 2
        weighted_squares, self._squares = np.split(screened(both) ** 2 * (1 + scaled) * np.exp(-scaled), [len(q)])
        reaching = occupations(q**2 / 8, self._potential, temperature)
        self._integral = float(np.trapezoid(q**4 * weighted_squares * reaching, np.log(q))) / (12 * np.pi**3)

    def missing(self, times: np.ndarray) -> np.ndarray:
        """Return what a cell with converged k-points lacks under the smooth windows of these times."""
        return self._integral - self._lattice_sum(times)

    def recurrences(self, kpoints: np.ndarray, weights: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return what these k-points add, on which free electrons have only a comb of transition energies."""
        top = np.sqrt(2 * (max(self._potential, 0) + _THERMAL_TAIL * self._temperature))
        waves = lattice_vectors(self._reciprocal, top + np.linalg.norm(kpoints, axis=1).max())
        # A tenth of the narrowest window.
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
            spectrum += np.bincount(np.rint(np.abs(gaps) / step).astype(int).ravel(), strengths.ravel(), size)
        filled = np.flatnonzero(spectrum)
        on_kpoints = np.array([smooth_kernel(time)(step * filled) @ spectrum[filled] for time in times])
        return on_kpoints - self._lattice_sum(times)

    def _lattice_sum(self, times: np.ndarray) -> np.ndarray:
        lengths, shells = np.unique(self._lengths.round(6), return_inverse=True)
        strengths = np.bincount(shells, self._lengths * self._squares) / (6 * np.pi * self._volume)
        frequencies = _FREQUENCIES[:, None]

        def filling(sign: int) -> np.ndarray:
            slowest = (frequencies / lengths + sign * lengths / 2) ** 2 / 2
            return self._temperature * np.logaddexp(0, (self._potential - slowest) / self._temperature)

        # Lindhard's Im χ₀(G, ω)/ω, which is p(G²/8) at ω = 0 in these units.
        spectrum = (filling(-1) - filling(1)) / frequencies @ strengths
        windows = np.array([smooth_kernel(time)(_FREQUENCIES) * _FREQUENCIES for time in times])
        return windows @ spectrum / windows.sum(axis=1)
