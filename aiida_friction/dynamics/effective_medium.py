"""Effective-medium theory (EMT) with the parameters of ASE, vectorised over all pairs.

    E = Σ_i [E_0 ((1 + λ s_i) e^{−λ s_i} − 1) + 6 V_0 e^{−κ s_i} − V_0 σ_2,i / 2γ_2]
    s_i = −ln(σ_1,i / 12γ_1) / βη_2
    σ_1,i = Σ_j χ_ij θ(r_ij) e^{−η_2 (r_ij − β s_0)},    σ_2,i = Σ_j χ_ij θ(r_ij) e^{−κ (r_ij/β − s_0)}

The sums take the parameters of the neighbour j, χ_ij is the ratio of its electron density n_0 to that of i, and θ is a
smooth cutoff. γ_1 and γ_2 are the sums of the fcc crystal over 12. The theory is that of K. W. Jacobsen, P. Stoltze and
J. K. Nørskov, Surf. Sci. 366, 394 (1996).
"""

import numpy as np
from ase import Atoms
from ase.calculators import emt
from ase.units import Bohr

from aiida_friction.dynamics.potential import ForceField, NeighbourList, Potential

# The first three shells of an fcc crystal: their atoms, and their radii over the first.
_SHELL_COUNTS, _SHELL_RADII = np.array([12, 6, 24]), np.sqrt([1, 2, 3])
# θ is ½ between the third and the fourth shell of the largest atom, and has fallen to this at the fourth.
_CUTOFF_AT_FOURTH_SHELL = 1e-4


class EffectiveMedium(Potential):
    """Gives the energy and forces of ASE's `EMT`, whose argument it takes."""

    def __init__(self, asap_cutoff: bool = False) -> None:
        super().__init__()
        self._asap_cutoff = asap_cutoff

    def force_field(self, atoms: Atoms) -> ForceField:
        symbols, count = atoms.get_chemical_symbols(), len(atoms)
        e0, s0, v0, eta2, kappa, stiffness, n0 = np.array([emt.parameters[symbol] for symbol in symbols]).T
        s0, eta2, kappa, stiffness = s0 * Bohr, eta2 / Bohr, kappa / Bohr, stiffness / Bohr
        sizing = symbols if self._asap_cutoff else emt.parameters
        first_shell = emt.beta * Bohr * max(emt.parameters[symbol][1] for symbol in sizing)
        midpoint = first_shell * (np.sqrt(3) + 2) / 2
        steepness = np.log(1 / _CUTOFF_AT_FOURTH_SHELL - 1) / (2 * first_shell - midpoint)
        neighbour_list = NeighbourList(atoms.cell[:], 1.045 * midpoint if self._asap_cutoff else midpoint + 0.5)

        def cutoff(distances: np.ndarray) -> np.ndarray:
            return 1 / (1 + np.exp(steepness * (distances - midpoint)))

        shells = emt.beta * np.outer(_SHELL_RADII, s0)
        shell_weights, stretches = _SHELL_COUNTS[:, None] * cutoff(shells) / 12, shells - emt.beta * s0
        gamma1 = (shell_weights * np.exp(-eta2 * stretches)).sum(axis=0)
        gamma2 = (shell_weights * np.exp(-kappa / emt.beta * stretches)).sum(axis=0)

        def energy_and_forces(positions: np.ndarray) -> tuple[float, np.ndarray]:
            pairs = neighbour_list.pairs(positions)
            i, j = pairs.centres, pairs.neighbours
            theta = cutoff(pairs.distances)
            weights, stretch = theta * n0[j] / n0[i], pairs.distances - emt.beta * s0[j]
            density_decay, pair_decay = eta2[j], kappa[j] / emt.beta
            densities = weights * np.exp(-density_decay * stretch)
            pair_energies = -(v0 / (2 * gamma2))[i] * weights * np.exp(-pair_decay * stretch)

            sigma1 = np.bincount(i, densities, count)
            s = -np.log(sigma1 / (12 * gamma1)) / (emt.beta * eta2)
            cohesion, reference = e0 * np.exp(-stiffness * s), 6 * v0 * np.exp(-kappa * s)
            energy = (cohesion * (1 + stiffness * s) - e0 + reference).sum() + pair_energies.sum()
            by_sigma1 = (cohesion * stiffness**2 * s + kappa * reference) / (emt.beta * eta2 * sigma1)

            cutoff_decay = steepness * (1 - theta)
            slopes = -by_sigma1[i] * densities * (density_decay + cutoff_decay)
            slopes -= pair_energies * (pair_decay + cutoff_decay)
            return float(energy), pairs.forces(pairs.vectors * (slopes / pairs.distances)[:, None], count)

        return energy_and_forces
