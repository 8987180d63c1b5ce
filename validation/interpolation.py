"""How well a table of the atlas can be interpolated linearly in T_e, as two-temperature codes do.

The error of an interval is estimated at its middle, as the distance between the straight line and a shape-preserving
cubic through the logarithms of all rows.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from aiida_friction.io.tabular.columns import CONDUCTIVITY, CONDUCTIVITY_ERROR, COUPLING, HEAT_CAPACITY
from aiida_friction.results.atlas import Entry

Rows = Sequence[Mapping[str, Any]]

PROMISED_ERROR = 0.02
#: An interval is split above this estimate, which leaves a margin to the promise.
TOLERANCE = 0.017
# Closer rows would only resolve noise, or the jump of C_e where a magnet loses its moment.
_LEAST_RATIO = 1.09


def interpolation_errors(rows: Rows, name: str) -> np.ndarray:
    """Return the relative error of a column in each interval between rows of ascending T_e."""
    temperatures = np.array([row["te_eV"] for row in rows])
    values = np.array([row[name] for row in rows], dtype=float)
    middles = (temperatures[1:] + temperatures[:-1]) / 2
    smooth = np.exp(PchipInterpolator(np.log(temperatures), np.log(values))(np.log(middles)))
    return np.abs(np.interp(middles, temperatures, values) / smooth - 1)


def _errors_of_coefficients(rows: Rows) -> np.ndarray:
    return np.maximum(*(interpolation_errors(rows, name) for name in (COUPLING, HEAT_CAPACITY)))


def rough_tables(entries: Sequence[Entry]) -> dict[str, tuple[float, float]]:
    """Return the range of T_e in eV in which a table misses the promise of the atlas, for each table that does."""
    ranges = {}
    for entry in entries:
        rows = entry.dataset().curve()
        rough = np.flatnonzero(_errors_of_coefficients(rows) > PROMISED_ERROR)
        if len(rough):
            ranges[entry.element] = rows[rough[0]]["te_eV"], rows[rough[-1] + 1]["te_eV"]
    return ranges


def missing_temperatures_eV(rows: Rows) -> list[float]:
    """Return a new T_e for each interval that is too wide for G or C_e, or for κ_e within its own error."""
    is_rough = _errors_of_coefficients(rows) > TOLERANCE
    if all(CONDUCTIVITY in row for row in rows):
        own_errors = np.array([row[CONDUCTIVITY_ERROR] / row[CONDUCTIVITY] for row in rows[1:]])
        is_rough |= interpolation_errors(rows, CONDUCTIVITY) > np.maximum(own_errors, TOLERANCE)
    temperatures = np.array([row["te_eV"] for row in rows])
    lower, upper = temperatures[:-1], temperatures[1:]
    # The carriers of a cold semiconductor grow exponentially, and no affordable table follows them linearly.
    has_few_carriers = np.array([row["band_gap_eV"] > 4 * row["te_eV"] for row in rows[:-1]])
    is_split = is_rough & (upper > _LEAST_RATIO * lower) & ~has_few_carriers
    return [float(f"{middle:.3g}") for middle in np.sqrt(lower * upper)[is_split]]
