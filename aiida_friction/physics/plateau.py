"""Finds where the running integral of g(t) is flat."""

from dataclasses import dataclass

import numpy as np

from aiida_friction.units import ATOMIC_TIME_FS

STEPS_PER_OCTAVE = 16
#: The times at which the running integral is examined, from 0.008 to 11.3 fs.
SEARCH_TIMES = 2.0 ** (np.arange(-7 * STEPS_PER_OCTAVE, 3.5 * STEPS_PER_OCTAVE + 1) / STEPS_PER_OCTAVE) / ATOMIC_TIME_FS


@dataclass(frozen=True)
class Plateau:
    """A window of time, how much the integral varies in and around it, and whether that deserves the name."""

    first: float
    last: float
    variation: float
    found: bool

    @property
    def centre(self) -> float:
        return (self.first + self.last) / 2


def find_plateau(integral: np.ndarray, heisenberg_time: float) -> Plateau:
    """Return the flattest octave of the running integral, given at `SEARCH_TIMES`."""
    best = None
    for start in range(len(SEARCH_TIMES) - STEPS_PER_OCTAVE):
        window = integral[start : start + STEPS_PER_OCTAVE + 1]
        if best and SEARCH_TIMES[start + STEPS_PER_OCTAVE] > heisenberg_time / 6:
            break
        spread = window.std() / max(window.mean(), 1e-300)
        if not best or spread < best[0]:
            best = (spread, start, window.std())
    assert best
    return Plateau(SEARCH_TIMES[best[1]], 2 * SEARCH_TIMES[best[1]], float(best[2]), bool(best[0] < 0.1))
