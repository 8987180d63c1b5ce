"""Meshes of k-points, in crystal axes."""

from collections.abc import Sequence

import numpy as np

from aiida_friction.physics.cells import cell_widths, integer_box, integer_grid

#: Cancels the shell effects of a mesh twice as dense.
QUARTER_SHIFT = (0.25, 0.25, 0.25)
#: Does about as well, and lies on no mirror plane, so that the points of a cubic crystal are all unlike.
CRYSTAL_SHIFT = (0.125, 0.25, 0.375)


def mesh_for_supercell(cell: np.ndarray, width: float) -> np.ndarray:
    """Return the mesh whose Born-von Kármán supercell is at least this wide, in the unit of the cell."""
    return np.ceil(width / cell_widths(cell) - 1e-6).astype(int)


def shifted_points(size: np.ndarray, shift: Sequence[float]) -> np.ndarray:
    """Return the points of a mesh that is shifted by these shares of its steps."""
    points = (integer_grid(size) + np.array(shift)) / size
    return points - np.round(points)


def quarter_shifted(size: np.ndarray) -> np.ndarray:
    return shifted_points(size, QUARTER_SHIFT)


def distinct_points(crystal_kpoints: np.ndarray) -> np.ndarray:
    """Return the points that differ by more than a reciprocal lattice vector, folded to between 0 and 1."""
    return np.unique((crystal_kpoints + 1e-7).round(5) % 1 * 1e5 // 1, axis=0) / 1e5


def time_reversal_classes(crystal_kpoints: np.ndarray) -> np.ndarray:
    """Return a label from 0 for each k-point, which k and −k share, as their states are complex conjugates."""
    forward, backward = (np.rint(sign * crystal_kpoints * 1e5).astype(int) % 100_000 for sign in (1, -1))
    labels = np.unique(np.vstack([forward, backward]), axis=0, return_inverse=True)[1].reshape(2, -1)
    return np.unique(labels.min(axis=0), return_inverse=True)[1]


def lattice_classes(kpoints: np.ndarray, reciprocal: np.ndarray) -> np.ndarray:
    """Return a label from 0 for each Cartesian k-point, shared by those that the cell's symmetries make equivalent."""
    vectors = integer_box(2) @ reciprocal
    # Equivalent points have the same free-electron levels.
    momenta = np.sort(np.linalg.norm(kpoints[:, None] + vectors, axis=2), axis=1)[:, :12]
    return np.unique((momenta / momenta.max()).round(5), axis=0, return_inverse=True)[1]
