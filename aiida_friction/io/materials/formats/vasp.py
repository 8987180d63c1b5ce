"""POSCAR, CONTCAR and XDATCAR, which share their header."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from ase import Atoms

from aiida_friction.io.materials.formats.frame import NUMBER, Frame, Lines, number_table
from aiida_friction.io.materials.species import name_in_label
from aiida_friction.io.text import excerpt

_NUMBERS = rf"[ \t]*+((?:{NUMBER}(?!\S)[ \t]*+)++)"
_VECTOR = rf"[ \t]*+{NUMBER}[ \t]++{NUMBER}[ \t]++{NUMBER}.*\n"
#: The title, the scale, the cell, the species (since VASP 5), and their counts.
HEADER = (
    rf"(.*)\n{_NUMBERS}.*\n((?:{_VECTOR}){{3}})([ \t]*+[A-Za-z].*\n)?[ \t]*+((?:\d++(?![\d.])[ \t]*+)++)(?![-+.\d])"
)
_HEADER_LINES = 7
_MAX_ATOMS = 10**7


class _Header(NamedTuple):
    cell: np.ndarray
    scales: np.ndarray
    types: list[int]
    labels: list[str] | None


def read_vasp(lines: Lines) -> Iterator[Frame]:
    """Yield the frames. The header stands once, or before each frame if the cell changes."""
    while not (lines.exhausted or _header_ahead(lines)):
        lines.next()
    header = _header(lines)
    mode = _mode(lines)
    # The first XDATCARs of VASP 5 have a blank line before each frame.
    is_trajectory = not mode or "configuration" in mode
    yield _frame(lines, header, mode)
    while not lines.exhausted:
        line, *following = lines.peek(2)
        is_bare_frame = not mode and not line.strip() and re.match(_VECTOR, "".join(following) + "\n")
        if re.search(r"configuration\s*(=|\d|$)", line, re.IGNORECASE) or is_bare_frame:
            yield _frame(lines, header, _mode(lines))
        elif _header_ahead(lines):
            header = _header(lines)
            yield _frame(lines, header, _mode(lines))
        elif is_trajectory and line.strip():
            # A header that is cut short ends the file; anything else would hide frames.
            lines.take(_HEADER_LINES)
            raise ValueError(f"{excerpt(line)} starts no frame")
        else:
            lines.next()  # A CONTCAR goes on with velocities.


def _header_ahead(lines: Lines) -> re.Match[str] | None:
    return re.match(HEADER, "\n".join(lines.peek(_HEADER_LINES)))


def _header(lines: Lines) -> _Header:
    match = _header_ahead(lines)
    if match is None:
        raise ValueError("the header is incomplete")
    title, scale_line, vectors, species_line, count_line = match.groups()
    lines.take(_HEADER_LINES if species_line else _HEADER_LINES - 1)
    cell = number_table(vectors.splitlines(), 3)
    scales = number_table([scale_line], 3 if len(scale_line.split()) >= 3 else 1)[0]
    if len(scales) == 1 and scales[0] < 0:  # It is the volume.
        scales = np.cbrt(-scales / abs(np.linalg.det(cell)))
    if not (scales > 0).all():
        raise ValueError("the scale is neither a factor, three factors, nor a negative volume")
    counts = [int(word) for word in count_line.split()]
    if sum(counts) > _MAX_ATOMS:
        raise ValueError(f"it counts {sum(counts)} atoms")
    species = re.split("[!#]", species_line)[0].split() if species_line else _species_in_title(title, counts)
    if species and len(species) != len(counts):
        raise ValueError(f"it has {len(species)} species and {len(counts)} counts")
    types = np.repeat(np.arange(1, len(counts) + 1), counts).tolist()
    return _Header(cell * scales, scales, types, np.repeat(species, counts).tolist() if species else None)


def _species_in_title(title: str, counts: list[int]) -> list[str]:
    """Return the species if the title is nothing but their list or formula, as VASP 4's users wrote it."""
    if not re.fullmatch(r"(?:\s*+[A-Z][a-z]?+\d*+)++\s*", title):
        return []
    names, numbers = zip(*re.findall(r"([A-Z][a-z]?)(\d*)", title), strict=True)
    fits = len(names) == len(counts) and all(map(name_in_label, names))
    # A word in capitals, such as BCC, spells elements too.
    is_list = list(names) == title.split()
    is_formula = [int(number or 1) for number in numbers] == counts and any(numbers)
    return list(names) if fits and (is_list or is_formula) else []


def _mode(lines: Lines) -> str:
    mode = lines.next().strip().lower()
    if mode.startswith("s"):  # Selective dynamics
        mode = lines.next().strip().lower()
    if re.match(_VECTOR, mode + "\n"):
        raise ValueError("the line Direct or Cartesian is missing")
    return mode


def _frame(lines: Lines, header: _Header, mode: str) -> Frame:
    coordinates = number_table(lines.take(len(header.types)), 3)
    # VASP looks at the first letter alone.
    positions = coordinates * header.scales if mode.startswith(("c", "k")) else coordinates @ header.cell
    return Frame(Atoms(positions=positions, cell=header.cell, pbc=True), header.labels, header.types)
