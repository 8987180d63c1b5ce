"""How the self-consistent shift of the eigenvalues changes the electronic heat capacity.

    C_e = dE/dT_e = T_e dS/dT_e,    S = −k_B Σ_nk w_k [p ln p + (1 − p) ln(1 − p)]

Two scf runs at nearby T_e give dS/dT_e with and without the shift. Their ratio hardly depends on the k-points, and
multiplies the heat capacity of the frozen eigenvalues on the dense mesh.
"""

import numpy as np

from aiida_friction.crystal.kpoints import unfold
from aiida_friction.crystal.lattice import Crystal
from aiida_friction.io.espresso.save_folder import SaveFolder
from aiida_friction.physics.level_shifts import heat_capacity_factor


def self_consistency_factors(crystal: Crystal, scf: SaveFolder, warmer: SaveFolder, temperature: float) -> np.ndarray:
    """Return the ratio of the true C_e to that with frozen eigenvalues, on the scf's mesh and on that mesh halved.

    Above the T_e of the scf run the eigenvalues are held fixed, so the factor is 1. Below it the shift of the
    eigenvalues is proportional to T_e², by the Sommerfeld expansion.
    """
    assert scf.temperature and warmer.temperature
    if temperature > scf.temperature * (1 + 1e-6):
        return np.ones(2)
    count = len(scf.kpoints) // scf.spins
    mesh = unfold(crystal, scf.crystal_kpoints[:count])
    warmer_by = warmer.temperature / scf.temperature
    both_eigenvalues = (scf.eigenvalues, warmer.eigenvalues)
    factors = []
    for points in (mesh, mesh.halved()):
        weights = np.tile(points.weights(count), scf.spins) * 2 / scf.spins
        factors.append(heat_capacity_factor(*both_eigenvalues, weights, scf.electrons, scf.temperature, warmer_by))
    return 1 + (np.array(factors) - 1) * (temperature / scf.temperature) ** 2
