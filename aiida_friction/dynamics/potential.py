"""What our interatomic potentials share: their interface as ASE calculators, and the search for neighbours."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from scipy.spatial import cKDTree

from aiida_friction.physics.cells import cell_widths, integer_box

#: Takes the positions in Å, and returns the energy in eV and the forces in eV/Å.
ForceField = Callable[[np.ndarray], tuple[float, np.ndarray]]

# The list also holds the pairs that are up to this much further apart than the cutoff, and so lasts for several steps.
_SKIN_ANGSTROM = 1.2


class Potential(Calculator):
    """An ASE calculator whose dynamics can bypass ASE, since ASE's own work exceeds that of the forces."""

    implemented_properties: ClassVar[list[str]] = ["energy", "forces"]  # type: ignore[misc]

    def force_field(self, atoms: Atoms) -> ForceField:
        """Return the energy and the forces as a function of the positions, for the cell and elements of these atoms."""
        raise NotImplementedError

    def calculate(self, atoms: Atoms | None = None, *_: Any) -> None:  # type: ignore[override]
        super().calculate(atoms)
        assert self.atoms is not None
        energy, forces = self.force_field(self.atoms)(self.atoms.positions)
        self.results = {"energy": energy, "forces": forces}


class Pairs(NamedTuple):
    """Ordered pairs of atoms, so each pair stands twice. The vectors point from the centre to the neighbour."""

    centres: np.ndarray
    neighbours: np.ndarray
    vectors: np.ndarray
    distances: np.ndarray

    def forces(self, gradients: np.ndarray, atom_count: int) -> np.ndarray:
        """Return the forces on the atoms, given the gradient of the energy in the vector of each pair."""
        return sum_by_atom(self.centres, gradients, atom_count) - sum_by_atom(self.neighbours, gradients, atom_count)


def sum_by_atom(atoms: np.ndarray, values: np.ndarray, atom_count: int) -> np.ndarray:
    return np.array([np.bincount(atoms, column, atom_count) for column in values.T]).T


class NeighbourList:
    """Verlet's list of the pairs within a cutoff, with their periodic images."""

    def __init__(self, cell: np.ndarray, cutoff: float) -> None:
        self._cell, self._cutoff = cell, cutoff
        self._inverse = np.linalg.inv(cell)
        self._reach = (cutoff + _SKIN_ANGSTROM) / cell_widths(cell)
        extents = np.ceil(self._reach).astype(int)
        self._shifts = integer_box(extents)
        self._listed_at: np.ndarray | None = None

    def pairs(self, positions: np.ndarray) -> Pairs:
        if self._listed_at is None or ((positions - self._listed_at) ** 2).sum(axis=1).max() > _SKIN_ANGSTROM**2 / 4:
            self._rebuild(positions)
        vectors = positions.take(self._neighbours, axis=0) - positions.take(self._centres, axis=0) + self._offsets
        distances = np.sqrt(np.einsum("px,px->p", vectors, vectors))
        within = np.flatnonzero(distances <= self._cutoff)
        return Pairs(*(values.take(within, axis=0) for values in (self._centres, self._neighbours, vectors, distances)))

    def _rebuild(self, positions: np.ndarray) -> None:
        fractions = positions @ self._inverse % 1
        images = (self._shifts[:, None] + fractions).reshape(-1, 3)
        near_cell = np.flatnonzero((np.abs(images - 0.5) <= 0.5 + self._reach).all(axis=1))
        wrapped, image_positions = fractions @ self._cell, images[near_cell] @ self._cell
        radius = self._cutoff + _SKIN_ANGSTROM
        found = cKDTree(wrapped).sparse_distance_matrix(cKDTree(image_positions), radius, output_type="ndarray")
        # An atom is not its own neighbour.
        found = found[found["v"] > 1e-6]
        self._centres, self._neighbours = found["i"].copy(), near_cell[found["j"]] % len(positions)
        vectors = image_positions[found["j"]] - wrapped[self._centres]
        self._offsets = vectors - (positions[self._neighbours] - positions[self._centres])
        self._listed_at = positions.copy()
