"""Space groups, supercells, displacements and meshes, on crystals of every system."""

import numpy as np
import pytest
from ase.build import bulk, make_supercell
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from aiida_friction.crystal.kpoints import supercell_mesh, unfold
from aiida_friction.crystal.lattice import Crystal
from aiida_friction.crystal.phonons import displacements
from aiida_friction.crystal.supercell import symmetric_supercells
from aiida_friction.errors import FrictionError
from aiida_friction.physics.cells import integer_box
from tests.support.crystal_runs import element, from_atoms

TRICLINIC = Crystal(
    np.array([[5, 0.3, 0.2], [0.9, 5.5, 0.1], [0.4, 1.2, 6]]), np.array([[0, 0, 0], [0.4, 0.55, 0.3]]), ("A", "B")
)
CRYSTALS = {symbol: element(symbol) for symbol in ("Cu", "W", "Ti", "Si", "In", "Sn", "Ga", "Bi", "Te")}
CRYSTALS |= {"wurtzite": from_atoms(bulk("AlN", "wurtzite", 3.11, c=4.98, u=0.382)), "triclinic": TRICLINIC}
each_crystal = pytest.mark.parametrize("crystal", CRYSTALS.values(), ids=CRYSTALS)


def default_supercell(crystal):
    return next(cell for cell in symmetric_supercells(crystal) if cell.image_distance > 2.1 * crystal.atomic_length)


@pytest.mark.parametrize(
    ("symbol", "group", "atoms"),
    [("W", "Im-3m", 1), ("Ti", "P6_3/mmc", 2), ("In", "I4/mmm", 1), ("Sn", "I4_1/amd", 2), ("Mn", "I-43m", 29)],
)
def test_an_element_has_its_space_group_and_primitive_cell(symbol, group, atoms):
    assert (element(symbol).space_group.symbol, len(element(symbol).species)) == (group, atoms)


@given(st.integers(0, 10**6))
def test_any_turned_shifted_and_rounded_cell_of_a_crystal_gives_the_same_primitive_cell(seed):
    random = np.random.default_rng(seed)
    ideal = bulk("TiN", "rocksalt", 4.24)
    matrix = np.triu(random.integers(-1, 2, (3, 3)), 1) + np.diag(random.integers(1, 3, 3))
    atoms = make_supercell(ideal, matrix)
    atoms.set_cell(Rotation.random(rng=random).apply(np.array(atoms.cell)), scale_atoms=True)
    atoms.positions = (atoms.positions + random.normal(size=3)).round(3)
    found, expected = from_atoms(atoms), from_atoms(ideal)
    assert (found.space_group.symbol, sorted(found.species)) == ("Fm-3m", ["N", "Ti"])
    assert found.cell == pytest.approx(expected.cell, abs=1e-6)


@each_crystal
def test_the_images_of_the_displacements_move_every_atom_both_ways_along_three_axes(crystal):
    group, moves = crystal.space_group, displacements(crystal, 0.02)
    for atom in range(len(crystal.species)):
        vectors = np.concatenate(
            [group.cartesian_rotations[group.images[:, move.atom] == atom] @ move.vector for move in moves]
        )
        assert np.linalg.matrix_rank(vectors, 1e-6) == 3
        assert np.abs(vectors[:, None] + vectors).max(axis=2).min(axis=1).max() < 1e-9


@each_crystal
def test_the_wigner_seitz_weights_count_every_site_of_the_supercell_once(crystal):
    supercell = default_supercell(crystal)
    atoms, cells, vectors = supercell.neighbours(0, supercell.outer_radius)
    sites = atoms * supercell.cell_count + supercell.cell_index(cells)
    assert np.bincount(sites, supercell.wigner_seitz_weights(vectors)) == pytest.approx(np.ones(supercell.atom_count))


@each_crystal
def test_a_displacement_is_read_back_from_its_supercell_and_another_structure_is_refused(crystal):
    supercell = default_supercell(crystal)
    for move in displacements(crystal, 0.02):
        displaced = supercell.displaced(move)
        found = supercell.displacement_in(displaced.cell, displaced.positions, displaced.species)
        assert (found.atom, found.vector) == (move.atom, pytest.approx(move.vector))
    with pytest.raises(FrictionError, match="not the crystal's supercell"):
        supercell.displacement_in(displaced.cell, displaced.positions * 1.001, displaced.species)


@each_crystal
@pytest.mark.parametrize("distance", [3, 5, 8])
def test_the_mesh_of_a_supercell_averages_all_shorter_lattice_vectors_to_zero(crystal, distance):
    supercell, distance = default_supercell(crystal), distance * crystal.atomic_length
    size, shift, _ = supercell_mesh(supercell, distance)
    kpoints = (np.argwhere(np.ones(size)) + shift) / size @ supercell.sites.reciprocal
    with_images = (kpoints @ crystal.space_group.cartesian_rotations).reshape(-1, 3)
    vectors = integer_box(6) @ supercell.cell
    lengths = np.linalg.norm(vectors, axis=1)
    averages = np.cos(vectors[(lengths > 0) & (lengths < distance)] @ with_images.T).mean(axis=1)
    assert averages == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "kpoints",
    [
        (np.argwhere(np.ones((4, 4, 4))) + 0.5) / 4,
        np.argwhere(np.ones((3, 3, 3))) / 3,
        np.argwhere(np.ones((4, 4, 4)))[:20] / 4,
        np.random.default_rng(0).random((9, 3)),
    ],
    ids=["shifted", "odd", "incomplete", "random"],
)
def test_k_points_that_are_no_whole_even_mesh_are_refused(kpoints):
    with pytest.raises(FrictionError, match="unshifted mesh with even sizes"):
        unfold(TRICLINIC, kpoints)
