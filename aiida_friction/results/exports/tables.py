"""The tables that `read_table` reads back."""

import csv
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from aiida_friction import units
from aiida_friction.io.results import unit_of
from aiida_friction.io.tabular.columns import COLUMNS, CONDUCTIVITY, FORMULA
from aiida_friction.io.tabular.tables import TABLE_FORMAT, TABLE_FORMAT_VERSION
from aiida_friction.results.dataset import Dataset
from aiida_friction.results.exports.origin import conductivity_notes, origin_line


def _rows(dataset: Dataset) -> list[dict[str, Any]]:
    return [
        point | {"te_K": point["te_eV"] * units.EV_KELVIN, "format_version": TABLE_FORMAT_VERSION}
        for point in dataset.points
    ]


def write_csv(dataset: Dataset, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, COLUMNS, extrasaction="ignore")
        writer.writeheader()
        for row in _rows(dataset):
            cells = row | {"flags": " ".join(row.get("flags") or ())}
            writer.writerow({name: _inert(value) for name, value in cells.items()})


def _inert(value: Any) -> Any:
    """Put an apostrophe before a text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def write_json(dataset: Dataset, path: Path) -> None:
    rows = _rows(dataset)
    content = {
        "format": TABLE_FORMAT,
        "format_version": TABLE_FORMAT_VERSION,
        "results": rows,
        "warnings": dataset.warnings,
    }
    content["units"] = {name: unit_of(name) for row in rows for name in row if unit_of(name) != "1"}
    content = json.loads(json.dumps(content), parse_int=_real_if_large)
    path.write_text(json.dumps(content, indent=1), encoding="utf-8")


def _real_if_large(digits: str) -> int | float:
    """AiiDA stores a large real number as an integer, which overflows in many readers of JSON."""
    return int(digits) if abs(int(digits)) < 2**31 else float(digits)


def two_column_writer(name: str, heading: str) -> Callable[[Dataset, Path], list[str]]:
    def write(dataset: Dataset, path: Path) -> list[str]:
        table = np.column_stack([dataset.column("te_eV") * units.EV_KELVIN, dataset.column(name)])
        header = f"{origin_line(dataset, 'ion_density_per_m3')}\nT_e (K)\t{heading}"
        np.savetxt(path, table, "%.8e", "\t", header=header, encoding="utf-8")
        return conductivity_notes(dataset) if name == CONDUCTIVITY else []

    return write
