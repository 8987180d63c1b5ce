"""Structures and trajectories of other programs."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.cell_checks import density_drift, require_sense
from aiida_friction.io.materials.formats import cif, cp2k, lammps, lammps_data, pw, vasp, vasp_outputs, xyz
from aiida_friction.io.materials.formats.frame import CutShortError, Frame, Lines
from aiida_friction.io.materials.kinds import mark_kinds
from aiida_friction.io.materials.naming import AtomNamer
from aiida_friction.io.text import brief, read_text, warn

MAX_TRAJECTORY_BYTES = 1_000_000_000
_SNIFFED_CHARACTERS = 100_000


class _Format(NamedTuple):
    name: str
    signature: str
    read: Callable[[Lines], Iterator[Frame]]


_DUMP = _Format("a LAMMPS dump", r"^ITEM: TIMESTEP", lammps.read_dump)
_DATA = _Format("a LAMMPS data file", r"^[ \t]*+\d++[ \t]++atom types\b", lammps_data.read_data)
_DCD = _Format("a DCD file of CP2K", "CORD", cp2k.read_dcd)
# The content tells the format, since these files go by all sorts of names.
_FORMATS = (
    _DUMP,
    _Format("a pw.x output", r"Program PWSCF", pw.read_pw_output),
    _Format("a pw.x input", r"^[ \t]*&system", pw.read_pw_input),
    _Format("a vasprun.xml", r"<modeling>", vasp_outputs.read_vasprun),
    _Format("an OUTCAR", r"\A\s*+vasp\.\d|^ POTCAR: ", vasp_outputs.read_outcar),
    _Format("a CP2K input", r"^[ \t]*&(FORCE_EVAL|SUBSYS)\b", cp2k.read_cp2k_input),
    _Format("a CP2K trajectory", rf"\A\s*+\d++[ \t]*\n{cp2k.STEP_COMMENT}", cp2k.read_cp2k_xyz),
    _DATA,
    _Format("CIF", r"^[ \t]*_cell[_.]length_a", cif.read_cif),
    _Format("a POSCAR or XDATCAR", rf"\A(?:[ \t]*\n){{0,9}}{vasp.HEADER}", vasp.read_vasp),
    _Format("extended XYZ", r"\A(?:\s*+#.*+)*+\s*+\d++[ \t]*\n", xyz.read_xyz),
)


def read_frames(path: str | Path, elements: Sequence[str] | None = None) -> list[Atoms]:
    """Return all periodic frames of a file, in Å and with its masses.

    `elements` names the atom types of a file that only numbers them; D and T are hydrogen's isotopes.
    Kinds such as Fe1 and Fe2, and starting magnetisations, are kept in the arrays that `io.materials.kinds` names.
    """
    kind, text = _format_and_text(path)
    namer = AtomNamer(path, elements, is_dump=kind is _DUMP, weights_tell_elements=kind is _DATA)
    stated, is_whole = _parse(kind, Lines(text, Path(path)), path)
    is_periodic = all(frame.atoms.pbc.all() for frame in stated)
    frames = [_named(frame, namer) for frame in stated]
    close_pair = require_sense(frames, path)
    for index, frame in enumerate(frames):
        if not np.allclose(frame.get_masses(), frames[0].get_masses(), rtol=1e-3):
            raise FrictionError(
                f"frame {index} of {path} has other masses than the first frame: remove that frame, or sort the atoms"
            )
    # The warnings are given only now, so that none of them precedes an error.
    messages = (
        *namer.warnings.values(),
        *dict.fromkeys(message for frame in stated for message in frame.warnings),
        None if is_whole else f"{path} ends within frame {len(frames)}, which is left out",
        None if is_periodic else f"{path} is not periodic along every axis, but is treated as periodic: check its cell",
        close_pair,
        density_drift(frames, path),
    )
    for message in filter(None, messages):
        warn(message)
    return frames


def _format_and_text(path: str | Path) -> tuple[_Format, str]:
    if _is_dcd(Path(path)):
        return _DCD, ""
    text = read_text(path, MAX_TRAJECTORY_BYTES)
    start = text[:_SNIFFED_CHARACTERS]
    kind = next((kind for kind in _FORMATS if re.search(kind.signature, start, re.MULTILINE | re.IGNORECASE)), None)
    if kind is None:
        raise FrictionError(
            f"cannot tell the format of {path}: use CIF, extended XYZ, or a file of pw.x, VASP, CP2K, i-PI or LAMMPS"
        )
    return kind, text


def _is_dcd(path: Path) -> bool:
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                # The first record follows its length.
                return stream.read(8)[4:] == _DCD.signature.encode()
    return False


def _parse(kind: _Format, lines: Lines, path: str | Path) -> tuple[list[Frame], bool]:
    """Return the frames, and whether the last was whole; a job that is killed leaves one that is not."""
    frames: list[Frame] = []
    try:
        with warnings.catch_warnings(action="ignore"):
            for frame in kind.read(lines):
                frames.append(frame)
    except FrictionError as error:
        raise FrictionError(f"in {path}, {error}") from error
    except Exception as error:  # ASE's readers raise anything.
        ends_within_a_line = lines.exhausted and not lines.text.endswith("\n")
        if frames and (isinstance(error, CutShortError) or ends_within_a_line):
            return frames, False
        reason = brief(error if isinstance(error, ValueError) else repr(error))
        place = f" up to line {lines.count_read}" if lines.count_read else ""
        raise FrictionError(
            f"cannot read {path}{place} as {kind.name} ({reason}): correct that, or check that the file is complete"
        ) from error
    return frames, True


def _named(frame: Frame, namer: AtomNamer) -> Atoms:
    atoms = frame.atoms
    atoms.numbers, masses = namer.numbers_and_masses(frame)
    if not np.array_equal(masses, atoms.get_masses()):
        atoms.set_masses(masses)
    if frame.velocities is not None:
        atoms.set_velocities(frame.velocities)
    mark_kinds(atoms, frame, namer.kinds_of_types(frame))
    atoms.pbc, atoms.calc = True, None
    return atoms
