"""A row of a table at an electron temperature between two of its rows."""

import bisect
import math
from collections.abc import Mapping, Sequence
from typing import Any

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.physics.two_temperature import TABLE_MARGIN


def row_at(rows: Sequence[dict[str, Any]], te_eV: float, label: str) -> dict[str, Any]:
    """Return the row at this T_e, given rows of ascending T_e. Real numbers are linear between the two nearest."""
    for row in rows:
        if math.isclose(row["te_eV"], te_eV, rel_tol=TABLE_MARGIN):
            return row
    above = bisect.bisect([row["te_eV"] for row in rows], te_eV)
    if not 0 < above < len(rows):
        lowest_K, highest_K = (units.EV_KELVIN * rows[end]["te_eV"] for end in (0, -1))
        raise FrictionError(
            f"{label} covers T_e = {lowest_K:.0f} to {highest_K:.0f} K, and not {te_eV * units.EV_KELVIN:.0f} K: "
            "choose another T_e, or compute this one with `aiida-friction sweep`"
        )
    colder, hotter = rows[above - 1], rows[above]
    share = (te_eV - colder["te_eV"]) / (hotter["te_eV"] - colder["te_eV"])
    of_both = {name: list(dict.fromkeys(colder[name] + hotter[name])) for name in ("flags", "warnings")}
    return _between(colder, hotter, share) | of_both


def _between(first: Any, second: Any, share: float) -> Any:
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return {name: _between(value, second[name], share) for name, value in first.items() if name in second}
    if isinstance(first, float) and isinstance(second, float):
        return first + share * (second - first)
    return first if share < 0.5 else second
