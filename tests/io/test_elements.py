import warnings

import pytest
from ase.data import chemical_symbols, covalent_radii, reference_states
from ase.neighborlist import neighbor_list

from aiida_friction import units
from aiida_friction.io.materials.elements import measured_crystal


@pytest.mark.parametrize("symbol", [symbol for symbol in chemical_symbols[1:] if measured_crystal(symbol)])
def test_a_crystal_has_the_measured_density_and_plausible_bonds(symbol):
    from pymatgen.core import Element

    atoms = measured_crystal(symbol)
    density = atoms.get_masses().sum() * units.AMU_GRAM / atoms.get_volume() * 1e24
    with warnings.catch_warnings(action="ignore"):
        density_ratio = 1e3 * density / float(Element(symbol).density_of_solid)
    # Each source has outliers: pymatgen's densities of Ba and Yb are low, and ASE's alkali metals are at 5 K.
    edge_ratio = atoms.cell.lengths()[0] / reference_states[atoms.numbers[0]]["a"]
    is_cubic = reference_states[atoms.numbers[0]]["symmetry"] in ("fcc", "bcc")
    assert abs(density_ratio - 1) < 0.02 or (is_cubic and abs(edge_ratio - 1) < 0.003)
    shortest = neighbor_list("d", atoms, 6.0).min()
    assert 0.75 < shortest / (2 * covalent_radii[atoms.numbers[0]]) < 1.25
