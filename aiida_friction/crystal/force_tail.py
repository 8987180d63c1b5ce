"""The part of an atom's force that reaches beyond the Wigner-Seitz cell at which it is cut off.

Away from the atom, the periodic force is fitted by the force of spherical atoms on the superlattice L,

    F(r) ≈ Σ_L s(r + L),    s(r) = u′(|r|) r/|r|.

The correction lets s reach beyond the cell, and takes the tails of the images out of it. Its periodic sum is zero, so
the force stays exact at the wave vectors that fit the supercell.
"""

import numpy as np
from scipy.interpolate import BSpline

from aiida_friction.crystal.supercell import Supercell

# The radii between which u′ is fitted, over the distance to the nearest image. They are equally far from the midpoint.
_INNER, _OUTER = 0.25, 0.75
_INTERVALS = 6


def tail_correction(supercell: Supercell, vectors: np.ndarray, periodic_force: np.ndarray) -> np.ndarray:
    """Return what to add to the cut force at these positions from the atom, given the periodic force there."""
    distance = supercell.image_distance
    weights = supercell.wigner_seitz_weights(vectors)
    inside = np.flatnonzero(weights)
    step = (_OUTER - _INNER) * distance / _INTERVALS
    # The last splines are left out, so that u′ goes smoothly to zero at the outer radius.
    knots = _INNER * distance + step * np.arange(-3, _INTERVALS + 4)

    def basis(positions: np.ndarray) -> np.ndarray:
        radii = np.linalg.norm(positions, axis=1)
        rows = np.flatnonzero((radii > _INNER * distance) & (radii < _OUTER * distance))
        functions = np.zeros((len(positions), 3, _INTERVALS))
        if len(rows):
            radial = BSpline.design_matrix(radii[rows], knots, 3).toarray()[:, :_INTERVALS]
            functions[rows] = (positions[rows] / radii[rows, None])[:, :, None] * radial[:, None]
        return functions

    images = supercell.lattice_vectors[1:]
    images = images[np.linalg.norm(images, axis=1) < _OUTER * distance + supercell.outer_radius]
    own = basis(vectors)
    of_all = own[inside] + sum(basis(vectors[inside] + image) for image in images)
    is_fitted = np.linalg.norm(vectors[inside], axis=1) > _INNER * distance
    scales = np.sqrt(weights[inside] * is_fitted)[:, None]
    design, target = of_all * scales[:, :, None], periodic_force[inside] * scales
    coefficients = np.linalg.lstsq(design.reshape(-1, _INTERVALS), target.ravel())[0]
    correction = own @ coefficients
    correction[inside] -= weights[inside, None] * (of_all @ coefficients)
    return correction
