"""Writes a periodic potential as a sum of spherical atoms: V(G) ≈ Σ_s u_s(|G|) S_s(G)/Ω."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.interpolate import BSpline

_KNOT_SPACING = 0.35
# No intensity of a liquid comes near this multiple of the median of its shell.
_BRAGG_INTENSITY = 30.0
# |S|²/N below this is rounding noise: thermal motion at 1 K gives ten times more.
_NO_INTENSITY = 1e-6
# Small enough to matter only where the data say nothing.
_STIFFNESS = 1e-9
# Twice the first peak of S(q), over the cube root of the density. Shorter waves lie within the cores, where a
# gradient correction makes V ragged and the states hardly feel it.
_BOND_WAVES = 14.0


@dataclass(frozen=True)
class SphericalFit:
    """u(q) of each species, and how well they describe the potential.

    `misfit` is the relative root-mean-square error of ∇V between the atoms. `blind` says that at some |G| the
    ions scatter nothing, as in a perfect crystal between its Bragg peaks, so that u is a guess there.
    """

    splines: list[BSpline]
    misfit: float
    blind: bool

    def form_factor(self, species: int, q: np.ndarray) -> np.ndarray:
        spline = self.splines[species]
        return spline(np.clip(q, spline.t[3], spline.t[-4]))


def fit_spherical_atoms(
    lengths: np.ndarray, structure_factors: np.ndarray, potential: np.ndarray, volume: float, atoms: int
) -> SphericalFit:
    """Fit cubic splines to V at these |G| > 0; `structure_factors` is (species, G)."""
    first, last = lengths.min(), lengths.max()
    intervals = int((last - first) / _KNOT_SPACING) + 1
    knots = first + _KNOT_SPACING * np.arange(-3, intervals + 4)
    basis = BSpline.design_matrix(lengths, knots, 3)
    intensities = (np.abs(structure_factors) ** 2).sum(axis=0)
    shells = ((lengths - first) / _KNOT_SPACING).astype(int)
    floor = _NO_INTENSITY * intensities.mean()
    # The force is the gradient, so the residuals count by q.
    weights = lengths * _bragg_damping(intensities, shells, floor)
    design = scipy.sparse.hstack([basis.multiply((weights * row)[:, None]) for row in structure_factors]).tocsr()
    target = weights * potential * volume
    normal = (design.conj().T @ design).real.toarray()
    slopes = np.kron(np.eye(len(structure_factors)), np.diff(np.eye(basis.shape[1]), axis=0))
    normal += _STIFFNESS * np.median(weights**2 * np.maximum(intensities, floor)) * slopes.T @ slopes
    coefficients = np.linalg.solve(normal, (design.conj().T @ target).real)
    between_atoms = lengths <= max(_BOND_WAVES * (atoms / volume) ** (1 / 3), 2 * first)
    residuals = (design @ coefficients - target)[between_atoms]
    misfit = np.linalg.norm(residuals) / max(float(np.linalg.norm(target[between_atoms])), 1e-300)
    silent = np.bincount(shells, intensities > floor) == 0
    return SphericalFit(
        splines=[BSpline(knots, row, 3) for row in coefficients.reshape(len(structure_factors), -1)],
        misfit=float(misfit),
        blind=bool(silent[shells].any()),
    )


def _bragg_damping(intensities: np.ndarray, shells: np.ndarray, floor: float) -> np.ndarray:
    """Return weights that keep the Bragg peaks of a cold crystal from drowning the diffuse scattering between them."""
    ceilings = np.zeros(shells.max() + 1)
    for shell in np.unique(shells):
        ceilings[shell] = _BRAGG_INTENSITY * max(np.median(intensities[shells == shell]), floor)
    return np.sqrt(ceilings[shells] / np.maximum(intensities, ceilings[shells]))
