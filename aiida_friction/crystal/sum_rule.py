"""The acoustic sum rule, which checks the force of the supercell against the states of the primitive cell.

Moving all atoms together moves the Hamiltonian rigidly, so between states of one k-point

    Σ_atoms ⟨m|f|n⟩ = (ε_n − ε_m) ⟨m|∇|n⟩.

It vanishes for equal energies, where the local and the non-local force must cancel. Only that case is tested, since
the overlap operator of an ultrasoft or PAW potential adds terms in ε_n − ε_m.
"""

import numpy as np

from aiida_friction.crystal.sampling import Sampler


def sum_rule_residual(sampler: Sampler) -> float:
    """Return the root mean square of ⟨n|Σ f|n⟩ over that of ⟨m|f|n⟩, for the states that weigh most in the sum."""
    spin, energy_bin = map(int, np.unravel_index(sampler.pair_weights.argmax(), sampler.pair_weights.shape))
    states = sampler.draw_states(spin, energy_bin, np.random.default_rng(0))
    elements = sampler.couplings.forces[spin].elements(states, states).of_supercell
    total_force = np.diagonal(elements.sum(axis=2))
    mean_square = (np.abs(elements) ** 2).sum(axis=(2, 3)).mean()
    return float(np.sqrt((np.abs(total_force) ** 2).sum(axis=0).mean() / mean_square))
