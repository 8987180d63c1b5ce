"""One quantity from a second table, put into the rows of a curve."""

from typing import Any

import numpy as np

from aiida_friction.io.tabular.columns import (
    CONDUCTIVITY,
    CONDUCTIVITY_ERROR,
    COUPLING,
    HEAT_CAPACITY,
    HEAT_CAPACITY_ERROR,
)

Row = dict[str, Any]

_STATE = ("element", "screening", "ion_density_per_m3", "ti_eV", "density_g_per_cm3", "phase")
_PHONONS = ("phonon_energies_meV", "phonon_density_of_states_per_meV")
_ERROR_OF = {CONDUCTIVITY: CONDUCTIVITY_ERROR, HEAT_CAPACITY: HEAT_CAPACITY_ERROR}
# A temperature that both tables have may differ by the rounding of its unit.
_ROUNDING = 1e-7


def joined_rows(own: list[Row], other: list[Row], name: str) -> list[Row]:
    """Return rows at the T_e of both ascending curves, wherever both have values."""
    own_eV, other_eV = (np.array([row["te_eV"] for row in rows], dtype=float) for rows in (own, other))
    lowest = max(own_eV[0], other_eV[0]) * (1 - _ROUNDING)
    highest = min(own_eV[-1], other_eV[-1]) * (1 + _ROUNDING)
    next_own = np.searchsorted(own_eV, other_eV * (1 - _ROUNDING)).clip(max=len(own) - 1)
    is_shared = np.isclose(own_eV[next_own], other_eV, rtol=_ROUNDING, atol=0)
    originals = {te_eV: {"te_eV": te_eV, "species": own[0].get("species")} for te_eV in other_eV[~is_shared].tolist()}
    originals |= {row["te_eV"]: row for row in own}
    temperatures = [te_eV for te_eV in sorted(originals) if lowest <= te_eV <= highest]

    columns = {
        quantity: np.interp(temperatures, own_eV, [row[quantity] for row in own]).tolist()
        for quantity in (COUPLING, HEAT_CAPACITY, CONDUCTIVITY)
        if all(row.get(quantity) is not None for row in own)
    }
    columns[name] = np.interp(temperatures, other_eV, [row[name] for row in other]).tolist()
    common = {key: own[0].get(key) or other[0].get(key) for key in _STATE}
    common |= {key: own[0][key] for key in _PHONONS if key in own[0]}
    common["flags"] = sorted({flag for row in own + other for flag in row.get("flags") or ()})
    common[_ERROR_OF[name]] = None

    return [
        originals[te_eV] | common | {quantity: column[index] for quantity, column in columns.items()}
        for index, te_eV in enumerate(temperatures)
    ]
