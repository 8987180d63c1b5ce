"""Tables of G_ei(T_e) as CSV or JSON: ours, or what a spreadsheet or a person has made of them."""

import csv
import json
import math
import re
from pathlib import Path
from typing import Any

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.text import plain_key, read_text

TABLE_FORMAT = "aiida-friction-table"
TABLE_FORMAT_VERSION = 1
#: The columns of an exported table. Later versions may append more.
COLUMNS = (
    *("element", "density_g_per_cm3", "ion_density_per_m3", "ti_eV", "te_eV", "te_K", "screening"),
    *("friction_per_fs", "friction_error_per_fs", "coupling_W_per_m3K", "coupling_error_W_per_m3K"),
    *("electron_heat_capacity_J_per_m3K", "chemical_potential_eV", "flags", "uuid", "format_version"),
)
_TEXT_COLUMNS = ("element", "screening", "flags", "uuid")


def read_table(path: str | Path) -> list[dict[str, Any]]:
    """Return the rows under the names of `COLUMNS`; each has at least `te_eV` and `coupling_W_per_m3K`."""
    text = read_text(path)
    rows = _json_rows(text, path) if text.lstrip().startswith("{") else _csv_rows(text, path)
    if not rows:
        raise FrictionError(f"{path} has no rows: export the table again")
    for place, row in enumerate(rows, 1):
        if (row.get("format_version") or 1) > TABLE_FORMAT_VERSION:
            raise FrictionError(f"{path} has a newer format: upgrade aiida-friction")
        if row.get("te_eV") is None and row.get("te_K") is not None:
            row["te_eV"] = row["te_K"] / units.EV_KELVIN
        if not all(isinstance(row.get(name), int | float) for name in ("te_eV", "coupling_W_per_m3K")):
            raise FrictionError(
                f"row {place} of {path} lacks T_e or G_ei: fill in te_eV (or te_K) and coupling_W_per_m3K"
            )
    return rows


def _json_rows(text: str, path: str | Path) -> list[dict[str, Any]]:
    try:
        content = json.loads(text)
        return [{"format_version": content.get("format_version"), **row} for row in content["results"]]
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise FrictionError(f"{path} is no JSON table of results ({error}): export it again") from error


def _csv_rows(text: str, path: str | Path) -> list[dict[str, Any]]:
    lines = text.split("\n")
    start = next((index for index, line in enumerate(lines) if "coupling_w_per_m3k" in plain_key(line)), None)
    if start is None:
        raise FrictionError(f"{path} has no header with te_eV (or te_K) and coupling_W_per_m3K: name the columns so")
    lines[start] = lines[start].lstrip("# ")
    separator = max(",;\t|", key=lines[start].count) if re.search(r"[,;\t|]", lines[start]) else " "
    known = {name.lower(): name for name in COLUMNS}
    header, rows = None, []
    for number, line in enumerate(lines[start:], start + 1):
        line = line.strip() if separator == " " else line
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
        if header is None:
            header = [known.get(plain_key(cell)) for cell in cells]
            if any(name and header.count(name) > 1 for name in header):
                raise FrictionError(f"the header of {path} names a column twice: keep one")
        elif any(cells) and not cells[0].startswith("#") and [known.get(plain_key(cell)) for cell in cells] != header:
            needed = max(place for place, name in enumerate(header) if name) + 1
            if any(cells[len(header) :]) or len(cells) < needed:
                raise FrictionError(
                    f"line {number} of {path} has {len(cells)} cells for {len(header)} columns: check its separators"
                )
            where = f"line {number} of {path}"
            rows.append({name: _value(name, cell, where) for name, cell in zip(header, cells, strict=False) if name})
    return rows


def _value(name: str, cell: str, where: str) -> Any:
    if name in _TEXT_COLUMNS:
        return cell.split() if name == "flags" else (cell.lower() if name == "screening" else cell) or None
    if not cell:
        return None
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell):
        raise FrictionError(f"{where}: the comma in {cell!r} may mark decimals or thousands: write it with a point")
    try:
        value = float(cell.replace("−", "-").replace(",", ".").lower().replace("d", "e"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise FrictionError(f"{where}: {name} is {cell!r}: write a plain number in the unit of the column's name")
    return value
