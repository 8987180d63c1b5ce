"""Compositions as people write them, and the cells that are built from them."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from ase.build import bulk
from ase.geometry import minkowski_reduce
from ase.neighborlist import neighbor_list
from hypothesis import given
from hypothesis import strategies as st

from aiida_friction.calculations.structures import make_cell, nearest_atom_count, repeated, structure_from_atoms
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.cell_checks import density_g_per_cm3
from aiida_friction.io.materials.composition import parse_composition
from aiida_friction.io.materials.densities import _LIQUID_DENSITIES_G_PER_CM3
from aiida_friction.io.materials.elements import measured_crystal
from aiida_friction.io.materials.lattices import axial_ratio, lattice_name


@pytest.mark.parametrize(
    ("texts", "counts"),
    [
        (["TiN", "Ti N", "Ti-N", "N1Ti1", "Ti:50%, N:50%", "titanium:1,nitrogen:1"], {"N": 1, "Ti": 1}),
        (["tin", "Tin", "TIN", "sn", "SN"], {"Sn": 1}),
        (["Aluminum", "aluminium", " AL "], {"Al": 1}),
        (["CH2", "C₂H₄", "(CH2)8", "CH3CH"], {"C": 1, "H": 2}),
        (
            ["Ni80Fe20", "ni80fe20", "NI80FE20", "Ni0.8Fe0.2", "Ni80 Fe20", "Ni80, Fe20", "Ni_{80}Fe_{20}"],
            {"Fe": 1, "Ni": 4},
        ),
        (["Li2CO3"], {"C": 1, "Li": 2, "O": 3}),
        (["BN"], {"B": 1, "N": 1}),
        (["DT", "deuterium,tritium"], {"D": 1, "T": 1}),
    ],
)
def test_spellings_of_a_composition(texts, counts):
    assert [parse_composition(text) for text in texts] == [counts] * len(texts)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("coper", "'copper'"), ("Ti-6Al-4V", "by weight"), ("Fe0", "cannot read"), ("TiQ2", "'Q'"), ("", "unknown")],
)
def test_what_is_no_composition_is_refused(text, cause):
    with pytest.raises(FrictionError, match=cause):
        parse_composition(text)


@given(st.integers(3, 97), st.sampled_from(["liquid", "fcc", "bcc", "hcp"]), st.integers(8, 70))
def test_an_alloy_gets_a_cell_near_its_composition_and_at_its_density(per_cent, phase, planned):
    element = f"Cu{per_cent}Zn{100 - per_cent}"
    cell = make_cell(element, 8.4, nearest_atom_count(element, phase, planned), phase).get_ase()
    for symbol, share in (("Cu", per_cent), ("Zn", 100 - per_cent)):
        assert 100 * Counter(cell.symbols)[symbol] / len(cell) == pytest.approx(share, rel=0.1001)
    assert density_g_per_cm3(cell) == pytest.approx(8.4)


def test_permalloy_does_not_take_the_huge_cell_of_its_exact_ratio():
    assert Counter(make_cell("Ni80Fe20", 8.7, nearest_atom_count("Ni80Fe20", "fcc", 32), "fcc").get_ase().symbols) == {
        "Ni": 26,
        "Fe": 6,
    }
    assert nearest_atom_count("Ni80Fe20", "liquid", 18) == 20


@pytest.mark.parametrize(
    ("symbol", "phase", "ratio"), [("Cd", "solid", 1.886), ("Be", "hcp", 1.568), ("Cu", "hcp", 1.633)]
)
def test_an_hcp_cell_has_the_axial_ratio_of_its_element(symbol, phase, ratio):
    cell = make_cell(symbol, 5, 16, phase).get_ase()
    assert (lattice_name(cell), axial_ratio(cell)) == ("hcp", pytest.approx(ratio, abs=1e-3))


def shortest_period(cell):
    return np.linalg.norm(minkowski_reduce(cell)[0], axis=1).min()


@given(st.sampled_from([bulk("Al"), bulk("Mg"), bulk("TiN", "rocksalt", 4.24)]), st.integers(2, 16))
def test_a_supercell_is_compact_and_the_same_crystal(cell, copies):
    supercell = repeated(structure_from_atoms(cell), copies * len(cell)).get_ase()
    assert Counter(supercell.symbols) == Counter(list(cell.symbols) * copies)
    assert np.sort(neighbor_list("d", supercell, 3.5)) == pytest.approx(
        np.sort(neighbor_list("d", cell, 3.5)).repeat(copies)
    )
    plain = [each for each in itertools.product(range(1, copies + 1), repeat=3) if math.prod(each) == copies]
    assert (
        shortest_period(supercell.cell) > max(shortest_period(cell.cell * np.c_[list(each)]) for each in plain) - 1e-6
    )


def test_each_liquid_density_is_near_that_of_its_crystal():
    crystals = {symbol: measured_crystal(symbol) for symbol in _LIQUID_DENSITIES_G_PER_CM3}
    ratios = [
        _LIQUID_DENSITIES_G_PER_CM3[symbol] / density_g_per_cm3(cell) for symbol, cell in crystals.items() if cell
    ]
    assert len(ratios) > 50
    assert 0.78 < min(ratios) < max(ratios) < 1.12
