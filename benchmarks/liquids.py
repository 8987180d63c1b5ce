"""Hot configurations from ASE's effective-medium potential, for studies that need many."""

import numpy as np
from ase import Atoms, units
from ase.calculators.emt import EMT
from ase.md.langevin import Langevin

from aiida_friction.physics.cells import integer_grid

VOLUME_PER_ATOM_ANGSTROM3 = 16.594  # 2.7 g/cm³


def liquid_aluminium(count, seed, temperature_K=1160.0):
    """Return liquid Al at 2.7 g/cm³; cells of 16 and 32 atoms often freeze again."""
    return emt_liquid("Al", count, VOLUME_PER_ATOM_ANGSTROM3, seed, temperature_K)


def emt_liquid(element, count, volume_per_atom_angstrom3, seed, temperature_K):
    """Return the cubic cell and the positions in bohr after melting at 6000 K and 0.8 ps at the temperature."""
    random = np.random.default_rng(seed)
    side = int(np.ceil(count ** (1 / 3) - 1e-9))
    sites = random.permutation(integer_grid(side))[:count] / side
    atoms = Atoms(
        f"{element}{count}", scaled_positions=sites, cell=[(count * volume_per_atom_angstrom3) ** (1 / 3)] * 3, pbc=True
    )
    atoms.calc = EMT()
    for temperature, step_fs, steps in ((6000.0, 3, 150), (temperature_K, 5, 160)):
        Langevin(
            atoms, step_fs * units.fs, temperature_K=temperature, friction=0.02 / units.fs, fixcm=False, rng=random
        ).run(steps)
    return atoms.cell[:] / units.Bohr, atoms.get_positions(wrap=True) / units.Bohr
