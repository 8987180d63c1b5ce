"""XYZ files. ASE reads each frame, once the columns that it would interpret have other names."""

import io
import re
from collections.abc import Iterator

import ase.io
import numpy as np
from ase.data import chemical_symbols

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.formats import ipi
from aiida_friction.io.materials.formats.frame import FULL_MOMENT, Frame, Lines

_PROPERTIES = re.compile(r"""\bProperties\s*=\s*["']?([^\s"']*)["']?""", re.IGNORECASE)
_TYPE_LABEL = re.compile(r"(Type_?)?\d+")
_PLAIN_PROPERTIES = "species:S:1:pos:R:3"
_LABEL, _NUMBER, _MASS = "stated_label", "stated_number", "stated_mass"
_RENAMED = {
    **dict.fromkeys(("species", "symbols", "element"), _LABEL),
    **dict.fromkeys(("z", "numbers"), _NUMBER),
    **dict.fromkeys(("mass", "masses"), _MASS),
    **dict.fromkeys(("pos", "positions"), "pos"),
    "type": "type",
}


def read_xyz(lines: Lines) -> Iterator[Frame]:
    """Yield the frames, also those after a blank line."""
    while lines.has_more():
        count = int(lines.next())
        comment, rows = lines.next(), lines.take(count)
        while not lines.exhausted and lines.peek()[0].lstrip().startswith("VEC"):
            rows.append(lines.next())
        # ASE takes a comment before VEC lines for no more than a comment.
        has_vectors = len(rows) > count
        labels = [row.split()[0] for row in rows[:count]] if has_vectors else None
        if has_vectors:
            rows[:count] = [re.sub(r"\S+", "X", row, count=1) for row in rows[:count]]
        is_of_ipi = ipi.states_cell(comment)
        text = "\n".join([str(count), _renamed("" if is_of_ipi else comment), *rows, ""])
        frame = _frame(next(ase.io.iread(io.StringIO(text), 0, "extxyz", parallel=False)), labels)
        yield ipi.with_cell_and_units(frame, comment) if is_of_ipi else frame


def _renamed(comment: str) -> str:
    stated = _PROPERTIES.search(comment)
    fields = (stated[1] if stated else _PLAIN_PROPERTIES).split(":")
    for place in range(0, len(fields), 3):
        name = _RENAMED.get(fields[place].lower(), fields[place])
        if name not in fields[:place:3]:
            fields[place] = name
    if "pos" not in fields[::3]:
        raise FrictionError("the atoms have no positions: name their columns pos:R:3 in Properties")
    if sum(map(int, fields[2::3])) > 10_000:
        raise ValueError("Properties counts more columns than there are")
    others = re.sub(r"\blattice(?=\s*=)", "Lattice", _PROPERTIES.sub("", comment), flags=re.IGNORECASE)
    return f"Properties={':'.join(fields)} {others}"


def _frame(atoms: ase.Atoms, labels: list[str] | None) -> Frame:
    stated = {name: atoms.arrays.pop(name).tolist() for name in (_LABEL, _NUMBER, _MASS) if name in atoms.arrays}
    if labels is None and _LABEL in stated:
        labels = [str(label) for label in stated[_LABEL]]
    types = None
    if (column := atoms.arrays.get("type")) is not None:
        if column.dtype.kind == "i":
            types = column.tolist()
        else:
            labels = labels or [str(label) for label in column]
    if labels and all(map(_TYPE_LABEL.fullmatch, labels)):
        # LAMMPS and OVITO write the types where they know no elements.
        types = [int(label.lstrip("Type_")) for label in labels]
        labels = None
    if labels is None and _NUMBER in stated:
        labels = [chemical_symbols[max(int(number), 0)] for number in stated[_NUMBER]]
    masses = [float(mass) for mass in stated[_MASS]] if _MASS in stated else None
    moments = atoms.arrays.get("initial_magmoms")
    is_collinear = moments is not None and moments.ndim == 1 and moments.dtype.kind in "if"
    magnetizations = (np.asarray(moments) / FULL_MOMENT).tolist() if is_collinear else None
    return Frame(atoms, labels, types, masses, magnetizations=magnetizations)
