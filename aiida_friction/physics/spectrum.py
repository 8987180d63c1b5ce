"""Stores a sum over transitions on a grid of frequencies, so that any smooth even kernel K can be applied later.

    Σ_i s_i K(ω_i) ≈ Σ_j S_j K(j δω),    S_j = Σ_i s_i L_j(ω_i)

Transition i has the energy ω_i and the strength s_i, and δω is the step of the grid. The L_j are the weights of cubic
Lagrange interpolation between the four nearest grid points, which is the only approximation. With K = cos ωt the sum is
the correlation function g(t), Eq. (39) of Simoni and Daligault. This way of storing it is our own.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

# The step δω times the longest time t. Cubic interpolation of cos ωt errs by at most (3/128)(δω t)⁴, which is then 10⁻⁴
# for a single transition.
_PHASE_STEP = 0.25
_TIME_CHUNK = 32


@dataclass(frozen=True)
class FrequencyGrid:
    """A grid of `size` frequencies, which start at zero and are `step` apart."""

    step: float
    size: int

    @classmethod
    def covering(cls, highest: float, longest_time: float) -> "FrequencyGrid":
        step = _PHASE_STEP / longest_time
        return cls(step, int(highest / step) + 4)

    @property
    def frequencies(self) -> np.ndarray:
        return self.step * np.arange(self.size)

    def deposit(self, frequencies: np.ndarray) -> tuple[np.ndarray, scipy.sparse.csr_array]:
        """Return the grid points that transitions touch, and the matrix (point, transition) of their weights."""
        index, x = np.divmod(frequencies / self.step, 1)
        weights = [
            -x * (x - 1) * (x - 2) / 6,
            (x + 1) * (x - 1) * (x - 2) / 2,
            -(x + 1) * x * (x - 2) / 2,
            (x + 1) * x * (x - 1) / 6,
        ]
        # The kernels are even, so the weight of the point −δω goes to +δω.
        neighbours = np.abs(index.astype(int) + np.arange(-1, 3)[:, None])
        points, rows = np.unique(neighbours.ravel(), return_inverse=True)
        columns = np.tile(np.arange(len(x)), 4)
        return points, scipy.sparse.csr_array((np.ravel(weights), (rows, columns)))

    def histogram(self, frequencies: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return a spectrum in which each transition is shared between its two nearest points, so none is negative."""
        places = np.minimum(frequencies / self.step, self.size - 1.5)
        lower = places.astype(int)
        upper_weights = weights * (places - lower)
        return np.bincount(lower, weights - upper_weights, self.size) + np.bincount(lower + 1, upper_weights, self.size)

    def to_time(self, spectra: np.ndarray, step: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ s cos ωt and Σ s sin(ωt)/ω on a regular time grid, each (time, ...), for spectra (ω, ...)."""
        flat = spectra.reshape(self.size, -1)
        frequencies = self.frequencies
        inverse = np.divide(1, frequencies, out=np.zeros(self.size), where=frequencies > 0)
        chunk = np.exp(1j * np.outer(step * np.arange(_TIME_CHUNK), frequencies))
        cosines, integrals = np.empty((2, count, flat.shape[1]))
        for start in range(0, count, _TIME_CHUNK):
            phases = chunk[: count - start] * np.exp(1j * start * step * frequencies)
            both = np.vstack([phases.real, phases.imag * inverse]) @ flat
            cosines[start : start + _TIME_CHUNK], integrals[start : start + _TIME_CHUNK] = np.split(both, 2)
        integrals += np.outer(step * np.arange(count), flat[0])
        return cosines.reshape(count, *spectra.shape[1:]), integrals.reshape(count, *spectra.shape[1:])
