"""The screened force f = −∂H/∂R of each atom, from self-consistent runs with one atom displaced.

The images of those runs under the space group displace every atom by ±u along several axes. A least-squares fit of
H(u) = H(0) − u·f to them is a central difference, in which H(0) and all even orders cancel.

Ultrasoft and PAW potentials have coefficients D_ij that follow the density. They are recovered from the eigenvalue
equation, c = (D − εq)⟨β|ψ⟩, so that their change includes the augmentation and the one-centre terms alike.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aiida_friction.crystal.hamiltonian import Hamiltonian
from aiida_friction.crystal.supercell import Displacement, Supercell
from aiida_friction.errors import FrictionError
from aiida_friction.physics.projections import rotation_of_channels

# This many states suffice to fit a matrix of about 20 × 20 channels.
_FITTED_STATES = 400
# The fit ignores a combination of projectors whose overlap with the states is this much smaller than the largest.
_WEAK_PROJECTION = 1e-3


@dataclass(frozen=True, eq=False)
class DisplacedRun:
    displacement: Displacement
    hamiltonian: Hamiltonian

    def spin_for(self, spin: int) -> int:
        """Return the spin of this run to use. A crystal without a moment is displaced unpolarised, for both spins."""
        return min(spin, self.hamiltonian.run.spins - 1)


def _images(supercell: Supercell, runs: Sequence[DisplacedRun], atom: int) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield each run and operation that displace this atom, with the weights of that image in the force (3,)."""
    group = supercell.crystal.space_group
    pairs = [
        (index, operation)
        for index, run in enumerate(runs)
        for operation in np.flatnonzero(group.images[:, run.displacement.atom] == atom).tolist()
    ]
    vectors = np.array([group.cartesian_rotations[op] @ runs[index].displacement.vector for index, op in pairs])
    if not pairs or np.linalg.matrix_rank(vectors, 1e-6) < 3 or not np.allclose(vectors.sum(axis=0), 0, atol=1e-6):
        raise FrictionError(f"the runs do not displace atom {atom} both ways along three axes: give all displaced runs")
    for (index, operation), weights in zip(pairs, -np.linalg.pinv(vectors).T, strict=True):
        yield index, operation, weights


def local_force(
    supercell: Supercell, runs: Sequence[DisplacedRun], atom: int, spin: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return wave vectors G of the supercell and the local force f(G) (3, G), with the atom at the origin."""
    miller = runs[0].hamiltonian.miller
    inverse_rotations = np.linalg.inv(supercell.rotations).round().astype(int)
    wave_vectors = miller @ supercell.sites.reciprocal
    reach = np.abs(miller).max() + 1
    force = np.zeros((3, *(2 * reach + 1,) * 3), complex)
    # A central difference of a rigid potential has sin(G·u) in the place of G·u.
    potentials = [
        run.hamiltonian.potentials[run.spin_for(spin)]
        / np.sinc(run.hamiltonian.miller @ supercell.sites.reciprocal @ run.displacement.vector / np.pi)
        for run in runs
    ]
    for index, operation, weights in _images(supercell, runs, atom):
        rotated = runs[index].hamiltonian.miller @ inverse_rotations[operation]
        force[:, *rotated.T] += weights[:, None] * potentials[index]
    return wave_vectors, force[:, *miller.T]


def coefficient_forces(
    supercell: Supercell, primitive: Hamiltonian, runs: Sequence[DisplacedRun], spin: int
) -> list[list[np.ndarray]]:
    """Return −∂D/∂R (3, channel, channel) at each site of the supercell, for each atom of the primitive cell."""
    crystal, group, cells = supercell.crystal, supercell.crystal.space_group, supercell.cell_count
    unperturbed = _unperturbed_coefficients(primitive, spin)
    changes = [_coefficient_changes(run.hamiltonian, run.spin_for(spin), unperturbed) for run in runs]
    forces = []
    for atom in range(len(crystal.species)):
        at_sites = [np.zeros((3, *change.shape)) for change in changes[0]]
        for index, operation, weights in _images(supercell, runs, atom):
            # The displaced atom's image is taken back to the primitive cell at the origin.
            shifts = group.shifts[operation] - group.shifts[operation, runs[index].displacement.atom]
            for source, name in enumerate(crystal.species):
                momenta = primitive.nonlocal_part.angular_momenta(name)
                turn = rotation_of_channels(momenta, group.cartesian_rotations[operation])
                translations = supercell.translations @ group.rotations[operation].T + shifts[source]
                targets = group.images[operation, source] * cells + supercell.cell_index(translations)
                for cell, target in enumerate(targets):
                    turned = turn @ changes[index][source * cells + cell] @ turn.T
                    at_sites[target] += weights[:, None, None] * turned
        forces.append(at_sites)
    return forces


def _sampled_states(hamiltonian: Hamiltonian, spin: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ⟨β|ψ⟩, c and ε − μ of all bands at some k-points."""
    run = hamiltonian.run
    kpoint_count, bands = len(run.kpoints) // run.spins, np.arange(run.eigenvalues.shape[1])
    spread = np.linspace(kpoint_count - 1, 0, _FITTED_STATES // len(bands) + 1)
    kpoints = spin * kpoint_count + np.unique(spread.round().astype(int))
    projections, amplitudes = zip(*(hamiltonian.nonlocal_part.projections(k, bands) for k in kpoints), strict=True)
    energies = run.eigenvalues[kpoints].reshape(-1, 1) - hamiltonian.chemical_potential
    return np.vstack(projections), np.vstack(amplitudes), energies


def _real_fit(inputs: np.ndarray, outputs: np.ndarray, smallest_share: float | None = None) -> np.ndarray:
    """Return the real matrix X for which inputs @ X comes closest to the outputs."""
    inputs, outputs = (np.vstack([values.real, values.imag]) for values in (inputs, outputs))
    return np.linalg.lstsq(inputs, outputs, rcond=smallest_share)[0]


def _unperturbed_coefficients(primitive: Hamiltonian, spin: int) -> list[np.ndarray]:
    """Return, for each atom of the primitive cell, the matrix D − μq stacked on top of the matrix −q."""
    projections, amplitudes, energies = _sampled_states(primitive, spin)
    return [
        _real_fit(np.hstack([projections[:, own], energies * projections[:, own]]), amplitudes[:, own], 1e-6)
        for own in primitive.nonlocal_part.atom_channels
    ]


def _coefficient_changes(displaced: Hamiltonian, spin: int, unperturbed: list[np.ndarray]) -> list[np.ndarray]:
    """Return the change of D − μq at each site of the supercell."""
    projections, amplitudes, energies = _sampled_states(displaced, spin)
    sites = displaced.nonlocal_part.atom_channels
    changes = []
    for site, own in enumerate(sites):
        coefficients = unperturbed[site * len(unperturbed) // len(sites)]
        expected = np.hstack([projections[:, own], energies * projections[:, own]]) @ coefficients
        change = _real_fit(projections[:, own], amplitudes[:, own] - expected, _WEAK_PROJECTION)
        changes.append((change + change.T) / 2)
    return changes
