"""What the readers of all formats yield, and the lines that they read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms

NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?"
#: The moment of a half-filled d shell, in Bohr magnetons, which stands for a starting magnetisation of 1.
FULL_MOMENT = 5


@dataclass(frozen=True, eq=False)
class Frame:
    """One configuration. `atoms` has the cell and the positions in Å, but no elements yet.

    For each atom, `labels` has the file's word for it, `types` its type from 1, and `masses_amu` its mass, of which
    zero means none. Each is None where the file does not say. `velocities` are in ASE's units.

    `kinds` has the species of a format that declares them, such as Fe1 and Fe2, and `site_labels` any other names that
    tell atoms of one element apart. `magnetizations` are starting values from -1 to 1. `warnings` say what was assumed.
    """

    atoms: Atoms
    labels: Sequence[str] | None = None
    types: Sequence[int] | None = None
    masses_amu: Sequence[float] | None = None
    velocities: np.ndarray | None = None
    kinds: Sequence[str] | None = None
    site_labels: Sequence[str] | None = None
    magnetizations: Sequence[float] | None = None
    warnings: Sequence[str] = ()


class CutShortError(ValueError):
    """The file ends within a frame."""


class Lines:
    """The lines of a text, and how many of them have been read. `path` leads to the files that belong with it."""

    def __init__(self, text: str, path: Path = Path()) -> None:
        self.text, self.path, self.count_read = text, path, 0
        self._lines = text.rstrip().split("\n")

    @property
    def exhausted(self) -> bool:
        return self.count_read >= len(self._lines)

    def peek(self, count: int = 1) -> list[str]:
        """Return the next lines, or as many as are left, without reading them."""
        return self._lines[self.count_read : self.count_read + count]

    def take(self, count: int) -> list[str]:
        if count < 0:
            raise ValueError(f"{count} is not a count")
        lines = self.peek(count)
        self.count_read += len(lines)
        if len(lines) < count:
            raise CutShortError("it ends within a frame")
        return lines

    def next(self) -> str:
        return self.take(1)[0]

    def has_more(self) -> bool:
        """Pass over blank lines and comments, and tell whether another line follows."""
        while not self.exhausted and self.peek()[0].lstrip()[:1] in ("", "#"):
            self.count_read += 1
        return not self.exhausted


def number_table(lines: Sequence[str], columns: int) -> np.ndarray:
    """Return the first numbers of each line, which may have Fortran's exponents."""
    rows = [line.split()[:columns] for line in lines]
    if any(len(row) < columns for row in rows):
        raise ValueError(f"a line has fewer than {columns} numbers")
    try:
        return np.array(rows, dtype=float).reshape(-1, columns)
    except ValueError:
        return np.array([[re.sub(r"(?<=[\d.])[dD]", "e", word) for word in row] for row in rows], dtype=float)
