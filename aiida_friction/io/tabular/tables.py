"""Tables of G_ei(T_e) as CSV or JSON: ours, or what a spreadsheet, a paper or a person has made of them."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.tabular.columns import (
    COLUMNS,
    CONDUCTIVITY,
    CONDUCTIVITY_ERROR,
    COUPLING,
    HEAT_CAPACITY,
    HEAT_CAPACITY_ERROR,
)
from aiida_friction.io.tabular.delimited import TextTable, read_delimited, read_number
from aiida_friction.io.tabular.json_table import read_json_rows
from aiida_friction.io.tabular.unit_expressions import conversion
from aiida_friction.io.text import excerpt, read_text

__all__ = [
    "COLUMNS",
    "TABLE_FORMAT",
    "TABLE_FORMAT_VERSION",
    "read_conductivities",
    "read_heat_capacities",
    "read_table",
]

TABLE_FORMAT = "aiida-friction-table"
TABLE_FORMAT_VERSION = 1


class _Range(NamedTuple):
    """Where the largest value of a column lies in any matter; outside it, the unit is not the stated one."""

    unit: str
    lowest: float
    highest: float


_RANGES = {
    "te_K": _Range("K", 10, 1.2e8),
    "te_eV": _Range("eV", 1e-4, 1e4),
    COUPLING: _Range("W/m3/K", 1e9, 1e28),
    HEAT_CAPACITY: _Range("J/m3/K", 200, 2e10),
    CONDUCTIVITY: _Range("W/m/K", 1e-3, 1e10),
    "ion_density_per_m3": _Range("1/m3", 1e20, 1e35),
}
_NEVER_NEGATIVE = (
    *("te_K", "te_eV", "ti_eV", "density_g_per_cm3", "ion_density_per_m3"),
    *("coupling_error_W_per_m3K", "friction_error_per_fs", HEAT_CAPACITY_ERROR, "chemical_potential_error_eV"),
    *("electrical_conductivity_S_per_m", "electrical_conductivity_error_S_per_m", CONDUCTIVITY, CONDUCTIVITY_ERROR),
)
_SYMBOLS = {COUPLING: "G_ei", HEAT_CAPACITY: "C_e", CONDUCTIVITY: "κ_e"}
_HEADINGS = {COUPLING: "G (10^17 W/m^3/K)", HEAT_CAPACITY: "C_e (10^5 J/m^3/K)", CONDUCTIVITY: "kappa_e (W/m/K)"}
_ORIGIN = re.compile(r"#\s*aiida-friction \d[^,\s]*(.*)")
_STATED_UNIT = re.compile(
    r"(?:\bin\b|\bof\b|[(\[:])\s*+(?=([x×*]?\s*(?:10?(?:\.0*)?[\^*eE⁰¹²³⁴⁵⁶⁷⁸⁹⁻]|1000)[^,;]{0,40}))"
)


def read_table(path: str | Path) -> list[dict[str, Any]]:
    """Return the rows under the names of `COLUMNS`; each has at least `te_eV` and `coupling_W_per_m3K`."""
    return _read(path, COUPLING)


def read_heat_capacities(path: str | Path) -> list[dict[str, Any]]:
    """Return the rows of a table of C_e; each has at least `te_eV` and `electron_heat_capacity_J_per_m3K`."""
    return _read(path, HEAT_CAPACITY)


def read_conductivities(path: str | Path) -> list[dict[str, Any]]:
    """Return the rows of a table of κ_e; each has at least `te_eV` and `thermal_conductivity_W_per_mK`."""
    return _read(path, CONDUCTIVITY)


def _read(path: str | Path, needed: str) -> list[dict[str, Any]]:
    text = read_text(path)
    if re.match(r"\s*(\{|\[\s*[{\]])", text):
        table = TextTable(read_json_rows(text, path), [], {})
    elif found := read_delimited(text, needed, path):
        table = found
    elif needed == COUPLING and read_delimited(text, HEAT_CAPACITY, path):
        raise FrictionError(
            f"{path} has the heat capacity C_e but no coupling G_ei: give a table of G_ei as the source, and this one "
            "to `relax --heat-capacity`"
        )
    elif needed == COUPLING and read_delimited(text, CONDUCTIVITY, path):
        raise FrictionError(
            f"{path} has the thermal conductivity κ_e but no coupling G_ei: give a table of G_ei as the source, and "
            "this one to `export --conductivity`"
        )
    else:
        raise FrictionError(
            f"{path} has no header with te_eV (or te_K) and {needed}: name the columns so, "
            f"or with their units, like T_e (K) and {_HEADINGS[needed]}"
        )
    if not table.rows:
        raise FrictionError(f"{path} has no rows: export the table again")
    for place, row in table.rows.items():
        _check_row(row, needed, place, path)
    origin = _stated_origin(table.comments, path)
    rows = [(origin or {}) | row for row in table.rows.values()]
    # Our own results are what they are, even in a cold insulator.
    if origin is None and not all(row.get("friction_per_fs") is not None for row in rows):
        _require_stated_units(table, path)
    for row in rows:
        if row.get("te_eV") is None:
            row["te_eV"] = row["te_K"] / units.EV_KELVIN
    return rows


def _check_row(row: dict[str, Any], needed: str, place: str, path: str | Path) -> None:
    if (row.get("format_version") or 1) > TABLE_FORMAT_VERSION:
        raise FrictionError(f"{path} has a newer format: upgrade aiida-friction")
    if row.get(needed) is None or (row.get("te_eV") is None and row.get("te_K") is None):
        raise FrictionError(f"{place} lacks T_e or {_SYMBOLS[needed]}: fill in te_eV (or te_K) and {needed}")
    for name in _NEVER_NEGATIVE:
        if (row.get(name) or 0) < 0:
            raise FrictionError(f"{place}: {name} is {row[name]:g}: write a value that is not negative")


def _stated_origin(comments: list[str], path: str | Path) -> dict[str, Any] | None:
    """Return what the first line of our two-column exports says of all rows, or None for any other table."""
    match = next(filter(None, map(_ORIGIN.match, comments)), None)
    if match is None:
        return None
    parts = [part.split() for part in re.split("[,;]", match[1]) if part.strip(' \t"')]
    origin: dict[str, Any] = {"flags": [words[-1] for words in parts if words[0] in ("WARNING", "NOTE")]}
    nodes = [words[-1] for words in parts if words[0] == "node"]
    if len(nodes) == 1:
        origin["uuid"] = nodes[0]
    for first, *others in parts:
        if first in ("density_g_per_cm3", "ion_density_per_m3", "ti_eV") and others:
            origin[first] = read_number(first, others[0], f"the first line of {path}")
        elif not others:
            origin["screening" if first.islower() else "element"] = first
    return origin


def _require_stated_units(table: TextTable, path: str | Path) -> None:
    """Refuse a column that is scaled by a power of ten which its heading does not state."""
    for name, (unit, lowest, highest) in _RANGES.items():
        largest = max(abs(row.get(name) or 0) for row in table.rows.values())
        if not largest:
            continue
        cure = f"write its values in {unit}, or its unit in the header, like G (10^17 W/m^3/K) or T_e (10^4 K)"
        for text, factor in _scaled_units(table.comments, unit):
            # If not, the comment tells what the values were before someone converted them.
            could_apply = lowest <= largest * factor <= highest
            if could_apply and factor != table.factors.get(name) and (name != "te_eV" or "eV" in text):
                raise FrictionError(f"a comment in {path} gives {name} the units {excerpt(text)}: {cure}")
        if not lowest <= largest <= highest:
            raise FrictionError(f"{name} in {path} goes up to {largest:.3g}, which cannot be in those units: {cure}")


def _scaled_units(comments: list[str], wanted: str) -> list[tuple[str, float]]:
    """Return the multiples of a unit that the comments name, as in `in 1e17 W/m3/K`, and their factors."""
    found = []
    for start in (match[1] for comment in comments for match in _STATED_UNIT.finditer(comment)):
        ends = [end.start() for end in re.finditer(r"[\s)\]]|\.?$", start)]
        readings = ((start[:end], conversion(start[:end], wanted)) for end in reversed(ends))
        found += [(text, factor) for text, factor in readings if factor and factor != 1][:1]
    return found
