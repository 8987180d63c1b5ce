"""LAMMPS data files, through ASE, which would take the nearest atomic weight for an element."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from ase import Atoms
from ase.io.lammpsdata import read_lammps_data

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.formats.frame import Frame, Lines
from aiida_friction.io.materials.species import name_in_label

_UNIT_STYLES = ("metal", "real", "si", "cgs", "electron", "micro", "nano")


def read_data(lines: Lines) -> Iterator[Frame]:
    """Yield the one structure. The elements are those of the type labels, or of the comments on the masses."""
    title, _, body = lines.text.partition("\n")
    stated = re.search(r"\bunits\s*=\s*(\w+)", title)
    units = stated[1] if stated else "metal"
    if units not in _UNIT_STYLES:
        raise FrictionError(
            f"the LAMMPS units {units[:20]!r} define no unit of length: write the file in one of "
            f"{', '.join(_UNIT_STYLES)}"
        )
    labels = {int(row[0]): row[1] for row in map(str.split, _section(body, "Atom Type Labels"))}
    body = _with_numbered_types(body, labels)
    for row in _section(body, "Masses"):
        comment = row.partition("#")[2].split()
        if comment and name_in_label(comment[0]):
            labels.setdefault(int(row.split()[0]), comment[0])
    read = read_lammps_data(io.StringIO(f"{title}\n{body}"), Z_of_type=defaultdict(int, {1: 0}), units=units)
    types = read.arrays["type"].tolist()
    atoms = Atoms(positions=read.positions, cell=read.cell, pbc=True)
    # ASE's atomic mass unit differs from a gram per mole in the tenth digit.
    masses = np.round(read.arrays["masses"], 6).tolist() if "masses" in read.arrays else None
    velocities = read.get_velocities() if masses and "momenta" in read.arrays else None
    named = [labels[number] for number in types] if set(types) <= set(labels) else None
    yield Frame(atoms, named, types, masses, velocities)


def _section(body: str, name: str) -> list[str]:
    """Return the rows of a section, which end at the next blank line."""
    found = re.search(rf"^[ \t]*+{name}\b.*\n\s*+((?:[ \t]*+\S.*\n?)*+)", body, re.MULTILINE)
    return found[1].splitlines() if found else []


def _with_numbered_types(body: str, labels: dict[int, str]) -> str:
    """Return the text with numbers where it has type labels, which ASE does not sort along with the atoms."""
    numbers = {label: str(number) for number, label in labels.items()}
    return re.sub(r"(?<!\S)[A-Za-z]\S*", lambda word: numbers.get(word[0], word[0]), body) if labels else body
