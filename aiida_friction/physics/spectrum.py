"""Sums over transitions, Σ s K(ω), kept as weights on a grid of ω so that any smooth even K can be applied later."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

# Cubic interpolation of cos ωt errs by at most (3/128)(δω t)⁴, which is 10⁻⁴ for one transition at the longest time.
_PHASE_STEP = 0.25
_TIME_CHUNK = 32


@dataclass(frozen=True)
class FrequencyGrid:
    """`size` frequencies from zero, `step` apart."""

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
        points, rows = np.unique(np.abs(index.astype(int) + np.arange(-1, 3)[:, None]).ravel(), return_inverse=True)
        return points, scipy.sparse.csr_array((np.ravel(weights), (rows, np.tile(np.arange(len(x)), 4))))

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
