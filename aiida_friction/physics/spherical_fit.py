"""Fits the local Kohn-Sham potential V of a cell by a sum of spherical atoms.

    V(G) ≈ Σ_s u_s(|G|) S_s(G)/Ω,    S_s(G) = Σ_{a in s} e^{−iG·R_a}

S_s is the structure factor of species s, whose atoms are at R_a. Its screened potential u_s(q) is a cubic spline, which
is found by least squares on the gradient of V. The approximation is that all atoms of a species have the same spherical
screening cloud, so directional bonds are left out. The fit is our own.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.interpolate import BSpline

_KNOT_SPACING = 0.35
# An intensity |S|² above this multiple of the median at the same |G| is a Bragg peak. No liquid comes near it.
_BRAGG_INTENSITY = 30.0
# An intensity |S|²/N below this is rounding noise. Thermal motion at 1 K gives ten times more.
_NO_INTENSITY = 1e-6
# The weight of a penalty on the slope of u. It is so small that it matters only where the data leave u undetermined.
_STIFFNESS = 1e-9
# The misfit is measured up to this wave number, in units of the cube root of the ion density. It is twice the first
# peak of S(q). Shorter waves lie within the cores, where a gradient-corrected functional makes V ragged and the states
# hardly feel it.
_BOND_WAVES = 14.0


@dataclass(frozen=True)
class SphericalFit:
    """The potential u(q) of each species, and how well the fit describes V.

    `misfit` is the relative root-mean-square error of ∇V between the atoms. `blind` is true if the structure factor
    vanishes in some range of |G|, as between the Bragg peaks of a perfect crystal, so that u is undetermined there.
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
    # The force is the gradient of V, so each residual is weighted with |G|.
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
    is_empty_shell = np.bincount(shells, intensities > floor) == 0
    return SphericalFit(
        splines=[BSpline(knots, row, 3) for row in coefficients.reshape(len(structure_factors), -1)],
        misfit=float(misfit),
        blind=bool(is_empty_shell[shells].any()),
    )


def _bragg_damping(intensities: np.ndarray, shells: np.ndarray, floor: float) -> np.ndarray:
    """Return weights that keep the Bragg peaks of a cold crystal from outweighing the diffuse scattering in the fit."""
    ceilings = np.zeros(shells.max() + 1)
    for shell in np.unique(shells):
        ceilings[shell] = _BRAGG_INTENSITY * max(np.median(intensities[shells == shell]), floor)
    return np.sqrt(ceilings[shells] / np.maximum(intensities, ceilings[shells]))
