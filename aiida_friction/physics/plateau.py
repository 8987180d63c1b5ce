"""Chooses the time t* at which the running integral of the force autocorrelation function g(t) is evaluated.

    Γ(t) = ∫₀^t g(s) ds

In an infinite system Γ(t) tends to the friction rate, by Eq. (40) of Simoni and Daligault. In a finite cell it has at
best a plateau, after g has decayed and before the discreteness of the spectrum shows at the Heisenberg time t_H. The
approximation is to take the value on that plateau for the limit. Simoni and Daligault choose t* by inspection, and the
automatic rules here are our own.

The default estimator replaces the sharp upper limit by a Gaussian window. Its t* minimises

    (change of Γ(t) within an octave)² + (half of the diagonal terms n = m)² + (noise of the matrix elements)²

relative to Γ(t)², where an octave is a factor of two in time. The diagonal (intraband) terms grow as about 2t/t_H, and
so measure how discrete the spectrum is. All three terms are measured in the run. No constant of the error model enters,
so Γ does not depend on one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aiida_friction.physics import error_model
from aiida_friction.units import ATOMIC_TIME_FS

# The number of `SEARCH_TIMES` within a factor of two in time.
_OCTAVE = 16
#: The times at which the running integral is examined, from 0.002 to 11.3 fs.
SEARCH_TIMES = 2.0 ** (np.arange(-9 * _OCTAVE, 3.5 * _OCTAVE + 1) / _OCTAVE) / ATOMIC_TIME_FS
#: The centres of the candidate windows of `find_plateau`. Each is an octave long, and is followed by another octave.
WINDOW_CENTRES = 1.5 * SEARCH_TIMES[: -2 * _OCTAVE]
#: The earliest t* with a d band. An earlier one gives an energy window too wide to resolve the transitions within it.
D_BAND_TIME = 1 / ATOMIC_TIME_FS
# The integral has a plateau if it varies by no more than this fraction of its value.
_MAX_VARIATION = 0.15
# A window of `find_plateau` starts no earlier than this many decay times of g(t).
_DECAY_TIMES = 4
# The integral overshoots if, within two octaves of its first maximum, it falls by this fraction plus twice its noise.
_OVERSHOOT = 0.03
# The integral has not yet settled if it falls by this fraction plus its noise within the next two octaves.
_STEEP_FALL = 0.25


@dataclass(frozen=True)
class Plateau:
    """A window of time, the variation of the integral around it, and whether that is small enough for a plateau."""

    first: float
    last: float
    variation: float
    found: bool

    @property
    def centre(self) -> float:
        return (self.first + self.last) / 2


def find_plateau(integral: np.ndarray, initial: float, size_errors: np.ndarray) -> Plateau:
    """Return the window in which, together with the following octave, the running integral is flattest.

    `integral` is Γ(t) with a sharp upper limit at `SEARCH_TIMES`, and `initial` is g(0). `size_errors` are the relative
    finite-size errors t/t_H at `WINDOW_CENTRES`. They grow with time, and so favour the earliest flat window.
    """
    two_octaves = sliding_window_view(integral, 2 * _OCTAVE + 1)
    window_means = two_octaves[:, : _OCTAVE + 1].mean(axis=1)
    deviations = two_octaves - window_means[:, None]
    variations = np.sqrt((deviations**2).mean(axis=1))
    relative_variations = _relative_to(variations, window_means)

    # The integral is also flat on top of its first overshoot, where g(t) has not decayed yet. The decay time of g is
    # estimated as the largest integral so far over g(0).
    largest_so_far = np.maximum.accumulate(integral)
    has_decayed = SEARCH_TIMES * initial >= _DECAY_TIMES * largest_so_far
    has_decayed = has_decayed[: len(window_means)]
    # The last window is always allowed, so that there is a result.
    has_decayed[-1] = True

    is_flat = has_decayed & (relative_variations <= _MAX_VARIATION)
    is_candidate = is_flat if is_flat.any() else has_decayed
    scores = np.minimum(np.hypot(relative_variations, size_errors), 1e6)
    best = _index_of_lowest(scores, is_candidate)
    first = float(SEARCH_TIMES[best])
    return Plateau(first, 2 * first, variation=float(variations[best]), found=bool(is_flat[best]))


def smooth_time_index(integral: np.ndarray, diagonal: np.ndarray, noise: np.ndarray, earliest: float = 0.0) -> int:
    """Return the index of t* in `SEARCH_TIMES`, given the integral under a Gaussian window at each of those times.

    `diagonal` is the fraction of the integral that the diagonal terms n = m make up, and `noise` is the relative
    standard error of the integral. t* is no earlier than `earliest`.
    """
    count = len(integral) - _OCTAVE
    values = integral[:count]
    padded = np.pad(integral, (_OCTAVE // 2, 0))
    octaves_around = sliding_window_view(padded, _OCTAVE + 1)[:count]
    relative_changes = _relative_to(np.ptp(octaves_around, axis=1), values)
    cell_errors = np.hypot(diagonal / 2, noise)[:count]
    scores = np.minimum(np.hypot(relative_changes, cell_errors), 1e30)

    lowest_ahead = _two_octaves_ahead(integral).min(axis=1)
    noise_ahead = _two_octaves_ahead(noise).max(axis=1)
    is_late_enough = SEARCH_TIMES[:count] >= earliest * (1 - 1e-9)
    has_settled = lowest_ahead >= (1 - _STEEP_FALL - noise_ahead) * values
    is_candidate = is_late_enough & has_settled

    # Strong transitions at high energy make the integral overshoot. The top of that maximum is flat too, but it is no
    # plateau, so all times up to an octave after it are excluded.
    falling = np.flatnonzero(np.diff(values) < 0)
    if len(falling):
        first_maximum = falling[0]
        significant_fall = min(_OVERSHOOT + 2 * noise_ahead[first_maximum], _STEEP_FALL)
        overshoots = lowest_ahead[first_maximum] < (1 - significant_fall) * values[first_maximum]
        if overshoots:
            is_candidate[: first_maximum + _OCTAVE] = False
    if not is_candidate.any():
        return count - 1
    return _index_of_lowest(scores, is_candidate)


def _relative_to(changes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the changes divided by the values, and infinity where a value is not positive."""
    return np.divide(changes, values, out=np.full(len(values), np.inf), where=values > 0)


def _index_of_lowest(scores: np.ndarray, is_candidate: np.ndarray) -> int:
    return int(np.argmin(np.where(is_candidate, scores, np.inf)))


def _two_octaves_ahead(values: np.ndarray) -> np.ndarray:
    """Return the values from each candidate t* to 4t*. Beyond the end of `SEARCH_TIMES`, the last value is repeated."""
    padded = np.pad(values, (0, _OCTAVE), "edge")
    return sliding_window_view(padded, 2 * _OCTAVE + 1)


def smooth_plateau(integral: np.ndarray, best: int, heisenberg_time: float, size_errors: np.ndarray) -> Plateau:
    """Return the octave that starts at the index `best`, with the variation of the integral around and after that time.

    A drift at later times counts only as far as the discreteness of the spectrum and the relative `size_errors` of the
    cell cannot explain it.
    """
    value, later = integral[best], integral[best:]
    half_octave = _OCTAVE // 2
    octave_around = integral[max(best - half_octave, 0) : best + half_octave + 1]

    # A discrete spectrum can only raise the integral, whereas the errors of the cell have either sign.
    has_risen = later > value
    relative_rise = error_model.DISCRETE_RISE * (SEARCH_TIMES[best:] / heisenberg_time) ** 2 * has_risen
    cell_errors = size_errors[best:] * np.maximum(later, value)
    explained_drift = np.hypot(relative_rise * later, cell_errors)
    drift = later - value
    unexplained_drift = np.sqrt(np.maximum(drift**2 - explained_drift**2, 0))

    variation = float(max(np.ptp(octave_around), unexplained_drift.max()))
    first = float(SEARCH_TIMES[best])
    return Plateau(first, 2 * first, variation, found=bool(variation <= _MAX_VARIATION * value))
