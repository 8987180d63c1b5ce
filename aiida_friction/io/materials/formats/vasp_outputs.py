"""vasprun.xml and OUTCAR, through ASE, with the masses that ASE leaves out."""

import io
import os
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from ase import Atoms
from ase.data import atomic_masses
from ase.io.vasp import read_vasp_xml
from ase.io.vasp_parsers.vasp_outcar_parsers import (
    Cell,
    OutcarChunkParser,
    PositionsAndForces,
    outcarchunks,
)

from aiida_friction.io.materials.formats.frame import FULL_MOMENT, CutShortError, Frame, Lines

# POTCAR files round the standard atomic weights, and have 1.000 for hydrogen.
_ROUNDING_AMU = 0.011
_END_OF_STEP = "</calculation>"


class _Outcar(io.StringIO):
    # ASE would take constraints from any POSCAR beside a file of this name.
    name = f"{os.devnull}/OUTCAR"


def read_vasprun(lines: Lines) -> Iterator[Frame]:
    """Yield each ionic step that is whole."""
    whole, end, rest = lines.text.rpartition(_END_OF_STEP)
    # ASE would fill up a step that is cut short with zeros.
    text = f"{whole}{end}</modeling>" if end else rest.partition("<calculation>")[0]
    table = re.search(r'<array name="atomtypes"\s*>(.*?)</array>', text, re.DOTALL)
    rows = re.findall(r"<rc>\s*<c>\s*(\d+)\s*</c>\s*<c>[^<]*</c>\s*<c>([^<]*)</c>", table[1]) if table else []
    moments = re.search(r'name="MAGMOM"\s*>([^<]*)<', text) if re.search(r'name="ISPIN"\s*>\s*2', text) else None
    starts = [float(word) / FULL_MOMENT for word in moments[1].split()] if moments else []
    for atoms in read_vasp_xml(io.StringIO(text.lstrip()), index=slice(None)):
        frame = _frame(atoms, [int(count) for count, _ in rows], [float(mass) for _, mass in rows])
        yield replace(frame, magnetizations=starts if len(starts) == len(atoms) else None)
    if "<calculation>" in rest:
        raise CutShortError("it ends within an ionic step")


def read_outcar(lines: Lines) -> Iterator[Frame]:
    """Yield each ionic step whose energy was computed."""
    counts = re.search(r"ions per type\s*=([ \d]+)", lines.text)
    masses = re.search(r"Mass of Ions in am\s+POMASS\s*=(.*)", lines.text)
    if counts is None:
        raise ValueError("it ends before the numbers of ions")
    # The columns of the masses have two decimals, and run together from 100 amu on.
    of_types = [float(word) for word in re.findall(r"\d+\.\d\d", masses[1])] if masses else []
    has_spin = re.search(r"ISPIN\s*=\s*2", lines.text)
    warning = "the OUTCAR is of a run with spin, whose moments are not read: give vasprun.xml, or --set magnetization"
    parser = OutcarChunkParser(parsers=[Cell(), PositionsAndForces()])
    for chunk in outcarchunks(_Outcar(lines.text), chunk_parser=parser):
        parser.header = chunk.header
        step = parser.parse(chunk.lines)
        atoms = Atoms(chunk.header["symbols"], step["positions"], cell=step["cell"], pbc=True)
        frame = _frame(atoms, [int(word) for word in counts[1].split()], of_types)
        yield replace(frame, warnings=[warning] if has_spin else [])


def _frame(read: Atoms, counts: list[int], masses_of_types: list[float]) -> Frame:
    atoms = Atoms(positions=read.positions, cell=read.cell, pbc=True)
    if sum(counts) != len(atoms):
        return Frame(atoms, read.get_chemical_symbols())
    types = np.repeat(np.arange(1, len(counts) + 1), counts).tolist()
    masses = np.repeat(masses_of_types, counts) if len(masses_of_types) == len(counts) else np.zeros(len(atoms))
    masses[np.abs(masses - atomic_masses[read.numbers]) < _ROUNDING_AMU] = 0
    return Frame(atoms, read.get_chemical_symbols(), types, masses.tolist())
