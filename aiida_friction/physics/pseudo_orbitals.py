"""The orbitals of a free atom with a norm-conserving pseudopotential, as starting wavefunctions for pw.x.

    [−½ d²/dr² + l(l + 1)/2r² + v_ion + v_H + v_xc] u + Σ_i β_i E_i ⟨β_i|u⟩ = ε u

This is the textbook radial Kohn-Sham equation for u = r ψ(r). It has the local ionic, Hartree and exchange-correlation
potentials, and the non-local projectors β_i with the energies E_i. It is solved once, for a given density, in the
local-density approximation (LDA) and by finite differences on a coarse mesh. That is accurate enough for a first guess.
"""

import numpy as np
import scipy.linalg
from scipy.integrate import cumulative_trapezoid

from aiida_friction.physics.exchange_correlation import derivatives

_STRIDE = 4


def screened_potential(radii: np.ndarray, ionic: np.ndarray, valence: np.ndarray, core: np.ndarray) -> np.ndarray:
    """Return the local Kohn-Sham potential of spherical densities, in the LDA."""
    enclosed = cumulative_trapezoid(4 * np.pi * radii**2 * valence, radii, initial=0)
    inner_shells = cumulative_trapezoid(4 * np.pi * radii * valence, radii, initial=0)
    hartree = enclosed / np.maximum(radii, 1e-10) + inner_shells[-1] - inner_shells
    exchange_correlation = derivatives("PW", (valence + core)[None], np.zeros((1, 1, len(radii))))[0][0]
    return ionic + hartree + exchange_correlation


def lowest_orbitals(
    radii: np.ndarray, potential: np.ndarray, momentum: int, projectors: np.ndarray, energies: np.ndarray, count: int
) -> np.ndarray:
    """Return r ψ(r) of the lowest states of one angular momentum, on a linear mesh from zero with a wall at its end."""
    coarse = np.s_[_STRIDE::_STRIDE]
    points, step = radii[coarse], radii[_STRIDE]
    second_derivative = (np.eye(len(points), k=1) - 2 * np.eye(len(points)) + np.eye(len(points), k=-1)) / step**2
    local = potential[coarse] + momentum * (momentum + 1) / (2 * points**2)
    nonlocal_part = (projectors[:, coarse].T * energies) @ projectors[:, coarse] * step
    hamiltonian = -second_derivative / 2 + np.diag(local) + nonlocal_part
    orbitals = scipy.linalg.eigh(hamiltonian, subset_by_index=(0, count - 1))[1].T / np.sqrt(step)
    # An eigenvector's sign may differ between machines.
    orbitals *= np.sign(orbitals @ points)[:, None]
    return np.array([np.interp(radii, [0, *points], [0, *orbital]) for orbital in orbitals])
