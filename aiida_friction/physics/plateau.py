"""Finds the time t* at which the integral of the force correlation g(t) is read.

In an infinite system Γ(t) = ∫ g tends to the friction. In a cell it has at best a plateau, after g has decayed and
before the discrete levels show at the Heisenberg time t_H. So t* is the time that minimises

    (change of Γ(t) within an octave)² + (half of the diagonal terms n = m)² + (noise of the matrix elements)²

relative to Γ(t)². The diagonal terms grow as about 2t/t_H, and so show how discrete the levels are. All three are
measured in the run. No constant of the error model enters, so Γ does not depend on one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aiida_friction.physics import error_model
from aiida_friction.units import ATOMIC_TIME_FS

_OCTAVE = 16
#: The times at which the running integral is examined, from 0.002 to 11.3 fs.
SEARCH_TIMES = 2.0 ** (np.arange(-9 * _OCTAVE, 3.5 * _OCTAVE + 1) / _OCTAVE) / ATOMIC_TIME_FS
#: The centres of the candidate windows, each an octave long and followed by another.
WINDOW_CENTRES = 1.5 * SEARCH_TIMES[: -2 * _OCTAVE]
#: An earlier window is too wide in energy to resolve the transitions within a d band, whatever the cell.
D_BAND_TIME = 1 / ATOMIC_TIME_FS
_MAX_VARIATION = 0.15
_DECAY_TIMES = 4
# The integral has overshot if, within two octaves of its first maximum, it falls by this share beyond twice its noise.
_OVERSHOOT = 0.03
# It has not settled as long as it is to fall by this share, beyond its noise, within two octaves.
_STEEP_FALL = 0.25


@dataclass(frozen=True)
class Plateau:
    """A window of time, and how far the integral strays around it."""

    first: float
    last: float
    variation: float
    found: bool

    @property
    def centre(self) -> float:
        return (self.first + self.last) / 2


def find_plateau(integral: np.ndarray, initial: float, size_errors: np.ndarray) -> Plateau:
    """Return the window in which, and in the octave after which, the sharply cut integral is flattest.

    `integral` is given at `SEARCH_TIMES`, and `initial` is g(0). `size_errors` are t/t_H at `WINDOW_CENTRES`; they
    grow with time, so the earliest flat stretch wins.
    """
    stretches = sliding_window_view(integral, 2 * _OCTAVE + 1)
    means = stretches[:, : _OCTAVE + 1].mean(axis=1)
    variations = np.sqrt(((stretches - means[:, None]) ** 2).mean(axis=1))
    relative = np.divide(variations, means, out=np.full(len(means), np.inf), where=means > 0)
    # The integral is also flat on top of its first overshoot, where g(t) has not decayed yet.
    decayed = (SEARCH_TIMES * initial >= _DECAY_TIMES * np.maximum.accumulate(integral))[: len(means)]
    decayed[-1] = True
    scores = np.minimum(np.hypot(relative, size_errors), 1e6)
    flat = decayed & (relative <= _MAX_VARIATION)
    best = int(np.argmin(np.where(flat if flat.any() else decayed, scores, np.inf)))
    first = float(SEARCH_TIMES[best])
    return Plateau(first, 2 * first, float(variations[best]), bool(flat[best]))


def smooth_time_index(integral: np.ndarray, diagonal: np.ndarray, noise: np.ndarray, earliest: float = 0.0) -> int:
    """Return the index of t* in `SEARCH_TIMES`, from the integral under a smooth window at those times.

    `diagonal` is the share of the terms n = m in the integral, and `noise` its relative standard error.
    """
    count = len(integral) - _OCTAVE
    values = integral[:count]
    changes = np.ptp(sliding_window_view(np.pad(integral, (_OCTAVE // 2, 0)), _OCTAVE + 1), axis=1)[:count]
    relative_changes = np.divide(changes, values, out=np.full(count, np.inf), where=values > 0)
    scores = np.minimum(np.hypot(relative_changes, np.hypot(diagonal / 2, noise)[:count]), 1e30)
    lowest_ahead, noise_ahead = _two_octaves_ahead(integral).min(axis=1), _two_octaves_ahead(noise).max(axis=1)
    is_late_enough = SEARCH_TIMES[:count] >= earliest * (1 - 1e-9)
    is_settled = is_late_enough & (lowest_ahead >= (1 - _STEEP_FALL - noise_ahead) * values)
    # Strong transitions at high energy make a hump, whose top is flat too, and whose flank passes the limit by chance.
    falling = np.flatnonzero(np.diff(values) < 0)
    if len(falling):
        hump = falling[0]
        least_fall = min(_OVERSHOOT + 2 * noise_ahead[hump], _STEEP_FALL)
        if lowest_ahead[hump] < (1 - least_fall) * values[hump]:
            is_settled[: hump + _OCTAVE] = False
    if not is_settled.any():
        return count - 1
    return int(np.argmin(np.where(is_settled, scores, np.inf)))


def _two_octaves_ahead(values: np.ndarray) -> np.ndarray:
    """Return the values from each candidate for t* to four times that; the last value stands for later ones."""
    return sliding_window_view(np.pad(values, (0, _OCTAVE), "edge"), 2 * _OCTAVE + 1)


def smooth_plateau(integral: np.ndarray, best: int, heisenberg_time: float, size_errors: np.ndarray) -> Plateau:
    """Return the octave that starts at the index `best`, and how far the integral moves around and after that time.

    A later drift counts as far as the discrete levels and the cell's relative `size_errors` cannot explain it.
    """
    value, later = integral[best], integral[best:]
    around = integral[max(best - _OCTAVE // 2, 0) : best + _OCTAVE // 2 + 1]
    discrete_rise = error_model.DISCRETE_RISE * (SEARCH_TIMES[best:] / heisenberg_time) ** 2 * (later > value)
    explained = np.hypot(discrete_rise * later, size_errors[best:] * np.maximum(later, value))
    unexplained = np.sqrt(np.maximum((later - value) ** 2 - explained**2, 0))
    variation = float(max(np.ptp(around), unexplained.max()))
    first = float(SEARCH_TIMES[best])
    return Plateau(first, 2 * first, variation, bool(variation <= _MAX_VARIATION * value))


def find_smooth_plateau(
    integral: np.ndarray, heisenberg_time: float, size_errors: np.ndarray, earliest: float = 0.0
) -> Plateau:
    """Return the plateau of a noiseless integral whose diagonal terms have their usual size, 2t/t_H."""
    best = smooth_time_index(integral, 2 * SEARCH_TIMES / heisenberg_time, np.zeros(len(integral)), earliest)
    return smooth_plateau(integral, best, heisenberg_time, size_errors)
