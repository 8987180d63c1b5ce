"""Structures and trajectories of other programs, through ASE."""

import re
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from aiida_friction.errors import FrictionError
from aiida_friction.io.text import read_text
from aiida_friction.settings import require_choice

MAX_TRAJECTORY_BYTES = 1_000_000_000
_CLOSEST_ANGSTROM = 0.1
# The content tells the format, since these files go by all sorts of names.
_SIGNATURES = {
    "lammps-dump-text": r"^ITEM: TIMESTEP",
    "espresso-out": r"Program PWSCF",
    "espresso-in": r"^\s*&system",
    "cif": r"^\s*_cell_length_a",
    "extxyz": r"\A\s*\d+\s*\n",
    "vasp-xdatcar": r"^\s*(Direct|Cartesian) configuration",
    "vasp": r"^\s*(Direct|Cartesian)\s*$",
}


def read_frames(path: str | Path, elements: Sequence[str] | None = None) -> list[Atoms]:
    """Return all periodic frames of a file. `elements` names the atom types of a LAMMPS dump."""
    text = read_text(path, MAX_TRAJECTORY_BYTES)
    kind = next((name for name, mark in _SIGNATURES.items() if re.search(mark, text[:100_000], re.M | re.I)), None)
    if kind is None:
        raise FrictionError(
            f"cannot tell the format of {path}: use CIF, extended XYZ, POSCAR, XDATCAR, pw.x or a LAMMPS dump"
        )
    options: dict[str, Any] = {}
    if kind == "lammps-dump-text" and not re.search(r"^ITEM: ATOMS.*\belement\b", text, re.M):
        if not elements:
            raise FrictionError(f"{path} has atom types but no elements: name them in order, as in --types Al,Cu")
        for element in elements:
            require_choice("element", element, list(atomic_numbers)[1:])
        options["specorder"] = list(elements)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        clean = Path(folder, "frames")
        clean.write_text(text.rstrip() + "\n", encoding="utf-8")
        try:
            frames = list(ase.io.iread(clean, ":", kind, **options))
        except Exception as error:  # ASE's readers raise anything
            raise FrictionError(f"cannot read {path} as {kind} ({error!r}): check that the file is whole") from error
    _check(frames, path)
    for frame in frames:
        frame.pbc, frame.calc = True, None
    return frames


def _check(frames: list[Atoms], path: str | Path) -> None:
    from ase.neighborlist import neighbor_list

    if not frames or not len(frames[0]):
        raise FrictionError(f"{path} holds no atoms: check that the file is whole")
    for index, frame in enumerate(frames):
        if frame.cell.rank < 3 or not np.isfinite(frame.positions).all():
            raise FrictionError(f"frame {index} of {path} has no cell or bad positions: give a periodic structure")
        if not np.array_equal(frame.numbers, frames[0].numbers):
            raise FrictionError(
                f"frame {index} of {path} has other atoms than the first: cut it off, or sort the atoms"
            )
    if any(share != 1 for site in frames[0].info.get("occupancy", {}).values() for share in site.values()):
        raise FrictionError(f"{path} has partly occupied sites: give one definite arrangement of the atoms")
    last = frames[-1].copy()
    last.pbc = True
    if len(neighbor_list("d", last, _CLOSEST_ANGSTROM)):
        raise FrictionError(f"atoms in {path} lie on top of each other: check the file and that its lengths are in Å")
