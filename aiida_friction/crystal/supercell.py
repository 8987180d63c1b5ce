"""The supercell in which one atom is displaced, and the Wigner-Seitz cell at which its force is cut off."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase.geometry import minkowski_reduce

from aiida_friction.crystal.lattice import Crystal
from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.save_folder import is_integer
from aiida_friction.physics.cells import cell_widths, integer_box, integer_grid

MAX_ATOMS = 256
_TIE_BOHR = 1e-5
_LARGEST_DISPLACEMENT_BOHR = 0.1
# Cells with a centring point, in the axes of a primitive cell: they turn sc into fcc and bcc, fcc and bcc into sc,
# a square lattice into √2 × √2, and a hexagonal one into √3 × √3.
_SHAPES = (
    np.eye(3, dtype=int),
    np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]]),
    np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]),
    np.array([[3, -1, -1], [-1, 3, -1], [-1, -1, 3]]),
    np.array([[1, 1, 0], [-1, 1, 0], [0, 0, 1]]),
    np.array([[2, 1, 0], [-1, 1, 0], [0, 0, 1]]),
)


@dataclass(frozen=True, eq=False)
class Displacement:
    """The displacement of one atom of the primitive cell, in bohr."""

    atom: int
    vector: np.ndarray


@dataclass(frozen=True, eq=False)
class Supercell:
    """The lattice `matrix @ crystal.cell`. Its site a × cells + c is atom a in the primitive cell `translations[c]`."""

    crystal: Crystal
    matrix: np.ndarray

    @property
    def cell(self) -> np.ndarray:
        return self.matrix @ self.crystal.cell

    @property
    def cell_count(self) -> int:
        return round(abs(np.linalg.det(self.matrix)))

    @property
    def atom_count(self) -> int:
        return self.cell_count * len(self.crystal.species)

    @property
    def rotations(self) -> np.ndarray:
        """The crystal's rotations in the axes of the supercell."""
        rotations = np.linalg.inv(self.matrix).T @ self.crystal.space_group.rotations @ self.matrix.T
        return rotations.round().astype(int)

    @cached_property
    def translations(self) -> np.ndarray:
        """The primitive lattice vectors inside the supercell, beginning with zero."""
        candidates = integer_box(np.abs(self.matrix).sum(axis=0))
        shares = (candidates @ np.linalg.inv(self.matrix)).round(9)
        inside = candidates[((shares >= 0) & (shares < 1)).all(axis=1)]
        return inside[np.argsort(inside.any(axis=1), kind="stable")]

    @cached_property
    def sites(self) -> Crystal:
        """The undisplaced supercell."""
        fractions = (self.crystal.fractions[:, None] + self.translations).reshape(-1, 3)
        species = tuple(name for name in self.crystal.species for _ in range(self.cell_count))
        return Crystal(self.cell, fractions @ np.linalg.inv(self.matrix), species)

    @cached_property
    def lattice_vectors(self) -> np.ndarray:
        """The short vectors of the superlattice, by length and beginning with zero."""
        reduced_cell, _ = minkowski_reduce(self.cell)
        vectors = integer_box(2) @ np.asarray(reduced_cell)
        return vectors[np.argsort(np.linalg.norm(vectors, axis=1), kind="stable")]

    @property
    def image_distance(self) -> float:
        """The distance from an atom to its nearest periodic image."""
        return float(np.linalg.norm(self.lattice_vectors[1]))

    @cached_property
    def _faces(self) -> np.ndarray:
        """The lattice vectors whose bisecting planes touch the Wigner-Seitz cell."""
        vectors = self.lattice_vectors[1:]
        heights = vectors @ vectors.T - (vectors**2).sum(axis=1)
        return vectors[heights.max(axis=1) < _TIE_BOHR]

    @property
    def outer_radius(self) -> float:
        """A radius that the Wigner-Seitz cell does not exceed."""
        reduced_cell, _ = minkowski_reduce(self.cell)
        return float(np.linalg.norm(reduced_cell)) / 2

    def wigner_seitz_weights(self, vectors: np.ndarray) -> np.ndarray:
        """Return 1 inside the Wigner-Seitz cell, 0 outside, and 1/n for a point that n such cells share."""
        lengths = np.linalg.norm(self._faces, axis=1)
        heights = vectors @ (self._faces.T / lengths) - lengths / 2
        is_inside = heights.max(axis=1) < _TIE_BOHR
        return is_inside / (1 + (np.abs(heights) < _TIE_BOHR).sum(axis=1))

    def cell_index(self, translations: np.ndarray) -> np.ndarray:
        """Return which of the supercell's primitive cells each lattice vector is an image of."""
        differences = (translations[:, None] - self.translations) @ np.linalg.inv(self.matrix)
        return is_integer(differences).argmax(axis=1)

    def neighbours(self, atom: int, radius: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the atoms, cells and relative positions of all sites of the crystal within a radius of an atom."""
        crystal = self.crystal
        reach = np.ceil(radius / cell_widths(crystal.cell)).astype(int) + 1
        cells = integer_box(reach)
        vectors = (crystal.fractions[:, None] + cells - crystal.fractions[atom]) @ crystal.cell
        atoms, places = np.nonzero(np.linalg.norm(vectors, axis=2) <= radius + _TIE_BOHR)
        return atoms, cells[places], vectors[atoms, places]

    def displaced(self, displacement: Displacement) -> Crystal:
        """Return the supercell with one atom moved. Its site is the origin, where pw.x finds most of the symmetry."""
        site = displacement.atom * self.cell_count
        positions = self.sites.positions - self.sites.positions[site]
        positions[site] += displacement.vector
        return Crystal.from_positions(self.cell, positions, self.sites.species)

    def displacement_in(self, cell: np.ndarray, positions: np.ndarray, species: tuple[str, ...]) -> Displacement:
        """Return the displacement from which `displaced` has made this structure."""
        if species == self.sites.species and np.allclose(cell, self.cell, atol=_TIE_BOHR):
            for atom in range(len(self.crystal.species)):
                candidate = Displacement(atom, positions[atom * self.cell_count])
                is_small = 0 < np.linalg.norm(candidate.vector) < _LARGEST_DISPLACEMENT_BOHR
                if is_small and np.allclose(self.displaced(candidate).positions, positions, atol=_TIE_BOHR):
                    return candidate
        raise FrictionError(
            "a displaced run is not the crystal's supercell with the atom at the origin moved: "
            "give the runs that `aiida-friction sweep --phase crystal` has made"
        )


def supercell_of(crystal: Crystal, cell: np.ndarray) -> Supercell:
    """Return the supercell with these lattice vectors."""
    matrix = cell @ np.linalg.inv(crystal.cell)
    if not np.allclose(matrix, matrix.round(), atol=1e-5):
        raise FrictionError("the cell of a displaced run is no multiple of the crystal's: give runs of one crystal")
    return Supercell(crystal, matrix.round().astype(int))


def symmetric_supercells(crystal: Crystal) -> list[Supercell]:
    """Return the supercells with the crystal's point group by size: for each size, that with the farthest images."""
    most_cells = MAX_ATOMS // len(crystal.species)
    repeats = integer_grid(6) + 1
    matrices = np.concatenate([repeats[:, :, None] * shape for shape in _SHAPES])
    matrices = matrices[np.abs(np.linalg.det(matrices)).round() <= most_cells]
    rotated = matrices[:, None] @ crystal.space_group.rotations.swapaxes(1, 2) @ np.linalg.inv(matrices)[:, None]
    candidates = [Supercell(crystal, matrix) for matrix in matrices[is_integer(rotated).all(axis=(1, 2))]]
    candidates.sort(key=lambda candidate: (candidate.cell_count, -round(candidate.image_distance, 4)))
    return [next(group) for _, group in itertools.groupby(candidates, key=lambda candidate: candidate.cell_count)]
