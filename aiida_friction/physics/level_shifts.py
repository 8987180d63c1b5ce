"""The change of the electronic heat capacity because the Kohn-Sham eigenvalues shift with T_e.

    C_e = T_e dS/dT_e        S = −Σ_k W_k Σ_n [p ln p + (1 − p) ln(1 − p)]

The frozen-level approximation takes this derivative at fixed eigenvalues. The true one goes along self-consistent
states, in which a d band sinks as it empties and a magnetic moment collapses. Both are taken here as finite differences
between two scf runs on the same k-points, so that the errors of the mesh and of the bands cancel in their ratio.
"""

import numpy as np
from scipy.special import entr

from aiida_friction.physics.electron_gas import chemical_potential, occupations
from aiida_friction.units import HARTREE_EV

#: The flag of a result whose C_e lacks this change.
FROZEN_HEAT_CAPACITY = "frozen_heat_capacity"
#: T_e of the second scf over that of the first.
COOLER_SHARE = 0.95
# Below this T_e the change is under 1 % in Cu and in Ni without spin. In Al, Si and H it is that small at any T_e.
_ONSET_WITH_BOUND_SHELLS = 0.2 / HARTREE_EV


def heat_capacity_feels_level_shifts(has_bound_shells: bool, spins: int, temperature: float) -> bool:
    """Whether frozen eigenvalues may put C_e off by over 1 %, as with spin or with warm d or semicore electrons."""
    return spins == 2 or (has_bound_shells and temperature > _ONSET_WITH_BOUND_SHELLS * (1 + 1e-6))


def frozen_heat_capacity_warning(te_eV: float) -> str:
    return (
        f"C_e, though not G_ei, keeps the eigenvalues frozen (T_e = {te_eV:.4g} eV). That puts it up to 12 % too high "
        "in hot Cu and 30 % too low where the moment of Ni collapses, beyond the stated error: a self-consistent "
        "sweep corrects it"
    )


def entropy(energies: np.ndarray, weights: np.ndarray, electrons: float, temperature: float) -> float:
    """Return S in units of k_B, for eigenvalues (k, band) and the weights of their k-points."""
    potential = chemical_potential(energies, weights[:, None], electrons, temperature)
    filled, empty = occupations(energies, potential, temperature), occupations(-energies, -potential, temperature)
    return float(weights @ (entr(filled) + entr(empty)).sum(axis=1))


def heat_capacity_factor(
    energies: np.ndarray, cooler_energies: np.ndarray, weights: np.ndarray, electrons: float, temperature: float
) -> float:
    """Return the self-consistent C_e over the frozen-level one; the second scf is at `COOLER_SHARE` of this T_e."""
    warm = entropy(energies, weights, electrons, temperature)
    frozen, relaxed = (
        entropy(levels, weights, electrons, COOLER_SHARE * temperature) for levels in (energies, cooler_energies)
    )
    # Without any excited electron there is nothing to correct.
    return (warm - relaxed) / (warm - frozen) if warm > frozen else 1.0
