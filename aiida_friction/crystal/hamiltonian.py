"""The Kohn-Sham Hamiltonian of a pw.x run, rebuilt from its density and checked against its eigenvalue equation."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from aiida_friction import units
from aiida_friction.crystal.lattice import symmetric_counts
from aiida_friction.errors import FrictionError
from aiida_friction.forces.kohn_sham import density_grid, local_potential, potential_bytes
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.nonlocal_part import NonlocalPart
from aiida_friction.io.espresso.density import read_density
from aiida_friction.io.espresso.save_folder import SaveFolder
from aiida_friction.physics.electron_gas import chemical_potential
from aiida_friction.physics.pair_density import periodic_parts
from aiida_friction.problem import check_run, most_general_kind

_REFUSED_RESIDUAL = 0.5 / units.HARTREE_EV


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """`potentials` is the local potential V(G) (spin, G), measured from the run's chemical potential."""

    run: SaveFolder
    miller: np.ndarray
    potentials: np.ndarray
    nonlocal_part: NonlocalPart
    chemical_potential: float
    #: The root-mean-square residual of the eigenvalue equation for the run's states, in Ha.
    residual: float
    #: The magnetic moment of the cell, in Bohr magnetons.
    moment: float


def rebuild_hamiltonian(run: SaveFolder, budget: MemoryBudget, rotations: np.ndarray | None = None) -> Hamiltonian:
    """Return the Hamiltonian, with the potential on those G that connect two plane waves of the basis.

    The grid of the exchange-correlation potential is kept symmetric under `rotations`, so that its aliasing error
    cancels between a displacement and its images.
    """
    check_run(run)
    if run.extra_terms:
        raise FrictionError(
            f"the force in a crystal lacks the run's {' and '.join(run.extra_terms)}: "
            "use --phase solid with --screening self-consistent"
        )
    if not run.temperature:
        raise FrictionError(f"{run.path} has no Fermi-Dirac smearing: rerun pw.x with smearing = 'fd'")
    density = read_density(run)
    if density is None:
        raise FrictionError(f"the charge-density file of {run.path} is missing: rerun pw.x")
    miller, densities = density
    budget.reserve(potential_bytes(run, len(miller)))
    grid = None
    if rotations is not None:
        divisions = symmetric_counts(np.array(density_grid(miller)), rotations)
        grid = tuple(divisions.tolist())
    potentials = local_potential(run, miller, densities, grid)
    is_mean = np.abs(miller).sum(axis=1) == 0
    moment = float((densities[0] - densities[-1])[is_mean].real.sum()) * run.volume

    couples_states = np.linalg.norm(miller @ run.reciprocal, axis=1) <= 2 * np.sqrt(2 * run.cutoff) * (1 + 1e-9)
    miller, potentials, is_mean = miller[couples_states], potentials[:, couples_states], is_mean[couples_states]
    shape = tuple(scipy.fft.next_fast_len(int(extent) + 1) for extent in np.ptp(miller, axis=0))
    nonlocal_part = NonlocalPart(run, periodic_parts(miller, potentials, shape, real=True))
    budget.reserve(nonlocal_part.memory_bytes(run.eigenvalues.shape[1]))
    residual = nonlocal_part.check(run.eigenvalues.shape[1])
    if residual > _REFUSED_RESIDUAL:
        raise FrictionError(
            f"the states of {run.path} miss the Hamiltonian of its density by {residual * units.HARTREE_EV:.2g} eV, "
            "so a term such as an applied field is missing from it: use --phase solid with --screening self-consistent"
        )
    potential = chemical_potential(run.eigenvalues, run.weights[:, None], run.electrons, run.temperature)
    for spin, row in enumerate(potentials):
        row[is_mean] = nonlocal_part.constant(spin) - potential
    return Hamiltonian(run, miller, potentials, nonlocal_part, potential, residual, moment)


def is_augmented(run: SaveFolder) -> bool:
    """Whether some pseudopotential is ultrasoft or PAW, so that its D_ij depend on the density."""
    return most_general_kind(run) in ("ultrasoft", "paw")
