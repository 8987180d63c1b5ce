"""C_e(T) in the form of LAMMPS's `fix ttm/mod`: a constant, and a quartic under a Gaussian."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from aiida_friction.errors import FrictionError
from aiida_friction.results.curves import Curve

# The widths of the Gaussian that are tried, over the hottest T_e.
_WIDTHS = np.geomspace(0.15, 2, 16)
# This many widths out, only the constant is left.
_TAIL = 7


@dataclass(frozen=True)
class DampedQuartic:
    """C = limit + Σ_n coefficients[n] xⁿ exp(−x²), with x = T/width."""

    limit: float
    coefficients: np.ndarray
    width: float

    def __call__(self, temperatures: np.ndarray) -> np.ndarray:
        return _basis(temperatures / self.width) @ np.append(self.limit, self.coefficients)


def fit_heat_capacity(curve: Curve) -> DampedQuartic:
    """Return the fit with the least greatest relative error that stays positive and bounded at every T."""
    attempts = (_fit_at_width(curve, width) for width in _WIDTHS * curve.temperatures[-1])
    fits = [attempt for attempt in attempts if attempt]
    if not fits:
        raise FrictionError(
            f"the electronic heat capacity cannot be fitted over {curve.span_text}: narrow the range with --fit-range"
        )
    return min(fits, key=lambda fit: fit[0])[1]


def _basis(reduced: np.ndarray) -> np.ndarray:
    damped_powers = np.vander(reduced, 5, increasing=True) * np.exp(-(reduced**2))[:, None]
    return np.column_stack([np.ones_like(reduced), damped_powers])


def _fit_at_width(curve: Curve, width: float) -> tuple[float, DampedQuartic] | None:
    """Return the greatest relative error and the fit, which is a linear program once the width is fixed."""
    scale = curve.values.max()
    # Kinks are where the error peaks, but a long table has no sharp ones.
    kinks = curve.temperatures[:: 1 + len(curve.temperatures) // 100]
    inside = np.union1d(curve.samples(40), kinks)
    ratios = _basis(inside / width) * (scale / curve(inside))[:, None]
    outside, floor, ceiling = _bounds_outside(curve, width)
    beyond = _basis(outside / width) * scale
    # The unknowns are the six coefficients and the error.
    error_column, no_error = np.ones((len(inside), 1)), np.zeros((len(outside), 1))
    matrix = np.block(
        [
            [ratios, -error_column],
            [-ratios, -error_column],
            [beyond / ceiling[:, None], no_error],
            [-beyond / floor[:, None], no_error],
        ]
    )
    limits = np.repeat([1, -1, 1, -1], [len(inside), len(inside), len(outside), len(outside)])
    # An error of 100 % would let C_e vanish.
    solution = linprog([0] * 6 + [1], matrix, limits, bounds=[(None, None)] * 6 + [(0, 0.9)])
    if not solution.success:
        return None
    return solution.fun, DampedQuartic(solution.x[0] * scale, solution.x[1:6] * scale, width)


def _bounds_outside(curve: Curve, width: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return T outside the curve, and bounds there: a factor 2 around a C_e that is held or goes as T."""
    coldest, hottest = curve.temperatures[[0, -1]]
    below = np.linspace(0, coldest, 30)
    above = np.geomspace(hottest, _TAIL * width, 60)
    # A floor above zero leaves room for rounding, and for a dip between two of these points.
    falling = curve.values[0] * np.maximum(below / coldest, 0.05)
    floor = np.concatenate([falling, np.full(len(above), curve.values[-1])]) / 2
    ceiling = np.concatenate([np.full(len(below), curve.values[0]), curve.values[-1] * above / hottest]) * 2
    return np.concatenate([below, above]), floor, ceiling
