"""Cells and k-points."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import calcfunction
from ase import Atoms
from ase.data import atomic_numbers, reference_states
from scipy.spatial import cKDTree

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.cell_checks import DENSITY_RANGE_G_PER_CM3, require_sense
from aiida_friction.io.materials.composition import apportioned, composition_error, parse_composition
from aiida_friction.io.materials.elements import measured_crystal
from aiida_friction.io.materials.kinds import kind_names
from aiida_friction.io.materials.lattices import compact_supercell, measured_lattice
from aiida_friction.io.materials.species import element_and_mass
from aiida_friction.io.text import warn
from aiida_friction.physics.cells import integer_grid
from aiida_friction.physics.kpoints import QUARTER_SHIFT, mesh_for_supercell, shifted_points
from aiida_friction.physics.trajectory import ion_sphere_radius
from aiida_friction.settings import CRYSTAL, require_choice

MAX_ATOMS = 10_000
# In ion-sphere radii: a little below the first peak of a liquid's pair distribution.
_PACKED_DIAMETER = 1.6
PHASES = ("liquid", "solid", "fcc", "bcc", "hcp")
_IDEAL_AXIAL_RATIO = (8 / 3) ** 0.5
# A ratio of so few atoms is a compound's, and is kept exactly. That of an alloy may be rounded, each share by 10 %.
_LARGEST_FORMULA_UNIT = 4
_COMPOSITION_TOLERANCE = 0.1
# A cell may be this much larger or smaller than the planned one, if it then has the exact composition.
_SIZE_TOLERANCE = 1.25
_MOST_ATOMS_FOR_A_DOPANT = 1000
# Orthogonal unit cells: relative edges and the fractional sites.
_LATTICES = {
    "fcc": ((1, 1, 1), [(0, 0, 0), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)]),
    "bcc": ((1, 1, 1), [(0, 0, 0), (0.5, 0.5, 0.5)]),
    "hcp": ((1, 3**0.5, _IDEAL_AXIAL_RATIO), [(0, 0, 0), (0.5, 0.5, 0), (0.5, 1 / 6, 0.5), (0, 2 / 3, 0.5)]),
}


def _require_phase(phase: str) -> None:
    if phase == CRYSTAL:
        raise FrictionError(
            "a perfect crystal has work chains of its own: use `friction.crystal_sweep`, or the phase solid for "
            "molecular dynamics"
        )
    require_choice("phase", phase, (*PHASES, CRYSTAL))


def make_cell(element: str, density_g_per_cm3: float, atoms: int, phase: str = "liquid") -> orm.StructureData:
    """Return a crystal, or for a liquid a cube of randomly packed atoms; a mixture takes its sites at random.

    An alloy has the nearest composition that so many atoms can have.
    """
    counts = parse_composition(element)
    _require_phase(phase)
    if not 2 <= atoms <= MAX_ATOMS:
        raise FrictionError(f"a cell cannot have {atoms} atoms: choose from 2 to {MAX_ATOMS}")
    lowest, highest = DENSITY_RANGE_G_PER_CM3
    if not lowest <= density_g_per_cm3 <= highest:
        raise FrictionError(
            f"the density {density_g_per_cm3:g} g/cm³ is out of range: choose from {lowest:g} to {highest:g}"
        )
    unit, in_cell = sum(counts.values()), apportioned(counts, atoms)
    if atoms % unit and unit <= _LARGEST_FORMULA_UNIT:
        raise FrictionError(f"{atoms} atoms cannot have the composition {element}: take a multiple of {unit}")
    if lacking := [name for name, count in in_cell.items() if not count]:
        raise FrictionError(
            f"{atoms} atoms of {element} would hold no {lacking[0]}: take about {unit // counts[lacking[0]]} or more"
        )
    kinds = [orm.Kind(name=name, symbols=element_and_mass(name)[0], mass=element_and_mass(name)[1]) for name in counts]
    phase = _lattice(element, phase)
    edges, fractions = _liquid_sites(atoms) if phase == "liquid" else _crystal_sites(phase, atoms)
    if phase == "hcp":
        edges = edges * (1, 1, _axial_ratio(in_cell) / _IDEAL_AXIAL_RATIO)
    mean_mass = sum(kind.mass * (in_cell[kind.name] / atoms) for kind in kinds)
    volume = atoms * mean_mass * units.AMU_GRAM / density_g_per_cm3 * 1e24
    cell = np.diag(edges) * (volume / np.prod(edges)) ** (1 / 3)
    names = [name for name, count in in_cell.items() for _ in range(count)]
    sites = np.random.default_rng(0).permutation(fractions) if len(counts) > 1 else fractions
    return structure_at(kinds, names, cell, sites @ cell)


@functools.cache
def nearest_atom_count(element: str, phase: str, atoms: int) -> int:
    """Return a count near this one that makes a compact cell of the phase, and has the composition or nearly so."""
    _require_phase(phase)
    composition = parse_composition(element)
    unit = sum(composition.values())
    is_exact = unit <= _LARGEST_FORMULA_UNIT
    if phase == "liquid" and is_exact:
        return max(round(atoms / unit), 1) * unit
    sizes = (
        range(2, max(2 * atoms, _MOST_ATOMS_FOR_A_DOPANT))
        if phase == "liquid"
        else _compact_repeats(_lattice(element, phase))
    )
    errors = {count: composition_error(composition, count) for count in sizes}
    counts = [count for count, error in errors.items() if error <= (0 if is_exact else _COMPOSITION_TOLERANCE)]
    if not counts:
        raise FrictionError(f"no {phase} cell has the composition {element}: leave out its rarest element")
    near = (
        [] if is_exact else [count for count in counts if atoms / _SIZE_TOLERANCE <= count <= atoms * _SIZE_TOLERANCE]
    )
    exact = [count for count in near if not errors[count]]
    return min(exact or counts, key=lambda count: (abs(count - atoms), count))


def _axial_ratio(counts: Mapping[str, int]) -> float:
    """Return the mean c/a of those elements that are hcp, or the ideal one if none is."""
    crystals = {
        name: measured_crystal(name) for name in counts if name in atomic_numbers and measured_lattice(name) == "hcp"
    }
    ratios = {name: crystal.cell[2, 2] / crystal.cell[0, 0] for name, crystal in crystals.items() if crystal}
    if not ratios:
        return _IDEAL_AXIAL_RATIO
    return float(np.average(list(ratios.values()), weights=[counts[name] for name in ratios]))


def repeated(structure: orm.StructureData, atoms: int) -> orm.StructureData:
    """Return the most compact supercell of so many atoms."""
    own = len(structure.sites)
    copies, remainder = divmod(atoms, own)
    if atoms == own:
        return structure
    if remainder or not own < atoms <= MAX_ATOMS:
        fitting = sorted({max(copies, 1) * own, (copies + 1) * own})
        raise FrictionError(
            f"a structure of {own} atoms cannot be repeated to {atoms}: "
            f"take a multiple of {own} up to {MAX_ATOMS}, such as {' or '.join(map(str, fitting))}"
        )
    if hubbard_of(structure):
        raise FrictionError("the Hubbard parameters belong to the atoms of this cell: give them for the supercell")
    cell = Atoms(positions=[site.position for site in structure.sites], cell=structure.cell, pbc=True)
    supercell = compact_supercell(cell, copies)
    return structure_at(structure.kinds, structure.get_site_kindnames() * copies, supercell.cell, supercell.positions)


def _lattice(element: str, phase: str) -> str:
    if phase != "solid":
        return phase
    numbers = (atomic_numbers[element_and_mass(name)[0]] for name in parse_composition(element))
    lattice, *others = {str((reference_states[number] or {}).get("symmetry")) for number in numbers}
    if others or lattice not in _LATTICES:
        raise FrictionError(
            f"solid {element} has no single known lattice that is fcc, bcc or hcp: give its cell with --structure, or "
            "choose one of these lattices with --phase"
        )
    return lattice


def _liquid_sites(atoms: int) -> tuple[np.ndarray, np.ndarray]:
    """Push random points apart; a lattice would take a long melt to be forgotten."""
    points = np.random.default_rng(0).random((atoms, 3))
    diameter = _PACKED_DIAMETER * ion_sphere_radius(np.eye(3), atoms)
    for _ in range(200):
        first, second = cKDTree(points, boxsize=1).query_pairs(diameter, output_type="ndarray").T
        offsets = (points[first] - points[second] + 0.5) % 1 - 0.5
        pushes = 0.3 * offsets * (diameter / np.linalg.norm(offsets, axis=1, keepdims=True) - 1)
        np.add.at(points, first, pushes)
        np.add.at(points, second, -pushes)
        # A tiny negative number would wrap to 1, which the tree refuses.
        points = points % 1 % 1
    return np.ones(3), points


@functools.cache
def _compact_repeats(lattice: str) -> dict[int, list[tuple[float, tuple[int, ...]]]]:
    """Return, for each number of atoms, the aspect ratios and repeats of the supercells that have it."""
    edges, basis = _LATTICES[lattice]
    shapes: dict[int, list[tuple[float, tuple[int, ...]]]] = {}
    for repeats in itertools.product(range(1, 21), repeat=3):
        lengths = np.multiply(edges, repeats)
        if lengths.max() <= 2.01 * lengths.min():
            shapes.setdefault(len(basis) * math.prod(repeats), []).append((lengths.max() / lengths.min(), repeats))
    return shapes


def _crystal_sites(lattice: str, atoms: int) -> tuple[np.ndarray, np.ndarray]:
    edges, basis = _LATTICES[lattice]
    shapes = _compact_repeats(lattice)
    if atoms not in shapes:
        nearest = sorted(sorted(shapes, key=lambda count: abs(count - atoms))[:2])
        raise FrictionError(f"{atoms} atoms make no compact {lattice} cell: take {nearest[0]} or {nearest[1]}")
    repeats = min(shapes[atoms])[1]
    return np.multiply(edges, repeats), (integer_grid(repeats)[:, None] + basis).reshape(-1, 3) / repeats


def structure_at(
    kinds: Sequence[Any], names: Sequence[str], cell: Any, positions: np.ndarray, hubbard: str | None = None
) -> orm.StructureData:
    """Return a periodic structure of these kinds, which keep their masses; `hubbard` is from `hubbard_of`."""
    structure = _empty_structure(np.asarray(cell).tolist(), hubbard)
    for kind in kinds:
        structure.append_kind(kind)
    for name, position in zip(names, positions.tolist(), strict=True):
        structure.append_site(orm.Site(kind_name=name, position=position))
    return structure


def _empty_structure(cell: list[list[float]], hubbard: str | None) -> orm.StructureData:
    if hubbard is None:
        return orm.StructureData(cell=cell)
    # These load pymatgen, which is slow.
    from aiida_quantumespresso.common.hubbard import Hubbard
    from aiida_quantumespresso.data.hubbard_structure import HubbardStructureData

    return HubbardStructureData(cell=cell, sites=[], hubbard=Hubbard.model_validate_json(hubbard))


def hubbard_of(structure: orm.StructureData | None) -> str | None:
    """Return the Hubbard parameters of a `HubbardStructureData` as JSON."""
    hubbard = getattr(structure, "hubbard", None)
    return None if hubbard is None else hubbard.model_dump_json()


def with_positions(structure: orm.StructureData, positions: np.ndarray) -> orm.StructureData:
    """Return the structure with its atoms elsewhere, and all else that bears on the Hamiltonian kept."""
    names = structure.get_site_kindnames()
    return structure_at(structure.kinds, names, structure.cell, positions, hubbard_of(structure))


def structure_from_atoms(atoms: Atoms) -> orm.StructureData:
    """Return a structure with the kinds of `kinds_of`, or refuse a cell that makes no sense."""
    if warning := require_sense([atoms], "the structure"):
        warn(warning)
    return structure_at(*kinds_of(atoms), atoms.cell, atoms.positions)


def kinds_of(atoms: Atoms) -> tuple[list[orm.Kind], list[str]]:
    """Return a kind for each element, mass and kind of the file, and the name of each atom's kind."""
    names = kind_names(atoms)
    symbols_and_masses = zip(atoms.get_chemical_symbols(), atoms.get_masses().tolist(), strict=True)
    by_name = dict(zip(names, symbols_and_masses, strict=True))
    kinds = [orm.Kind(name=name, symbols=symbol, mass=mass) for name, (symbol, mass) in by_name.items()]
    return kinds, names


def masses_amu(structure: orm.StructureData) -> np.ndarray:
    masses = {kind.name: kind.mass for kind in structure.kinds}
    return np.array([masses[name] for name in structure.get_site_kindnames()])


def mesh_size(structure: orm.StructureData, supercell_angstrom: float) -> np.ndarray:
    """Return the mesh whose Born-von Kármán supercell is at least this wide."""
    return mesh_for_supercell(np.array(structure.cell), supercell_angstrom)


@calcfunction
def build_cell(element: orm.Str, density_g_per_cm3: orm.Float, atoms: orm.Int, phase: orm.Str) -> orm.StructureData:
    """Return the cell that the molecular dynamics starts from."""
    return make_cell(element.value, density_g_per_cm3.value, atoms.value, phase.value)


@calcfunction
def shifted_mesh(
    structure: orm.StructureData, supercell_angstrom: orm.Float, shift: orm.List | None = None
) -> orm.KpointsData:
    """Return a mesh that is shifted by these shares of its steps, or else by a quarter of each."""
    size = mesh_size(structure, supercell_angstrom.value)
    points = shifted_points(size, QUARTER_SHIFT if shift is None else shift.get_list())
    kpoints = orm.KpointsData()
    kpoints.set_cell_from_structure(structure)
    kpoints.set_kpoints(points, weights=np.full(len(points), 1 / len(points)))
    return kpoints
