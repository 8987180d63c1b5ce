"""The change of the electronic heat capacity C_e because the Kohn-Sham eigenvalues shift with T_e.

    C_e = T_e dS/dT_e,    S = −Σ_k W_k Σ_n [p_n ln p_n + (1 − p_n) ln(1 − p_n)]

S is the textbook entropy of independent fermions with the occupations p_n. The frozen-eigenvalue approximation takes
its derivative at fixed eigenvalues. The true derivative follows the self-consistent eigenvalues, which change as a d
band empties and sinks, or as a magnetic moment collapses.

Both derivatives are approximated by finite differences between two self-consistent (scf) runs on the same k-points, so
that the errors of the mesh and of the number of bands cancel in their ratio. This procedure is our own.
"""

import numpy as np
from scipy.special import entr

from aiida_friction.physics.electron_gas import chemical_potential, occupations
from aiida_friction.units import HARTREE_EV

#: The flag of a result whose C_e lacks this change.
FROZEN_HEAT_CAPACITY = "frozen_heat_capacity"
#: The ratio of the T_e of the second scf run to that of the first.
COOLER_SHARE = 0.95
# Below this T_e the change is under 1 % in Cu and in Ni without spin. In Al, Si and H it is that small at any T_e.
_ONSET_WITH_BOUND_SHELLS = 0.2 / HARTREE_EV


def heat_capacity_feels_level_shifts(has_bound_shells: bool, spins: int, temperature: float) -> bool:
    """Whether frozen eigenvalues may put C_e off by over 1 %, as with spin or with warm d or semicore electrons."""
    return spins == 2 or (has_bound_shells and temperature > _ONSET_WITH_BOUND_SHELLS * (1 + 1e-6))


def frozen_heat_capacity_warning(te_eV: float) -> str:
    return (
        f"the electronic heat capacity C_e at T_e = {te_eV:.4g} eV is computed with frozen Kohn-Sham eigenvalues. "
        "That makes it up to 12 % too high in hot Cu, and 30 % too low where the magnetic moment of Ni collapses. "
        "The stated error does not include this, and G_ei is not affected: run a self-consistent sweep to correct "
        "C_e"
    )


def entropy(energies: np.ndarray, weights: np.ndarray, electrons: float, temperature: float) -> float:
    """Return S in units of k_B, for eigenvalues (k, band) and the weights of their k-points."""
    potential = chemical_potential(energies, weights[:, None], electrons, temperature)
    filled, empty = occupations(energies, potential, temperature), occupations(-energies, -potential, temperature)
    return float(weights @ (entr(filled) + entr(empty)).sum(axis=1))


def heat_capacity_factor(
    energies: np.ndarray,
    second_energies: np.ndarray,
    weights: np.ndarray,
    electrons: float,
    temperature: float,
    second_share: float = COOLER_SHARE,
) -> float:
    """Return the ratio of the self-consistent C_e to that with frozen eigenvalues.

    `second_energies` are the eigenvalues of a second scf run, at `second_share` times this T_e.
    """
    start = entropy(energies, weights, electrons, temperature)
    frozen_change, relaxed_change = (
        entropy(eigenvalues, weights, electrons, second_share * temperature) - start
        for eigenvalues in (energies, second_energies)
    )
    # Without any excited electron there is nothing to correct.
    has_excitations = frozen_change * (second_share - 1) > 0
    return relaxed_change / frozen_change if has_excitations else 1.0
