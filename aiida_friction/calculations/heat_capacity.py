"""The correction of the electronic heat capacity for the shift of the eigenvalues with T_e."""

import numpy as np
from aiida import orm
from aiida.engine import calcfunction

from aiida_friction import units
from aiida_friction.physics.level_shifts import heat_capacity_factor


def _eigenvalues(bands: orm.BandsData) -> np.ndarray:
    """Return the eigenvalues (k, band) in Ha, with rows of its own for each spin."""
    energies_eV = bands.get_array("bands")
    return energies_eV.reshape(-1, energies_eV.shape[-1]) / units.HARTREE_EV


@calcfunction
def compare_entropies(
    bands: orm.BandsData, cooler_bands: orm.BandsData, scf_parameters: orm.Dict, te_eV: orm.Float
) -> orm.Dict:
    """Return the self-consistent C_e over that of frozen eigenvalues, from an scf at T_e and a slightly cooler one."""
    energies, cooler_energies = _eigenvalues(bands), _eigenvalues(cooler_bands)
    weights = np.resize(bands.get_array("weights"), len(energies))
    electrons, temperature = scf_parameters["number_of_electrons"], te_eV.value / units.HARTREE_EV
    factor = heat_capacity_factor(energies, cooler_energies, 2 * weights / weights.sum(), electrons, temperature)
    return orm.Dict({"format_version": 1, "te_eV": te_eV.value, "factor": factor})
