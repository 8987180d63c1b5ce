"""The result of the friction program and its HDF5 file. docs/reference/results.md lists the names."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from aiida_friction import __version__
from aiida_friction.errors import FrictionError
from aiida_friction.settings import JELLIUM_SCREENINGS

FORMAT_NAME = "aiida-friction-result"
FORMAT_VERSION = 1

# Longer suffixes stand before those that they end in.
_UNIT_OF_SUFFIX = {
    "_W_per_m3K": "W m^-3 K^-1",
    "_J_per_m3K": "J m^-3 K^-1",
    "_W_per_mK": "W m^-1 K^-1",
    "_S_per_m": "S m^-1",
    "_ohm_m": "ohm m",
    "_muB_per_atom": "Bohr magnetons per atom",
    "_per_meV": "meV^-1",
    "_meV2": "meV^2",
    "_meV": "meV",
    "_Ha_per_bohr": "Ha bohr^-1",
    "_g_per_cm3": "g cm^-3",
    "_per_angstrom": "angstrom^-1",
    "_per_bohr": "bohr^-1",
    "_per_fs2": "fs^-2",
    "_per_fs": "fs^-1",
    "_per_eV": "eV^-1",
    "_per_m3": "m^-3",
    "_angstrom": "angstrom",
    "_bohr": "bohr",
    "_amu": "amu",
    "_fs": "fs",
    "_eV": "eV",
    "_Ry": "Ry",
    "_MB": "MB",
    "_K": "K",
}


@dataclass
class Record:
    """Named JSON values and arrays. Every name ends in its unit."""

    values: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def update(self, other: "Record") -> None:
        """Add the entries of another record."""
        self.values.update(other.values)
        self.arrays.update(other.arrays)


@dataclass
class FrictionReport:
    """All that one run of the friction program gives: one result for each screening and T_e."""

    system: Record
    results: list[Record]
    warnings: list[str]
    settings: dict[str, Any]
    program_version: str = __version__

    def to_json(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {"results": [result.values for result in self.results], "warnings": self.warnings}


def uses_paw_formula(system: Mapping[str, Any], result: Mapping[str, Any]) -> bool:
    return "sphere_radius_bohr" in system and result["screening"] in JELLIUM_SCREENINGS


def unit_of(name: str) -> str:
    """Return the unit that a name ends in, or "1"."""
    return next((unit for suffix, unit in _UNIT_OF_SUFFIX.items() if name.endswith(suffix)), "1")


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block has succeeded."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as folder:
        partial = Path(folder) / path.name
        yield partial
        with partial.open("rb+") as stream:
            os.fsync(stream.fileno())
        partial.replace(path)


def write_report(report: FrictionReport, path: str | Path) -> None:
    """Write the result file; an earlier file at `path` survives any failure."""
    import h5py  # only runs that write a file pay for the import

    try:
        with atomic_path(Path(path)) as partial, h5py.File(partial, "w") as file:
            file.attrs.update(format=FORMAT_NAME, format_version=FORMAT_VERSION, program_version=report.program_version)
            file["warnings"] = json.dumps(report.warnings)
            file["settings"] = json.dumps(report.settings)
            _write_record(file.create_group("system"), report.system)
            for index, result in enumerate(report.results):
                _write_record(file.create_group(f"results/{index}"), result)
    except OSError as error:
        raise FrictionError(f"cannot write {path} ({error.strerror or error}): choose another output path") from error


def read_report(source: str | Path | IO[bytes]) -> FrictionReport:
    """Read a result file from a path or an open binary stream."""
    import h5py

    try:
        with h5py.File(source, "r") as file:
            if file.attrs.get("format") != FORMAT_NAME:
                raise FrictionError(f"{source} is not a result file: give one written by `aiida-friction compute`")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise FrictionError(f"{source} has format {file.attrs['format_version']}: upgrade aiida-friction")
            return FrictionReport(
                system=_read_record(file["system"]),
                results=[_read_record(file[f"results/{index}"]) for index in range(len(file["results"]))],
                warnings=json.loads(file["warnings"][()]),
                settings=json.loads(file["settings"][()]),
                program_version=str(file.attrs["program_version"]),
            )
    except (OSError, KeyError) as error:
        raise FrictionError(
            f"{source} is missing, truncated or not a result file: check the path, or compute it again"
        ) from error


def _write_record(group: Any, record: Record) -> None:
    group["values"] = json.dumps(record.values, allow_nan=False)
    group["values"].attrs["units"] = json.dumps({name: unit_of(name) for name in record.values})
    # Numbers stand as attributes too, for HDF5 viewers and other languages.
    group.attrs.update({name: value for name, value in record.values.items() if isinstance(value, str | int | float)})
    for name, array in record.arrays.items():
        group.create_dataset(name, data=array).attrs["units"] = unit_of(name)


def _read_record(group: Any) -> Record:
    return Record(json.loads(group["values"][()]), {name: group[name][()] for name in group if name != "values"})
