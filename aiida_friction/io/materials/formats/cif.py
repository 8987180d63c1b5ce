"""CIF. gemmi parses the file and supplies the symmetry operations; the cell is checked against the file's formula."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import gemmi
import numpy as np
from ase import Atoms
from ase.cell import Cell

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.cell_checks import closest_pair
from aiida_friction.io.materials.formats import space_groups
from aiida_friction.io.materials.formats.frame import Frame, Lines
from aiida_friction.io.materials.species import element_and_mass, name_in_label
from aiida_friction.io.text import excerpt

#: The values under each tag, which is in lower case. An unknown or a default value is None.
Block = dict[str, list[str | None]]

# Images closer than this are one atom, whose coordinates were rounded, as 1/3 is to 0.333.
_SAME_SITE_ANGSTROM = 0.3
_OCCUPANCY_TOLERANCE = 1e-3
_FORMULA_TOLERANCE = 0.01
_METRIC_TOLERANCE = 0.01
_ONE_ARRANGEMENT = "give one definite arrangement of the atoms"
_LIST_OPERATIONS = "list the symmetry operations, or state the setting as in 'F d -3 m :2'"


class _Site(NamedTuple):
    label: str
    #: Its element or isotope.
    name: str
    fractions: np.ndarray
    multiplicity: float | None


class _Symmetry(NamedTuple):
    title: str
    operations: list[gemmi.Op]
    #: Whether the operations were looked up by a name, whose setting may not be the file's.
    is_looked_up: bool = False


def read_cif(lines: Lines) -> Iterator[Frame]:
    """Yield the structure of each block, with all the sites that its symmetry gives."""
    for block in _blocks(lines.text):
        if "_atom_site_label" in block or "_atom_site_type_symbol" in block:
            yield _structure(block)


def _blocks(text: str) -> Iterator[Block]:
    # Only comments and the names of authors have other characters, but the syntax forbids them.
    text = re.sub(r"[^\t\n -~]", "x", text)
    start = re.search(r"^[ \t]*data_", text, re.MULTILINE | re.IGNORECASE)
    for parsed in gemmi.cif.read_string(text[start.start() :] if start else f"data_\n{text}", check_level=0):
        columns: dict[str, list[str]] = {}
        for item in parsed:
            pair: Any = item.pair
            if pair:
                columns[pair[0]] = [pair[1]]
            elif item.loop:
                values, tags = item.loop.values, item.loop.tags
                columns |= {tag: values[index :: len(tags)] for index, tag in enumerate(tags)}
        yield {
            tag.lower().replace(".", "_"): [gemmi.cif.as_string(value).strip() or None for value in values]
            for tag, values in columns.items()
        }


def _text(block: Block, *tags: str) -> str | None:
    return next((value for tag in tags for value in block.get(tag, ()) if value), None)


def _number(text: str | None, tag: str) -> float:
    """Return a value without its uncertainty in brackets. Some files write a fraction."""
    numerator, _, denominator = (text or "").partition("/")
    value = gemmi.cif.as_number(numerator) / (gemmi.cif.as_number(denominator or "1") or math.nan)
    if not math.isfinite(value):
        raise ValueError(f"{tag} is {excerpt(text or '?')}, which is not a number")
    return value


def _structure(block: Block) -> Frame:
    lengths = [_number(_text(block, tag), tag) for tag in (f"_cell_length_{axis}" for axis in "abc")]
    angles = [
        _number(_text(block, tag) or "90", tag) for tag in (f"_cell_angle_{a}" for a in ("alpha", "beta", "gamma"))
    ]
    cell = Cell.fromcellpar([*lengths, *angles])[:]
    sites = list(_sites(block, cell))
    symmetries, assumptions = _symmetries(block, cell)
    candidates, refusals = {}, []
    for symmetry in symmetries:
        try:
            frame = _expanded(sites, symmetry, cell)
            _require_formula(block, frame)
            candidates[symmetry.title] = frame
        except FrictionError as refusal:
            refusals.append(refusal)
    if not candidates:
        raise refusals[0]
    # The wrong origin puts atoms on sites of lower symmetry, which crowds them.
    title = max(candidates, key=lambda title: round(closest_pair(candidates[title].atoms)[0], 3))
    if len(candidates) > 1:
        assumptions.append(
            f"the CIF file does not state its origin choice, so {title} is taken, which keeps the atoms farthest apart "
            f"and gives {candidates[title].atoms.get_chemical_formula()}: if that is wrong, {_LIST_OPERATIONS}"
        )
    return replace(candidates[title], warnings=assumptions)


def _sites(block: Block, cell: np.ndarray) -> Iterator[_Site]:
    is_cartesian = "_atom_site_fract_x" not in block and "_atom_site_cartn_x" in block
    axes = [f"_atom_site_{'cartn' if is_cartesian else 'fract'}_{axis}" for axis in "xyz"]
    if not set(axes) <= set(block):
        raise ValueError("the sites have no coordinates")
    columns = {tag: values for tag, values in block.items() if tag.startswith("_atom_site_")}
    for index in range(len(block[axes[0]])):
        row = {tag: values[index] for tag, values in columns.items() if index < len(values)}
        symbol = row.get("_atom_site_type_symbol")
        label = row.get("_atom_site_label") or symbol or "?"
        occupancy = _number(row.get("_atom_site_occupancy") or "1", "an occupancy")
        if occupancy == 0 or row.get("_atom_site_calc_flag") == "dum":
            continue
        if _is_mixture(symbol or label, is_type=symbol is not None):
            raise FrictionError(
                f"the site {excerpt(label)} is shared, as {excerpt(symbol or label)}: {_ONE_ARRANGEMENT}"
            )
        if abs(occupancy - 1) > _OCCUPANCY_TOLERANCE:
            raise FrictionError(f"the site {excerpt(label)} is shared or partly occupied: {_ONE_ARRANGEMENT}")
        place = np.array([_number(row.get(tag), tag) for tag in axes])
        multiplicity = row.get("_atom_site_symmetry_multiplicity")
        yield _Site(
            label,
            _name(symbol or label),
            place @ np.linalg.inv(cell) if is_cartesian else place,
            _number(multiplicity, "a multiplicity") if multiplicity else None,
        )


def _is_mixture(text: str, is_type: bool) -> bool:
    """Whether a text names several elements or a share, as Fe/Ni and Fe0.64Ni0.36 do. The label C1B names one."""
    if is_type and re.search(r"[A-Za-z]0?\.\d+(?![\d+-])", text):
        return True
    if name_in_label(text) and len(re.findall("[A-Za-z]+", text)) == 1:
        return False
    names = {name for name in re.findall("[A-Z][a-z]?", text) if name_in_label(name)}
    is_marked = is_type or bool(re.search(r"[/,+|.]", text)) or all(len(name) == 2 for name in names)
    return len(names) > 1 and is_marked


def _name(label: str) -> str:
    """Return the element of a label, which may go on with letters, as OW1 and Ala do."""
    start = re.match("[A-Z][a-z]?", label)
    name = name_in_label(label) or (start and name_in_label(start[0]))
    if not name:
        raise FrictionError(f"the label {excerpt(label)} is not an element: write the element's symbol, or D or T")
    return name


def _symmetries(block: Block, cell: np.ndarray) -> tuple[list[_Symmetry], list[str]]:
    """Return what the file can mean, and any warnings. Listed operations come first, then a Hall symbol or a name."""
    if any(re.match(r"_space_group_symop_(magn|ssg)_|_space_group_magn_", tag) for tag in block):
        raise FrictionError(
            "a magnetic or modulated space group is not supported: write the whole cell as a pw.x input"
        )
    listed = block.get("_space_group_symop_operation_xyz") or block.get("_symmetry_equiv_pos_as_xyz")
    hall = _text(block, "_space_group_name_hall", "_symmetry_space_group_name_hall")
    symbol = _text(block, "_space_group_name_h-m_alt", "_symmetry_space_group_name_h-m", "_space_group_name_h-m_full")
    number = _text(block, "_space_group_it_number", "_symmetry_int_tables_number")
    settings = space_groups.settings_of_symbol(symbol) if symbol else []
    assumptions = []
    if listed and any(listed):
        symmetries = [_Symmetry("the listed operations", [_operation(text) for text in listed if text])]
        if settings and len(listed) < min(len(setting.operations()) for setting in settings):
            assumptions.append(
                f"the CIF file lists only {len(listed)} of the operations of {excerpt(symbol)}, and only those are "
                "applied: check the number of atoms"
            )
    elif hall:
        symmetries = [_Symmetry(f"the Hall symbol {excerpt(hall)}", list(gemmi.symops_from_hall(hall)))]
    else:
        if not symbol:
            settings = space_groups.settings_of_number(int(_number(number or "1", "the space group's number")))
        if not settings:
            raise FrictionError(f"the space group {excerpt(symbol or number)} is unknown: {_LIST_OPERATIONS}")
        if symbol and number and number.isdecimal() and int(number) != settings[0].number:
            raise FrictionError(
                f"the space group {excerpt(symbol)} is not number {excerpt(number)}: correct one of them"
            )
        choice = _text(block, "_space_group_it_coordinate_system_code", "_symmetry_space_group_setting")
        settings = space_groups.with_choice(settings, (choice or "")[:1].upper())
        symmetries = [_Symmetry(setting.xhm(), list(setting.operations()), is_looked_up=True) for setting in settings]
    # The angles of the cell tell rhombohedral axes from hexagonal ones.
    fitting = [symmetry for symmetry in symmetries if _keeps_lengths(symmetry, cell)]
    if not fitting:
        raise FrictionError(
            f"the cell's edges and angles lack the symmetry of {symmetries[0].title}: {_LIST_OPERATIONS}"
        )
    return fitting, assumptions


def _operation(text: str) -> gemmi.Op:
    # Some programs number the operations within the quotes.
    return gemmi.Op(re.sub(r"^\d+\s+(?=[-+]?[xyz\d])", "", text.lower()))


def _rotations(symmetry: _Symmetry) -> np.ndarray:
    return np.array([operation.rot for operation in symmetry.operations]) / gemmi.Op.DEN


def _keeps_lengths(symmetry: _Symmetry, cell: np.ndarray) -> bool:
    metric, rotations = cell @ cell.T, _rotations(symmetry)
    rotated = rotations.transpose(0, 2, 1) @ metric @ rotations
    return bool(np.abs(rotated - metric).max() <= _METRIC_TOLERANCE * metric.max())


def _offsets(fractions: np.ndarray, origin: np.ndarray) -> np.ndarray:
    return (fractions - origin + 0.5) % 1 - 0.5


def _are_near(fractions: np.ndarray, origin: np.ndarray, cell: np.ndarray) -> np.ndarray:
    return np.linalg.norm(_offsets(fractions, origin) @ cell, axis=-1) < _SAME_SITE_ANGSTROM


def _orbit(site: _Site, symmetry: _Symmetry, cell: np.ndarray) -> list[np.ndarray]:
    """Return the distinct images of a site. The mean of those that coincide lies exactly on the special position."""
    translations = np.array([operation.tran for operation in symmetry.operations]) / gemmi.Op.DEN
    images, distinct = _rotations(symmetry) @ site.fractions + translations, []
    while len(images):
        coincide = _are_near(images, images[0], cell)
        distinct.append((images[0] + _offsets(images[coincide], images[0]).mean(axis=0)) % 1)
        images = images[1:][~coincide[1:]]
    return distinct


def _expanded(sites: list[_Site], symmetry: _Symmetry, cell: np.ndarray) -> Frame:
    fractions, owners = np.zeros((0, 3)), list[_Site]()
    for site in sites:
        orbit = _orbit(site, symmetry, cell)
        if len(taken := np.flatnonzero(_are_near(fractions, orbit[0], cell))):
            other = owners[taken[0]]
            if other.name != site.name:
                raise FrictionError(
                    f"{excerpt(other.label)} and {excerpt(site.label)} share a site under {symmetry.title}: "
                    f"{_ONE_ARRANGEMENT}, or correct the space group"
                )
            # The file lists an atom that its symmetry has already given.
            continue
        # Some programs write 1 for every site.
        if symmetry.is_looked_up and site.multiplicity not in (None, 1, len(orbit)):
            raise FrictionError(
                f"{symmetry.title} gives {len(orbit)} atoms of {excerpt(site.label)}, but the file states "
                f"{site.multiplicity:g}: {_LIST_OPERATIONS}"
            )
        fractions = np.concatenate([fractions, orbit])
        owners += [site] * len(orbit)
    if not owners:
        raise ValueError("it has no occupied site")
    elements = [element_and_mass(site.name)[0] for site in owners]
    atoms = Atoms(elements, scaled_positions=fractions, cell=cell, pbc=True)
    return Frame(atoms, [site.name for site in owners], site_labels=[site.label for site in owners])


def _require_formula(block: Block, frame: Frame) -> None:
    """Refuse a cell that is not Z times the file's formula, or any multiple of it if Z is not stated."""
    formula = _text(block, "_chemical_formula_sum")
    stated = _amounts(formula or "")
    if not stated:
        return
    found = Counter(frame.atoms.get_chemical_symbols())
    units = len(frame.atoms) / sum(stated.values())
    fits = all(
        math.isclose(found[name], units * stated.get(name, 0), rel_tol=_FORMULA_TOLERANCE) for name in {*found, *stated}
    )
    units_text = _text(block, "_cell_formula_units_z")
    if units_text and (stated_units := _number(units_text, "Z")) > 0:
        # pymatgen writes the content of the whole cell as the formula, and Z all the same.
        is_whole_cell = all(amount % stated_units == 0 for amount in stated.values())
        allowed = (stated_units, 1) if is_whole_cell else (stated_units,)
        fits &= any(math.isclose(units, value, rel_tol=_FORMULA_TOLERANCE) for value in allowed)
    if not fits:
        with_units = f" with Z = {units_text[:10]}" if units_text else ""
        raise FrictionError(
            f"the sites and the symmetry give {frame.atoms.get_chemical_formula()}, but the formula is "
            f"{excerpt(formula)}{with_units}: correct the sites or the formula, or {_LIST_OPERATIONS}"
        )


def _amounts(formula: str) -> dict[str, float]:
    """Return the amount of each element in a sum formula, or nothing if it is no such formula."""
    amounts: dict[str, float] = {}
    term = r"([A-Z][a-z]?+)\s*+(\d++\.?+\d*+|\.\d++)?+\s*+"
    # Old databases write symbols in capitals, with spaces between them.
    words = [
        word.capitalize() if re.fullmatch(r"[A-Z]{2}[\d.]*", word) and " " in formula else word
        for word in formula.split()
    ]
    spelled = re.sub(r"[()](?!\s*\d)", "", " ".join(words)).strip()
    if not re.fullmatch(f"(?:{term})+", spelled):
        return {}
    for symbol, amount in re.findall(term, spelled):
        if not name_in_label(symbol):
            return {}
        element = element_and_mass(symbol)[0]
        amounts[element] = amounts.get(element, 0) + float(amount or 1)
    return amounts if sum(amounts.values()) else {}
