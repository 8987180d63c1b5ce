"""The geometry of a periodic cell, whose rows are its lattice vectors a_i.

    a_i · b_j = 2π δ_ij,    w_i = 2π/|b_i|

The b_i are the reciprocal lattice vectors, and the width w_i is the distance between two opposite faces of the cell.
These are the textbook definitions, and involve no approximation.
"""

import numpy as np
from numpy.typing import ArrayLike


def reciprocal_cell(cell: ArrayLike) -> np.ndarray:
    return 2 * np.pi * np.linalg.inv(np.asarray(cell)).T


def cell_widths(cell: ArrayLike) -> np.ndarray:
    """Return the three widths w_i. A sphere of radius r extends over r/w_i cells along the axis i."""
    return 1 / np.linalg.norm(np.linalg.inv(np.asarray(cell)), axis=0)


def integer_grid(size: ArrayLike) -> np.ndarray:
    """Return all integer triples from 0 to size − 1, shape (triple, 3). The last index runs fastest."""
    return np.argwhere(np.ones(np.broadcast_to(size, 3), bool))


def integer_box(reach: ArrayLike) -> np.ndarray:
    """Return all integer triples from −reach to reach, in the order of `integer_grid`."""
    return integer_grid(2 * np.asarray(reach) + 1) - reach
