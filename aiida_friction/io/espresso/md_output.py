"""The steps of a pw.x molecular dynamics run, from its standard output, which survives a killed job."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from aiida_friction.units import BOHR_ANGSTROM, RYDBERG_EV

_STEP_END = re.compile(r"Ekin \+ Etot \(const\)\s*=\s*(\S+) Ry")
_FORCE = re.compile(r"atom\s+\d+ type\s+\d+\s+force =\s*(\S+)\s+(\S+)\s+(\S+)")


@dataclass(frozen=True)
class MdSteps:
    """The complete, converged steps. `moved` holds the positions after each; the rest is from before its move."""

    moved_angstrom: np.ndarray
    temperatures_K: np.ndarray
    conserved_eV: np.ndarray
    unconverged: bool


def read_first_forces(output: str, atoms: int) -> np.ndarray | None:
    """Return the forces of the first step in Ha/bohr, if they were printed."""
    rows = [found.groups() for found in itertools.islice(_FORCE.finditer(output), atoms)]
    try:
        return np.array(rows, dtype=float).reshape(atoms, 3) / 2
    except ValueError:
        return None


def read_md_steps(output: str, atoms: int) -> MdSteps:
    """Read up to the first step that is cut short or whose electrons did not converge."""
    moved, temperatures, conserved = [], [], []
    start = 0
    for end in _STEP_END.finditer(output):
        text, start = output[start : end.start()], end.end()
        card = re.search(r"ATOMIC_POSITIONS \((angstrom|bohr)\)\s*\n(.*)", text, re.DOTALL)
        temperature = re.search(r"\n\s+temperature\s+=\s*(\S+) K", text)
        if not (card and temperature) or "convergence has been achieved" not in text or "convergence NOT" in text:
            break
        try:
            positions = np.array([line.split()[1:4] for line in card[2].splitlines()[:atoms]], dtype=float)
            values = float(temperature[1]), float(end[1]) * RYDBERG_EV
        except ValueError:  # Fortran prints stars for what has run away
            break
        moved.append(positions * (BOHR_ANGSTROM if card[1] == "bohr" else 1))
        temperatures.append(values[0])
        conserved.append(values[1])
    unconverged = "convergence NOT achieved" in output
    return MdSteps(np.reshape(moved, (-1, atoms, 3)), np.array(temperatures), np.array(conserved), unconverged)
