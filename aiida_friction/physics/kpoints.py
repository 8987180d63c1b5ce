"""Regular meshes of k-points, and the classes of points that symmetry makes equivalent.

    k = Σ_i (n_i + s_i) b_i/N_i,    n_i = 0, …, N_i − 1

The b_i are the reciprocal lattice vectors, N_i is the size of the mesh and s_i its shift. The mean over such a mesh
approximates the integral over the Brillouin zone, and is exact for a Born-von Kármán supercell of N₁ × N₂ × N₃ cells.
The mesh is the textbook one, and the choice of the shifts below is our own. Unless a function says otherwise, k-points
are in crystal axes, that is, in units of the b_i.
"""

from collections.abc import Sequence

import numpy as np

from aiida_friction.physics.cells import cell_widths, integer_box, integer_grid

#: This shift cancels the same shell effects (see `finite_size.py`) as an unshifted mesh that is twice as dense.
QUARTER_SHIFT = (0.25, 0.25, 0.25)
#: This shift does about as well. It lies on no mirror plane, so no two points of a cubic crystal are equivalent.
CRYSTAL_SHIFT = (0.125, 0.25, 0.375)


def mesh_for_supercell(cell: np.ndarray, width: float) -> np.ndarray:
    """Return the mesh whose Born-von Kármán supercell is at least this wide, in the unit of the cell."""
    return np.ceil(width / cell_widths(cell) - 1e-6).astype(int)


def shifted_points(size: np.ndarray, shift: Sequence[float]) -> np.ndarray:
    """Return the points of a mesh that is shifted by these fractions of its steps."""
    points = (integer_grid(size) + np.array(shift)) / size
    return points - np.round(points)


def quarter_shifted(size: np.ndarray) -> np.ndarray:
    return shifted_points(size, QUARTER_SHIFT)


def distinct_points(crystal_kpoints: np.ndarray) -> np.ndarray:
    """Return the points that differ by more than a reciprocal lattice vector, folded to between 0 and 1."""
    folded = (crystal_kpoints + 1e-7).round(5) % 1
    # Whole numbers can be compared without rounding errors.
    return np.unique(folded * 1e5 // 1, axis=0) / 1e5


def time_reversal_classes(crystal_kpoints: np.ndarray) -> np.ndarray:
    """Return a label from 0 for each k-point, which k and −k share, as their states are complex conjugates."""
    forward, backward = (np.rint(sign * crystal_kpoints * 1e5).astype(int) % 100_000 for sign in (1, -1))
    labels = np.unique(np.vstack([forward, backward]), axis=0, return_inverse=True)[1].reshape(2, -1)
    return np.unique(labels.min(axis=0), return_inverse=True)[1]


def lattice_classes(kpoints: np.ndarray, reciprocal: np.ndarray) -> np.ndarray:
    """Return a label from 0 for each Cartesian k-point, shared by those that the cell's symmetries make equivalent."""
    vectors = integer_box(2) @ reciprocal
    # Equivalent k-points have the same free-electron eigenvalues, so the twelve smallest |k + G| identify a class.
    momenta = np.linalg.norm(kpoints[:, None] + vectors, axis=2)
    smallest = np.sort(momenta, axis=1)[:, :12]
    signatures = (smallest / smallest.max()).round(5)
    return np.unique(signatures, axis=0, return_inverse=True)[1]
