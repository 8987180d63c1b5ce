"""The pair forces of linear response as an ASE calculator, from the run's own local pseudopotentials."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from ase import Atoms

from aiida_friction import units
from aiida_friction.dynamics.potential import ForceField, Potential
from aiida_friction.errors import FrictionError
from aiida_friction.forces.kohn_sham import local_part
from aiida_friction.io.pseudopotentials.upf import Pseudopotential, read_upf
from aiida_friction.physics.pair_potential import PairPotentials

# Times Z² for a bare nucleus. In hydrogen at 2 eV and in liquid Al the forces are 50 to 60 % too strong.
_IONISED_FROM_EV = 10.0


def linear_response_suits(pseudos: Collection[Pseudopotential], temperature_eV: float) -> bool:
    """Whether the potentials are local, and the plasma so hot that pw.x would confirm linear response at great cost."""
    charges = [pseudo.valence if pseudo.potential is None else 1 for pseudo in pseudos]
    return all(pseudo.kind == "local" for pseudo in pseudos) and temperature_eV >= _IONISED_FROM_EV * max(charges) ** 2


class LinearResponse(Potential):
    """Takes T_e, and the path of a UPF file under the symbol of each element."""

    def __init__(self, te_eV: float, **files: str) -> None:
        super().__init__()
        self._temperature = te_eV / units.HARTREE_EV
        self._pseudos = {symbol: read_upf(Path(path)) for symbol, path in files.items()}
        for pseudo in self._pseudos.values():
            if pseudo.kind != "local":
                raise FrictionError(f"{pseudo.name} is non-local, so it has no pair force: name another calculator")

    def force_field(self, atoms: Atoms) -> ForceField:
        species = np.array([list(self._pseudos).index(symbol) for symbol in atoms.get_chemical_symbols()])
        charges = [pseudo.valence for pseudo in self._pseudos.values()]
        form_factors = [local_part(pseudo) for pseudo in self._pseudos.values()]
        cell = atoms.cell[:] / units.BOHR_ANGSTROM
        potentials = PairPotentials(cell, species, charges, form_factors, self._temperature)

        def energy_and_forces(positions: np.ndarray) -> tuple[float, np.ndarray]:
            energy, forces = potentials.energy_and_forces(positions / units.BOHR_ANGSTROM)
            return energy * units.HARTREE_EV, forces * units.HARTREE_EV / units.BOHR_ANGSTROM

        return energy_and_forces
