"""The primitive cell of a crystal, and its supercells with one atom displaced."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import calcfunction

from aiida_friction import units
from aiida_friction.calculations.structures import hubbard_of, masses_amu, structure_at
from aiida_friction.crystal.lattice import Crystal
from aiida_friction.crystal.supercell import Displacement, Supercell
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.cell_checks import DENSITY_RANGE_G_PER_CM3
from aiida_friction.io.materials.composition import parse_composition
from aiida_friction.io.materials.elements import measured_crystal
from aiida_friction.io.materials.species import element_and_mass


def crystal_of(structure: orm.StructureData) -> Crystal:
    """Return the structure in bohr, with its kinds as the species."""
    positions = np.array([site.position for site in structure.sites]) / units.BOHR_ANGSTROM
    cell = np.array(structure.cell) / units.BOHR_ANGSTROM
    return Crystal.from_positions(cell, positions, tuple(structure.get_site_kindnames()))


def _structure_of(crystal: Crystal, kinds: Sequence[Any]) -> orm.StructureData:
    cell, positions = (units.BOHR_ANGSTROM * vectors for vectors in (crystal.cell, crystal.positions))
    # Rounding makes the fingerprint of a cell the same on every machine, and adding zero turns −0 into 0.
    return structure_at(kinds, crystal.species, cell.round(10) + 0.0, positions.round(10) + 0.0)


def density_of(structure: orm.StructureData) -> float:
    """Return the mass density in g/cm³."""
    return float(masses_amu(structure).sum() * units.AMU_GRAM / structure.get_cell_volume() * 1e24)


def _measured_structure(element: str) -> orm.StructureData:
    name, *others = parse_composition(element)
    if others:
        raise FrictionError(
            f"the crystal structure of {element} is not known from its formula: give it with --structure, such as a "
            "CIF file, or use --phase solid with a --density for a random alloy"
        )
    symbol, mass = element_and_mass(name)
    atoms = measured_crystal(symbol)
    if atoms is None:
        raise FrictionError(
            f"no room-temperature crystal of {name} is tabulated: give its cell with --structure, "
            "or a --density for a liquid"
        )
    kind = orm.Kind(name=name, symbols=symbol, mass=mass)
    return structure_at([kind], [name] * len(atoms), atoms.cell, atoms.positions)


def primitive_structure(material: str | orm.StructureData, density_g_per_cm3: float | None = None) -> orm.StructureData:
    """Return the standard primitive cell of an element or a structure, scaled to a density if one is given."""
    structure = _measured_structure(material) if isinstance(material, str) else material
    if structure.is_alloy or structure.has_vacancies or not all(structure.pbc):
        raise FrictionError(
            "a crystal must be periodic in three directions, with one atom on every site: "
            "give an ordered supercell, or use --phase solid for a random alloy"
        )
    if hubbard_of(structure):
        raise FrictionError(
            "the electron-ion force in a crystal does not include Hubbard terms: use --phase solid, or leave them out"
        )
    crystal = crystal_of(structure).primitive()
    if density_g_per_cm3 is not None:
        lowest, highest = DENSITY_RANGE_G_PER_CM3
        if not lowest <= density_g_per_cm3 <= highest:
            raise FrictionError(
                f"the density {density_g_per_cm3:g} g/cm³ is out of range: choose from {lowest:g} to {highest:g}"
            )
        scale = (density_of(_structure_of(crystal, structure.kinds)) / density_g_per_cm3) ** (1 / 3)
        crystal = Crystal(scale * crystal.cell, crystal.fractions, crystal.species)
    return _structure_of(crystal, structure.kinds)


@calcfunction
def build_crystal(
    material: orm.Str | orm.StructureData, density_g_per_cm3: orm.Float | None = None
) -> orm.StructureData:
    """Return the standard primitive cell of an element or a structure."""
    density = None if density_g_per_cm3 is None else density_g_per_cm3.value
    return primitive_structure(material.value if isinstance(material, orm.Str) else material, density)


def displaced_structure(primitive: orm.StructureData, move: Any) -> orm.StructureData:
    """Return a supercell; `move` has its integer `matrix`, the `atom` to displace and the `vector_bohr`."""
    supercell = Supercell(crystal_of(primitive), np.array(move["matrix"]))
    displaced = supercell.displaced(Displacement(move["atom"], np.array(move["vector_bohr"])))
    return _structure_of(displaced, primitive.kinds)


@calcfunction
def displace_one_atom(primitive: orm.StructureData, move: orm.Dict) -> orm.StructureData:
    """Return a supercell of the primitive cell with one atom displaced."""
    return displaced_structure(primitive, move)
