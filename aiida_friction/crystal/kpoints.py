"""Meshes of k-points: those to ask pw.x for, and the unfolding of its irreducible points onto the whole mesh."""

from dataclasses import dataclass
from fractions import Fraction
from math import lcm
from typing import NamedTuple

import numpy as np

from aiida_friction.crystal.lattice import Crystal, symmetric_counts
from aiida_friction.crystal.supercell import Supercell
from aiida_friction.errors import FrictionError
from aiida_friction.physics.cells import integer_box

_LARGEST_MESH = 200
_DISTANCE_STEP = 1.15
_SHIFTS = ((0, 0, 0), (0.5, 0.5, 0.5), (0, 0, 0.5))


def even_mesh(crystal: Crystal, divisions: float) -> np.ndarray:
    """Return an even mesh with about divisions³ points per atom, so that every other point forms a mesh too."""
    lengths = np.linalg.norm(crystal.reciprocal, axis=1)
    wanted = divisions * lengths / (len(crystal.species) * lengths.prod()) ** (1 / 3)
    counts = 2 * np.maximum((wanted / 2).round(), 1).astype(int)
    return symmetric_counts(counts, crystal.space_group.rotations)


class SupercellMesh(NamedTuple):
    size: np.ndarray
    shift: np.ndarray
    #: The number of k-points, including the symmetry images that pw.x adds.
    points: int


def supercell_meshes(supercell: Supercell, distance: float) -> tuple[SupercellMesh, SupercellMesh]:
    """Return the mesh for a distance, and the next smaller mesh, against which its error is measured.

    The error of a mesh oscillates with its size, often between odd and even sizes. A mesh of half the size can
    therefore agree by chance: in Nb, 2³, 3³ and 5³ agree while 4³ differs. A single k-point is compared with the next
    larger mesh.
    """
    mesh = supercell_mesh(supercell, distance)
    step = 1 / _DISTANCE_STEP if mesh.points > 1 else _DISTANCE_STEP
    other = mesh
    while other.points == mesh.points:
        distance *= step
        other = supercell_mesh(supercell, distance)
    return mesh, other


def supercell_mesh(supercell: Supercell, distance: float) -> SupercellMesh:
    """Return the smallest mesh that is exact up to a distance.

    Such a mesh averages e^{ik·R} to zero for all lattice vectors R that are shorter. pw.x adds the images of a shifted
    mesh under the point group, which makes it both more accurate and more expensive, so those are counted.
    """
    rotations = supercell.rotations
    lengths = np.linalg.norm(supercell.cell, axis=1)
    vectors = integer_box(2)[np.abs(integer_box(2)).any(axis=1)]
    candidates = []
    for reach in distance * np.linspace(0.3, 1.6, 27):
        size = symmetric_counts(np.ceil(reach / lengths - 1e-6).astype(int), rotations)
        too_short = np.linalg.norm(vectors * size @ supercell.cell, axis=1) < distance
        for shift in _SHIFTS:
            shifts = np.unique((shift @ rotations) % 1, axis=0)
            averages = np.cos(2 * np.pi * vectors[too_short] @ shifts.T).mean(axis=1)
            if np.allclose(averages, 0):
                # Among meshes of one size, a shifted one has fewer irreducible points.
                candidates.append((int(size.prod()) * len(shifts), -sum(shift), size.tolist(), shift))
    count, _, best_size, best_shift = min(candidates)
    return SupercellMesh(np.array(best_size), np.array(best_shift, float), count)


@dataclass(frozen=True, eq=False)
class UnfoldedMesh:
    """A mesh through Γ. `sources[i, j, l]` is the irreducible k-point of which that mesh point is an image."""

    sources: np.ndarray

    @property
    def size(self) -> np.ndarray:
        return np.array(self.sources.shape)

    def halved(self) -> "UnfoldedMesh":
        """Return the mesh of every other point."""
        return UnfoldedMesh(self.sources[::2, ::2, ::2])

    def weights(self, count: int) -> np.ndarray:
        """Return the share of the Brillouin zone of each of `count` irreducible points."""
        return np.bincount(self.sources.ravel(), minlength=count) / self.sources.size


def unfold(crystal: Crystal, kpoints: np.ndarray) -> UnfoldedMesh:
    """Return the even mesh that these k-points, in crystal axes, fill with their images; refuse any other set."""
    rotations = crystal.space_group.rotations
    images = np.concatenate([kpoints @ rotations, -kpoints @ rotations])
    size = np.array([_common_denominator(images[..., axis]) for axis in range(3)])
    indices = images * size
    if size.max() <= _LARGEST_MESH and not (size % 2).any() and np.allclose(indices, indices.round(), atol=1e-3):
        sources = np.full(size, len(kpoints))
        places = np.moveaxis(indices.round().astype(int) % size, -1, 0)
        np.minimum.at(sources, tuple(places), np.broadcast_to(np.arange(len(kpoints)), places.shape[1:]))
        if sources.max() < len(kpoints):
            return UnfoldedMesh(sources)
    raise FrictionError(
        "the k-points of the primitive cell are not an unshifted mesh with even sizes: "
        "run pw.x with one such as `K_POINTS automatic`, `24 24 24 0 0 0`"
    )


def _common_denominator(values: np.ndarray) -> int:
    distinct = np.unique(values.round(6) % 1)
    return lcm(*(Fraction(value).limit_denominator(_LARGEST_MESH).denominator for value in distinct.tolist()))
