"""The cell and the positions of a pw.x input, in bohr. What cannot be read raises a ValueError that says why."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.pw_cards import read_card, reals
from aiida_friction.io.text import excerpt
from aiida_friction.units import BOHR_ANGSTROM

_PRIMITIVE = np.eye(3)
_BASE_CENTRED = np.array([[1, 1, 0], [-1, 1, 0], [0, 0, 2]]) / 2
_BODY_CENTRED = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1]]) / 2
#: For each ibrav but the trigonal ones, pw.x's primitive vectors in terms of the conventional ones.
_CENTRINGS = {
    **dict.fromkeys((1, 4, 6, 8, 12, -12, 14), _PRIMITIVE),
    2: np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]]) / 2,
    3: _BODY_CENTRED,
    -3: np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]) / 2,
    7: np.array([[1, -1, 1], [1, 1, 1], [-1, -1, 1]]) / 2,
    9: _BASE_CENTRED,
    -9: np.array([[1, -1, 0], [1, 1, 0], [0, 0, 2]]) / 2,
    91: np.array([[2, 0, 0], [0, 1, -1], [0, 1, 1]]) / 2,
    10: np.array([[1, 0, 1], [1, 1, 0], [0, 1, 1]]) / 2,
    11: _BODY_CENTRED,
    13: np.array([[1, 0, -1], [0, 2, 0], [1, 0, 1]]) / 2,
    -13: _BASE_CENTRED,
}


def read_cell(system: Mapping[str, Any], cards: Mapping[str, str]) -> tuple[np.ndarray, float]:
    """Return the lattice vectors as rows, and the lattice parameter alat."""
    if system.get("space_group"):
        raise FrictionError("the sites are given by a space group: give the run's output, or list all atoms")
    ibrav = system.get("ibrav", 0)
    celldm = _celldm(system, ibrav)
    if ibrav:
        if "CELL_PARAMETERS" in cards:
            raise ValueError(f"both ibrav = {excerpt(ibrav)} and CELL_PARAMETERS give the cell")
        with np.errstate(all="ignore"):
            cell = celldm[0] * _lattice(ibrav, celldm)
            if not abs(np.linalg.det(cell)) > 0:
                raise ValueError(f"celldm, or A, B and C, make no cell of ibrav = {ibrav}")
        return cell, celldm[0]
    card = read_card(cards, "CELL_PARAMETERS", 3)
    unit = _unit(card.option, ("bohr", "angstrom", "alat")) or ("alat" if celldm[0] else "bohr")
    if (unit == "alat") != bool(celldm[0]):
        raise ValueError(f"CELL_PARAMETERS in {unit} {'excludes' if celldm[0] else 'needs'} celldm(1) or A")
    cell = reals(card.rows, 3) * length_bohr(unit, celldm[0])
    return cell, celldm[0] or float(np.linalg.norm(cell[0]))


def read_sites(
    system: Mapping[str, Any], cards: Mapping[str, str], cell: np.ndarray, alat: float
) -> tuple[list[str], np.ndarray]:
    """Return the label and the Cartesian position of each atom."""
    card = read_card(cards, "ATOMIC_POSITIONS", system.get("nat"))
    unit = _unit(card.option, ("crystal", "bohr", "angstrom", "alat"))
    if card.option and not unit:
        raise ValueError(f"ATOMIC_POSITIONS has the unknown units {excerpt(card.option)}")
    coordinates = reals([row[1:] for row in card.rows], 3)
    return [row[0] for row in card.rows], cartesian_bohr(coordinates, unit or "alat", cell, alat)


def length_bohr(unit: str, alat: float) -> float:
    return {"bohr": 1.0, "angstrom": 1 / BOHR_ANGSTROM, "alat": alat}[unit]


def cartesian_bohr(coordinates: np.ndarray, unit: str, cell: np.ndarray, alat: float) -> np.ndarray:
    return coordinates @ cell if unit == "crystal" else coordinates * length_bohr(unit, alat)


def _unit(option: str, units: tuple[str, ...]) -> str | None:
    return next((unit for unit in units if unit in option), None)


def _celldm(system: Mapping[str, Any], ibrav: Any) -> list[float]:
    """Return celldm(1) to celldm(6), also where A, B, C and the cosines stand for them."""

    def number(key: str) -> float:
        if isinstance(value := system.get(key, 0), str | bool):
            raise ValueError(f"{key} is {excerpt(value)}")
        return float(value)

    celldm = [number(f"celldm({index})") for index in range(1, 7)]
    celldm[0] = celldm[0] or number("celldm")
    a, b, c, cos_ab, cos_ac, cos_bc = map(number, ("a", "b", "c", "cosab", "cosac", "cosbc"))
    if not a:
        return celldm
    if celldm[0]:
        raise ValueError("both celldm(1) and A give the lattice parameter")
    cosines = [cos_bc, cos_ac, cos_ab] if ibrav == 14 else [cos_ab, cos_ac, 0]
    return [a / BOHR_ANGSTROM, b / a, c / a, *cosines]


def _lattice(ibrav: Any, celldm: list[float]) -> np.ndarray:
    """Return the primitive vectors in units of alat, in pw.x's orientation."""
    if ibrav in (5, -5):
        return _trigonal(celldm[3], along_z=ibrav == 5)
    if ibrav not in _CENTRINGS:
        raise ValueError(f"there is no ibrav = {excerpt(ibrav)}")
    b = celldm[1] if abs(ibrav) >= 8 else 1
    c = celldm[2] if abs(ibrav) >= 4 else 1
    cos_bc = celldm[3] if ibrav == 14 else 0
    cos_ac = celldm[4] if ibrav in (-12, -13, 14) else 0
    cos_ab = {4: -0.5, 12: celldm[3], 13: celldm[3], 14: celldm[5]}.get(ibrav, 0)
    sin_ab = np.sqrt(1 - cos_ab**2)
    c_y = (cos_bc - cos_ac * cos_ab) / sin_ab
    directions = np.array([[1, 0, 0], [cos_ab, sin_ab, 0], [cos_ac, c_y, np.sqrt(1 - cos_ac**2 - c_y**2)]])
    return _CENTRINGS[ibrav] @ (directions * [[1], [b], [c]])


def _trigonal(cosine: float, along_z: bool) -> np.ndarray:
    axial, radial = np.sqrt(1 + 2 * cosine), np.sqrt(1 - cosine)
    if not along_z:  # The threefold axis is (1, 1, 1).
        return (axial + radial) / 3 - radial * np.eye(3)
    x, y, z = radial / np.sqrt(2), radial / np.sqrt(6), axial / np.sqrt(3)
    return np.array([[x, -y, z], [0, 2 * y, z], [-x, -y, z]])
