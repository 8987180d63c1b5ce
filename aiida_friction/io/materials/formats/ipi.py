"""The comment line of i-PI's XYZ files, which states the cell and the units."""

import re
from dataclasses import replace

import numpy as np
from ase.cell import Cell

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.formats.frame import NUMBER, Frame
from aiida_friction.io.text import excerpt
from aiida_friction.units import BOHR_ANGSTROM

_CELL = re.compile(rf"CELL[(\[{{](abcABC|H|GENH)[)\]}}]:((?:\s*+{NUMBER})*+)")
_POSITIONS = ("positions", "x_centroid")
_LENGTHS_ANGSTROM = {
    **dict.fromkeys(("", "automatic", "atomic_unit"), BOHR_ANGSTROM),
    **{"angstrom": 1, "ase": 1, "nanometer": 10, "picometer": 0.01, "meter": 1e10},
}


def states_cell(comment: str) -> bool:
    return bool(_CELL.search(comment))


def with_cell_and_units(frame: Frame, comment: str) -> Frame:
    """Return the frame in Å, with the cell of the comment. What has no stated unit is in bohr, as it is for i-PI."""
    units = dict(re.findall(r"\b(\w++)\{(\w*+)\}", _CELL.sub("", comment)))
    cell_unit = units.pop("cell", None)
    if others := [name for name in units if name not in _POSITIONS]:
        raise FrictionError(f"i-PI has written {excerpt(others[0])}, and no positions: give its file of positions")
    position_unit = next(iter(units.values()), None)
    frame.atoms.positions *= _length_angstrom(position_unit)
    frame.atoms.cell, frame.atoms.pbc = _cell(comment) * _length_angstrom(cell_unit), True
    if None not in (cell_unit, position_unit):
        return frame
    cure = "if it is in Å, add positions{angstrom} cell{angstrom} to its comment"
    return replace(frame, warnings=[f"the i-PI file does not state all its units, so bohr is assumed: {cure}"])


def _length_angstrom(unit: str | None) -> float:
    if (unit or "").lower() not in _LENGTHS_ANGSTROM:
        raise FrictionError(f"the unit {excerpt(unit)} is unknown: let i-PI write angstrom or atomic_unit")
    return _LENGTHS_ANGSTROM[(unit or "").lower()]


def _cell(comment: str) -> np.ndarray:
    form, text = _CELL.findall(comment)[0]
    numbers = np.array(text.split(), dtype=float)
    if form == "abcABC":
        return Cell.fromcellpar(numbers[:6].reshape(6))[:]
    # The vectors are the columns of H, but the rows of GENH.
    return numbers[:9].reshape(3, 3).T if form == "H" else numbers[:9].reshape(3, 3)
