"""LAMMPS text dumps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.units import fs

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.formats.frame import Frame, Lines, number_table
from aiida_friction.io.text import excerpt
from aiida_friction.units import AMU_GRAM, ATOMIC_TIME_FS, BOHR_ANGSTROM


class _Units(NamedTuple):
    length_angstrom: float
    mass_amu: float
    velocity_angstrom_per_fs: float


_UNIT_STYLES = {
    "metal": _Units(1, 1, 1e-3),
    "real": _Units(1, 1, 1),
    "si": _Units(1e10, 1e3 / AMU_GRAM, 1e-5),
    "cgs": _Units(1e8, 1 / AMU_GRAM, 1e-7),
    # This style's unit of time is that of a system with bohr, Hartree and amu.
    "electron": _Units(BOHR_ANGSTROM, 1, BOHR_ANGSTROM / (ATOMIC_TIME_FS * 42.695298)),
    "micro": _Units(1e4, 1e-12 / AMU_GRAM, 1e-5),
    "nano": _Units(10, 1e-18 / AMU_GRAM, 1e-5),
}
# The endings of x, y and z: plain, scaled, unwrapped, or both.
_POSITION_ENDINGS = ("", "s", "u", "su")


class _Box(NamedTuple):
    cell: np.ndarray
    origin: np.ndarray
    periodic: list[bool]


def read_dump(lines: Lines) -> Iterator[Frame]:
    """Yield the frames. Only the first states its units, and one that does not is in metal units."""
    units, timestep, count, box = _UNIT_STYLES["metal"], None, None, None
    while lines.has_more():
        line = lines.next()
        match line.split():
            case ["ITEM:", "UNITS"]:
                units = _units(lines.next().strip())
            case ["ITEM:", "TIME"]:
                lines.next()
            case ["ITEM:", "TIMESTEP"]:
                timestep = int(lines.next().split()[0])
            case ["ITEM:", "NUMBER", "OF", "ATOMS"]:
                count = int(lines.next())
            case ["ITEM:", "BOX", "BOUNDS", *keywords]:
                box = _box(keywords, lines.take(3))
            case ["ITEM:", "ATOMS", *names] if box and count is not None:
                frame = _frame(_columns(names, lines.take(count)), box, units)
                frame.atoms.info["timestep"] = timestep
                yield frame
                count = None
            case _:
                raise ValueError(f"{excerpt(line)} is out of place")


def _units(style: str) -> _Units:
    if style.lower() not in _UNIT_STYLES:
        raise FrictionError(
            f"the LAMMPS units {excerpt(style)} define no unit of length: dump in one of {', '.join(_UNIT_STYLES)}"
        )
    return _UNIT_STYLES[style.lower()]


def _box(keywords: list[str], rows: list[str]) -> _Box:
    periodic = [word == "pp" for word in keywords if len(word) == 2 and set(word) <= set("pfsm")] or [True] * 3
    if "abc" in keywords:
        vectors = number_table(rows, 4)
        return _Box(vectors[:, :3], vectors[:, 3], periodic)
    tilt_names = [word for word in keywords if word in ("xy", "xz", "yz")]
    bounds = number_table(rows, 3 if tilt_names else 2)
    tilts = dict(zip(tilt_names, bounds[:, -1], strict=False))
    xy, xz, yz = (tilts.get(name, 0.0) for name in ("xy", "xz", "yz"))
    # The bounds are those of the upright box that encloses the tilted one.
    origin = bounds[:, 0] - [min(xy, 0) + min(xz, 0), min(yz, 0), 0]
    x, y, z = bounds[:, 1] - bounds[:, 0] - [abs(xy) + abs(xz), abs(yz), 0]
    return _Box(np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]]), origin, periodic)


def _columns(names: list[str], rows: list[str]) -> dict[str, np.ndarray]:
    """Return the words under each name, in the order of the atoms' ids."""
    words = [row.split() for row in rows]
    if any(len(row) != len(names) for row in words):
        raise ValueError(f"the line of an atom does not have the {len(names)} values that ITEM: ATOMS names")
    table = np.array(words, dtype=object).reshape(len(rows), len(names))
    if "id" in names:
        table = table[np.argsort(table[:, names.index("id")].astype(int), kind="stable")]
    return dict(zip(names, table.T, strict=True))


def _vectors(columns: dict[str, np.ndarray], pattern: str) -> np.ndarray | None:
    names = [pattern.format(axis) for axis in "xyz"]
    return np.array([columns[name] for name in names], dtype=float).T if set(names) <= set(columns) else None


def _frame(columns: dict[str, np.ndarray], box: _Box, units: _Units) -> Frame:
    for ending in _POSITION_ENDINGS:
        if (positions := _vectors(columns, "{}" + ending)) is not None:
            break
    else:
        raise FrictionError("the atoms have no positions: dump the columns x y z")
    if "s" in ending:
        positions = positions @ box.cell
    length = units.length_angstrom
    atoms = Atoms(positions=positions * length, cell=box.cell * length, celldisp=box.origin * length, pbc=box.periodic)
    labels, types = columns.get("element"), columns.get("type")
    if types is not None and not all(word.isdecimal() for word in types):
        # The types are labels, as `labelmap` gives them.
        labels, types = types if labels is None else labels, None
    if types is not None:
        atoms.new_array("type", types.astype(int))
    velocities = _vectors(columns, "v{}")
    return Frame(
        atoms,
        labels=None if labels is None else labels.tolist(),
        types=None if types is None else atoms.arrays["type"].tolist(),
        masses_amu=(columns["mass"].astype(float) * units.mass_amu).tolist() if "mass" in columns else None,
        velocities=None if velocities is None else velocities * units.velocity_angstrom_per_fs / fs,
    )
