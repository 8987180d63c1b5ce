"""Meshes of k-points, in crystal axes."""

import numpy as np


def mesh_for_supercell(cell: np.ndarray, width: float) -> np.ndarray:
    """Return the mesh whose Born-von Kármán supercell is at least this wide, in the unit of the cell."""
    return np.ceil(width * np.linalg.norm(np.linalg.inv(cell), axis=0) - 1e-6).astype(int)


def quarter_shifted(size: np.ndarray) -> np.ndarray:
    """Return the points of a mesh shifted by a quarter step, which cancels the shell effects of one twice as dense."""
    points = (np.argwhere(np.ones(size)) + 0.25) / size
    return points - np.round(points)
