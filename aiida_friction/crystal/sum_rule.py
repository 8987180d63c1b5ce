"""The acoustic sum rule, which checks the force of the supercell against the states of the primitive cell.

Moving all atoms together moves the Hamiltonian rigidly, so between states of one k-point

    Σ_atoms ⟨m|f|n⟩ = (ε_n − ε_m) ⟨m|∇|n⟩.

With the non-local force as `force.py` has it, this holds for ultrasoft and PAW potentials too.
"""

import numpy as np

from aiida_friction.crystal.force import ForceOperator
from aiida_friction.crystal.hamiltonian import Hamiltonian
from aiida_friction.crystal.lattice import Crystal
from aiida_friction.crystal.states import BlochStates

_BANDS = 8


def sum_rule_residual(crystal: Crystal, primitive: Hamiltonian, force: ForceOperator, spin: int) -> float:
    """Return the relative deviation from the sum rule, for the bands nearest to μ at a general k-point."""
    run = primitive.run
    kpoint_count, band_count = len(run.kpoints) // run.spins, run.eigenvalues.shape[1]
    general = np.flatnonzero(run.weights[:kpoint_count] == run.weights[:kpoint_count].max())
    k = int(general[len(general) // 2])
    index = spin * kpoint_count + k
    bands = np.sort(np.argsort(np.abs(run.eigenvalues[index] - primitive.chemical_potential))[:_BANDS])

    file, energies = run.wavefunctions(index), run.eigenvalues[index, bands]
    coefficients, momenta = file.coefficients(bands), file.miller() @ run.reciprocal + run.kpoints[index]
    gradients = 1j * np.einsum("mg,gx,ng->mnx", coefficients.conj(), momenta, coefficients)
    exact = (energies - energies[:, None])[..., None] * gradients

    wanted = k * band_count + bands
    # The first operation is the identity.
    states = BlochStates(crystal, primitive, spin, wanted).rotated(wanted, np.zeros(len(bands), int))
    total = force.elements(states, states).of_supercell.sum(axis=2)
    return float(np.linalg.norm(total - exact) / np.linalg.norm(exact))
