"""Embedded-atom potentials in the DYNAMO and LAMMPS formats: funcfl, setfl, Finnis-Sinclair and ADP.

The content tells the form. A file is taken only if its tables account for all of its numbers.
"""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase.data import chemical_symbols

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.species import name_in_label
from aiida_friction.io.text import brief, excerpt, read_text

#: ASE's names, which are also the usual endings of the files.
FUNCFL, SETFL, FINNIS_SINCLAIR, ADP = "eam", "alloy", "fs", "adp"
# Hartree times bohr in eV Å, rounded as in DYNAMO, with which the funcfl files were fitted.
_DYNAMO_HARTREE_BOHR = 27.2 * 0.529
_FEWEST_POINTS = 4


@dataclass(frozen=True, eq=False)
class EamTables:
    """The functions of a potential in eV and Å, on even grids from zero. Their leading axes run over `elements`."""

    form: str
    elements: tuple[str, ...]
    density_step: float
    distance_step: float
    cutoff: float
    #: F(ρ) of each element.
    embedding: np.ndarray
    #: ρ(r) that an atom of the first element gives at an atom of the second.
    densities: np.ndarray
    #: r φ(r) of each pair.
    pair_energies: np.ndarray
    #: The dipole function u(r) and the quadrupole function w(r) of each pair, in an ADP file.
    angular: np.ndarray | None = None


class _Grid(NamedTuple):
    densities: int
    density_step: float
    distances: int
    distance_step: float
    cutoff: float


class _Numbers:
    """The words below the header. With `by_lines`, a table drops what is left of its last line, as in LAMMPS."""

    def __init__(self, rows: list[list[str]], by_lines: bool) -> None:
        self._rows, self._by_lines, self._left = iter(rows), by_lines, list[str]()

    def skip_element_line(self) -> None:
        row = next(self._rows, [])
        # It has the atomic number, the mass, and mostly the lattice constant and the lattice.
        if self._left or not (2 <= len(row) <= 5 and re.fullmatch(r"\d+\.?0*", row[0])):
            raise ValueError("no line starts an element")

    def table(self, count: int) -> np.ndarray:
        words = self._left
        while len(words) < count:
            if (row := next(self._rows, None)) is None:
                raise ValueError("it ends within a table")
            words += row
        self._left = [] if self._by_lines else words[count:]
        return np.array(words[:count], dtype=float)

    def require_end(self) -> None:
        if self._left or any(_is_number(row[0]) for row in self._rows):
            raise ValueError("numbers are left over")


def read_eam(path: str | Path, name: str | None = None) -> EamTables:
    """Return the tables of a file, which messages call `name`."""
    name = name or str(path)
    lines = read_text(path).split("\n")
    is_funcfl = len(lines) > 3 and _grid(lines[2]) is not None and _grid("".join(lines[4:5])) is None
    header_lines = 3 if is_funcfl else 5
    grid = _grid("".join(lines[header_lines - 1 : header_lines]))
    if grid is None:
        raise FrictionError(
            f"{name} is not an EAM file: its third line (funcfl) or its fifth (setfl) must have Nrho, drho, Nr, dr "
            "and cutoff"
        )
    if not is_funcfl and _is_number("".join(lines[4].split()[5:6])):
        raise FrictionError(f"{name} is of the form eam/he, which is not supported: give an eam/alloy or eam/fs file")
    if stated := re.search(r"UNITS:\s*(?!metal)(\w+)", lines[0]):
        raise FrictionError(f"{name} is in the units {excerpt(stated[1])}: give a file in eV and Å, the units `metal`")
    elements = _funcfl_element(lines[1], name) if is_funcfl else _setfl_elements(lines[3], name)
    body = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", "\n".join(lines[header_lines:]))
    rows = [words for line in body.split("\n") if (words := line.partition("#")[0].split())]
    forms = (FUNCFL,) if is_funcfl else (SETFL, FINNIS_SINCLAIR, ADP)
    for by_lines in (False, True):
        for form in forms:
            try:
                tables = _tables(form, elements, grid, _Numbers(rows, by_lines))
            except ValueError:
                continue
            _require_finite(tables, name)
            return tables
    raise FrictionError(_miscount(name, forms[0], len(elements), grid, rows))


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?(nan|inf)", word[:50], re.IGNORECASE))


def _grid(line: str) -> _Grid | None:
    words = line.lower().replace("d", "e").split()[:5]
    if len(words) < 5 or not all(map(_is_number, words)):
        return None
    densities, density_step, distances, distance_step, cutoff = numbers = [float(word) for word in words]
    are_counts = all(count.is_integer() and count >= _FEWEST_POINTS for count in (densities, distances))
    if not (are_counts and all(0 < number < math.inf for number in numbers)):
        return None
    return _Grid(int(densities), density_step, int(distances), distance_step, cutoff)


def _funcfl_element(line: str, name: str) -> tuple[str, ...]:
    number = "".join(line.split()[:1])
    if number not in map(str, range(1, len(chemical_symbols))):
        raise FrictionError(f"the second line of {name} names no element: start it with the atomic number")
    return (chemical_symbols[int(number)],)


def _setfl_elements(line: str, name: str) -> tuple[str, ...]:
    count, *labels = line.partition("#")[0].split() or [""]
    if not labels or count != str(len(labels)):
        raise FrictionError(f"the fourth line of {name} is {excerpt(brief(line))}: list the elements, as in 2 Ni Al")
    return tuple(name_in_label(label) or label for label in labels)


def _tables(form: str, elements: tuple[str, ...], grid: _Grid, numbers: _Numbers) -> EamTables:
    count, angular = len(elements), None

    def of_pairs() -> np.ndarray:
        lower = {
            (first, second): numbers.table(grid.distances) for first in range(count) for second in range(first + 1)
        }
        return np.array([[lower[max(one, other), min(one, other)] for one in range(count)] for other in range(count)])

    if form == FUNCFL:
        embedding, charges, density = (numbers.table(size) for size in (grid.densities, *[grid.distances] * 2))
        functions = embedding[None], density[None, None], _DYNAMO_HARTREE_BOHR * charges[None, None] ** 2
    else:
        embeddings, densities = [], []
        for _ in elements:
            numbers.skip_element_line()
            embeddings.append(numbers.table(grid.densities))
            if form == FINNIS_SINCLAIR:
                densities.append([numbers.table(grid.distances) for _ in elements])
            else:
                densities.append([numbers.table(grid.distances)] * count)
        functions = np.array(embeddings), np.array(densities), of_pairs()
        angular = np.array([of_pairs(), of_pairs()]) if form == ADP else None
    numbers.require_end()
    return EamTables(form, elements, grid.density_step, grid.distance_step, grid.cutoff, *functions, angular)


def _require_finite(tables: EamTables, name: str) -> None:
    # Some programs write the infinity at r = 0, which no pair of ions comes near.
    for of_distance in (tables.densities, tables.pair_energies):
        of_distance[..., 0] = np.where(np.isfinite(of_distance[..., 0]), of_distance[..., 0], of_distance[..., 1])
    arrays = (tables.embedding, tables.densities, tables.pair_energies, tables.angular)
    if not all(array is None or np.isfinite(array).all() for array in arrays):
        raise FrictionError(f"a table of {name} has a value that is not finite: write the file again")


def _miscount(name: str, form: str, elements: int, grid: _Grid, rows: list[list[str]]) -> str:
    pairs = elements * (elements + 1) // 2
    expected = elements * (grid.densities + grid.distances) + pairs * grid.distances
    found = sum(_is_number(word) for row in rows for word in row)
    # The line of each element has three numbers.
    found -= 0 if form == FUNCFL else 3 * elements
    return (
        f"the tables of {name} have {found} numbers, and fit none of the forms eam, eam/alloy, eam/fs and adp; "
        f"its header asks for {expected} in the simplest: "
        "check that the file is complete, and the counts Nrho and Nr"
    )
