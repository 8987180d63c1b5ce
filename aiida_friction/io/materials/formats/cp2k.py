"""CP2K's inputs and restart files, and its trajectories, which take their cell from the files beside them.

ASE reads the DCD files. Its reader of restart files is not used, since it ignores units, scaled positions and masses.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.io.cp2k import read_cp2k_dcd

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.formats.frame import FULL_MOMENT, Frame, Lines, number_table
from aiida_friction.io.materials.formats.xyz import read_xyz
from aiida_friction.io.text import excerpt, read_text
from aiida_friction.units import BOHR_ANGSTROM

#: The comment of each frame of an XYZ trajectory.
STEP_COMMENT = r"[ \t]*+i[ \t]*+=[ \t]*+(\d++),[ \t]*+(?:time|E)[ \t]*+="
_LENGTHS_ANGSTROM = {"angstrom": 1, "bohr": BOHR_ANGSTROM, "nm": 10, "pm": 0.01, "m": 1e10}
_TRUE = ("", "T", "TRUE", ".TRUE.", "Y", "YES", "ON", "1")


@dataclass
class _Section:
    name: str
    parameter: str = ""
    rows: list[list[str]] = field(default_factory=list)
    children: list["_Section"] = field(default_factory=list)

    def named(self, name: str) -> list["_Section"]:
        """Return the sections of this name, at any depth."""
        return [found for child in self.children for found in ([child] if child.name == name else child.named(name))]

    def keyword(self, name: str) -> list[str] | None:
        return next((row[1:] for row in self.rows if row[0].upper() == name), None)


class _Project(NamedTuple):
    """What the input or the restart file says of a trajectory."""

    system: _Section
    keeps_cell: bool


def read_cp2k_input(lines: Lines) -> Iterator[Frame]:
    """Yield the structure in the section SUBSYS of an input or a restart file."""
    system = _subsystem(lines.text)
    cell, coordinates = _cell(system), next(iter(system.named("COORD")), _Section("COORD"))
    _require_expanded(coordinates)
    rows = [row for row in coordinates.rows if row[0].upper() not in ("UNIT", "SCALED")]
    if not rows:
        raise FrictionError("the section COORD has no atoms: give the restart file, which has them all")
    places = number_table([" ".join(row[1:]) for row in rows], 3)
    scaled = coordinates.keyword("SCALED")
    if scaled is not None and "".join(scaled).upper() in _TRUE:
        positions = places @ cell
    else:
        positions = places * _length_angstrom("".join(coordinates.keyword("UNIT") or ["angstrom"]))
    yield _of_kinds(Frame(Atoms(positions=positions, cell=cell, pbc=True)), [row[0] for row in rows], system)


def read_cp2k_xyz(lines: Lines) -> Iterator[Frame]:
    """Yield the frames of PROJECT-pos-1.xyz, with the cells of PROJECT-1.cell or else that of the restart or input."""
    if re.search(r"-(vel|frc)-\d", lines.path.name):
        raise FrictionError("CP2K has written velocities or forces, and no positions: give the file PROJECT-pos-1.xyz")
    steps = (int(step) for step in re.findall(f"^{STEP_COMMENT}", lines.text, re.MULTILINE))
    cells, project = _cells_beside(lines.path), _project_beside(lines.path)
    for frame in read_xyz(lines):
        step = next(steps, None)
        if not frame.atoms.cell.rank:
            frame.atoms.cell, frame.atoms.pbc = _cell_of_step(step, cells, project), True
        yield _with_kinds(frame, project)


def read_dcd(lines: Lines) -> Iterator[Frame]:
    """Yield the frames of a binary trajectory, which has the edges and angles of the cell but no elements."""
    project = _project_beside(lines.path)
    with lines.path.open("rb") as stream:
        for read in read_cp2k_dcd(stream, index=slice(None), aligned=True):
            is_upright = np.allclose(read.cell.angles(), 90)
            warning = "a DCD file does not orient its tilted cell: check that CP2K wrote it as DCD_ALIGNED_CELL"
            frame = Frame(
                Atoms(positions=read.positions, cell=read.cell, pbc=True), warnings=[] if is_upright else [warning]
            )
            yield _with_kinds(frame, project)


def _subsystem(text: str) -> _Section:
    stack = [_Section("")]
    for line in text.split("\n"):
        words = re.split("[!#]", line)[0].split()
        if not words:
            continue
        if words[0].upper().startswith("&END"):
            stack = stack[:-1] or stack
        elif words[0].startswith("&"):
            stack[-1].children.append(_Section(words[0][1:].upper(), " ".join(words[1:])))
            stack.append(stack[-1].children[-1])
        else:
            stack[-1].rows.append(words)
    systems = stack[0].named("SUBSYS")
    if not systems or any(section is systems[0] for section in stack):
        raise ValueError("the section SUBSYS is missing or does not end")
    for section in (*systems[0].named("CELL"), *systems[0].named("TOPOLOGY")):
        if set(section.keyword("MULTIPLE_UNIT_CELL") or "1") != {"1"}:
            raise FrictionError("MULTIPLE_UNIT_CELL repeats the atoms: give the restart file, which has them all")
    return systems[0]


def _require_expanded(section: _Section) -> None:
    for line in map(" ".join, section.rows):
        if line.startswith("@") or "$" in line:
            raise FrictionError(f"only CP2K's preprocessor can expand {excerpt(line)}: give the restart file")


def _length_angstrom(unit: str) -> float:
    name = unit.strip("[]").lower()
    if name not in _LENGTHS_ANGSTROM:
        raise FrictionError(f"the unit {excerpt(unit)} is unknown: use one of {', '.join(_LENGTHS_ANGSTROM)}")
    return _LENGTHS_ANGSTROM[name]


def _lengths(words: list[str]) -> np.ndarray:
    unit, numbers = (words[0], words[1:]) if words and words[0].startswith("[") else ("angstrom", words)
    return number_table([" ".join(numbers)], 3)[0] * _length_angstrom(unit)


def _cell(system: _Section) -> np.ndarray:
    section = next((child for child in system.children if child.name == "CELL"), _Section("CELL"))
    _require_expanded(section)
    if edges := section.keyword("ABC"):
        angles = section.keyword("ALPHA_BETA_GAMMA") or ["90"] * 3
        degrees = number_table([" ".join(angles[-3:])], 3)[0]
        return Cell.fromcellpar(
            [*_lengths(edges), *(np.degrees(degrees) if angles[0].lower() == "[rad]" else degrees)]
        )[:]
    vectors = [section.keyword(name) for name in "ABC"]
    if not all(vectors):
        raise FrictionError("the section CELL has neither ABC nor A, B and C: give the restart file")
    return np.array([_lengths(words or []) for words in vectors])


def _of_kinds(frame: Frame, kinds: list[str], system: _Section) -> Frame:
    """Return the frame with the element, mass and moment that the sections KIND give each atom."""
    sections = {section.parameter.strip("\"'").lower(): section for section in system.named("KIND")}

    def stated(kind: str, keyword: str, default: str) -> str:
        words = sections.get(kind.lower(), _Section("KIND")).keyword(keyword)
        return words[-1].strip("\"'") if words else default

    return replace(
        frame,
        labels=frame.labels or [stated(kind, "ELEMENT", kind) for kind in kinds],
        masses_amu=[float(stated(kind, "MASS", "0")) for kind in kinds],
        magnetizations=[float(stated(kind, "MAGNETIZATION", "0")) / FULL_MOMENT for kind in kinds],
        kinds=kinds,
    )


def _beside(path: Path, *endings: str) -> Path | None:
    """Return the first file of the trajectory's project that exists. `{}` in an ending is the number of the run."""
    name = re.match(r"(.*)-pos-(\d+)", path.name)
    project, number = name.groups() if name else (path.name.partition(".")[0], "1")
    candidates = (path.with_name(project + ending.format(number)) for ending in endings)
    return next(filter(Path.is_file, candidates), None)


def _cells_beside(path: Path) -> dict[int, np.ndarray]:
    file = _beside(path, "-{}.cell", ".cell")
    rows = [row.split() for row in read_text(file).split("\n")] if file else []
    # A row has the step, the time, the three vectors and the volume. A job that was killed leaves a shorter one.
    return {
        int(row[0]): np.array(row[2:11], float).reshape(3, 3) for row in rows if len(row) == 12 and row[0].isdecimal()
    }


def _project_beside(path: Path) -> _Project | None:
    file = _beside(path, "-{}.restart", ".restart", ".inp", ".in")
    if file is None:
        return None
    text = read_text(file)
    changes_cell = re.search(r"^\s*(ENSEMBLE\s+(NP|MSST)|RUN_TYPE\s+CELL_OPT)", text, re.MULTILINE | re.IGNORECASE)
    return _Project(_subsystem(text), keeps_cell=not changes_cell)


def _cell_of_step(step: int | None, cells: dict[int, np.ndarray], project: _Project | None) -> np.ndarray:
    if step in cells:
        return cells[step]
    if cells and step is not None:
        # CP2K may print the cell less often than the positions, and not before the first step.
        return cells[min(cells, key=lambda printed: abs(printed - step))]
    if project is None or not project.keeps_cell:
        other = "" if project else " or PROJECT-1.restart"
        raise FrictionError(f"CP2K's frames have no cell: put PROJECT-1.cell{other} beside PROJECT-pos-1.xyz")
    return _cell(project.system)


def _with_kinds(frame: Frame, project: _Project | None) -> Frame:
    """Return the frame with the kinds and masses of the project, since a trajectory has at most the elements."""
    if project is None:
        return frame
    rows = [row for section in project.system.named("COORD") for row in section.rows]
    kinds = [row[0] for row in rows if row[0].upper() not in ("UNIT", "SCALED")]
    if len(kinds) != len(frame.atoms):
        kinds = list(frame.labels or ())
    return _of_kinds(frame, kinds, project.system) if kinds else frame
