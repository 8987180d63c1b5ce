"""Bloch states anywhere in the Brillouin zone, made from those at the irreducible k-points by symmetry.

The operation {R|t} turns ψ_k(r) into ψ_Rk(r) = ψ_k(R⁻¹(r − t)), and time reversal turns it into ψ_−k(r) = ψ_k(r)*.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg

from aiida_friction.crystal.hamiltonian import Hamiltonian, is_augmented
from aiida_friction.crystal.lattice import Crystal, symmetric_counts
from aiida_friction.physics.cells import integer_box
from aiida_friction.physics.projections import rotation_of_channels

# States whose eigenvalues are closer than this, in Ha, count as degenerate. Their velocity is a matrix.
_DEGENERATE = 1e-5
# A grid integrates ψ* V ψ exactly if it aliases no wave number below 4 times the largest of the basis. With a converged
# cutoff, 3 times is enough, as the acoustic sum rule confirms in each run. But the grid should still reach this wave
# number, in 1/bohr.
_LEAST_GRID_WAVE_NUMBER = 16.0


@dataclass(frozen=True, eq=False)
class StateSet:
    """Some Bloch states, each normalised in the primitive cell. The state is the first axis, except in `values`."""

    #: In crystal axes.
    kpoints: np.ndarray
    #: ψ times the square root of the volume element on the grid of the primitive cell, shape (point, state).
    values: np.ndarray
    #: For the projectors β of the atoms in the primitive cell: ⟨β|ψ⟩, ⟨∇β|ψ⟩ (state, 3, channel), and (D − εS)⟨β|ψ⟩.
    projections: np.ndarray
    slopes: np.ndarray
    amplitudes: np.ndarray
    velocities: np.ndarray
    squared_speeds: np.ndarray


@dataclass(frozen=True, eq=False)
class _Irreducible:
    """The wanted bands of one irreducible k-point. `projected` stacks ⟨β|ψ⟩, the amplitudes and ⟨∇β|ψ⟩."""

    rows: dict[int, int]
    miller: np.ndarray
    coefficients: np.ndarray
    projected: np.ndarray
    velocities: np.ndarray
    squared_speeds: np.ndarray


def quadrature_grid(crystal: Crystal, cutoff: float) -> np.ndarray:
    """Return an even grid of the primitive cell on which to integrate ψ* V ψ."""
    basis_wave_number = np.sqrt(2 * cutoff)
    highest_wave_number = np.clip(_LEAST_GRID_WAVE_NUMBER, 3 * basis_wave_number, 4 * basis_wave_number)
    lengths, steps = np.linalg.norm(crystal.reciprocal, axis=1), integer_box(2)
    steps = steps[steps.any(axis=1)]
    span = highest_wave_number
    while True:
        halves = [scipy.fft.next_fast_len(int(np.ceil(span / length / 2))) for length in lengths]
        grid = symmetric_counts(2 * np.array(halves), crystal.space_group.rotations)
        if np.linalg.norm(steps * grid @ crystal.reciprocal, axis=1).min() >= highest_wave_number:
            return grid
        span *= 1.03


class BlochStates:
    """The states of one spin, named by their index k-point × bands + band. Only the `wanted` ones can be asked for."""

    def __init__(self, crystal: Crystal, hamiltonian: Hamiltonian, spin: int, wanted: np.ndarray) -> None:
        run, group = hamiltonian.run, crystal.space_group
        self._crystal, self._hamiltonian = crystal, hamiltonian
        self._first_kpoint = spin * len(run.kpoints) // run.spins
        self._band_count = run.eigenvalues.shape[1]
        self._kpoints = run.crystal_kpoints[self._first_kpoint :]
        self.grid = quadrature_grid(crystal, run.cutoff)
        #: The second half of the operations are those of the first with time reversal.
        self.operation_count = 2 * len(group.rotations)
        self._inverse_rotations = np.linalg.inv(group.rotations).round().astype(int)
        part = hamiltonian.nonlocal_part
        self._channel_atoms = np.repeat(np.arange(len(crystal.species)), [s.stop - s.start for s in part.atom_channels])
        self._channel_rotations = [self._channel_rotation(index) for index in range(len(group.rotations))]
        kpoints, bands = np.divmod(wanted, self._band_count)
        self._irreducible = {k: self._load(k, bands[kpoints == k]) for k in np.unique(kpoints).tolist()}

    def _channel_rotation(self, operation: int) -> np.ndarray:
        """Return the matrix that takes the projections on each atom to those of the rotated state on its image."""
        group, part = self._crystal.space_group, self._hamiltonian.nonlocal_part
        rotation = group.cartesian_rotations[operation]
        blocks = [rotation_of_channels(part.angular_momenta(name), rotation) for name in self._crystal.species]
        rows = np.argsort(group.images[operation, self._channel_atoms], kind="stable")
        return scipy.linalg.block_diag(*blocks).reshape(len(rows), len(rows))[rows]

    def _load(self, k: int, wanted: np.ndarray) -> _Irreducible:
        run, part, index = self._hamiltonian.run, self._hamiltonian.nonlocal_part, self._first_kpoint + k
        is_degenerate = np.abs(run.eigenvalues[index, :, None] - run.eigenvalues[index]) < _DEGENERATE
        bands = np.flatnonzero(is_degenerate[wanted].any(axis=0))
        file = run.wavefunctions(index)
        miller, coefficients = file.miller(), file.coefficients(bands, dtype=np.complex64)
        momenta = (miller @ run.reciprocal + run.kpoints[index]).astype(np.float32)
        velocities = (coefficients.conj() * momenta.T[:, None]) @ coefficients.T
        projected = np.zeros((len(bands), 5, part.channel_count), np.complex64)
        if part.channel_count:
            elements = part.elements_of(index, bands)
            velocities += elements.velocity()
            projected[:, 1], projected[:, 2:] = elements.amplitudes, elements.slopes.swapaxes(0, 1)
            if is_augmented(run):
                projected[:, 0] = part.projections(index, bands)[0]
            # `NonlocalPart` leaves out the phase e^{ik·R} of each atom.
            projected *= np.exp(1j * run.positions @ run.kpoints[index])[self._channel_atoms]
        squared_speeds = (np.abs(velocities) ** 2 * is_degenerate[np.ix_(bands, bands)]).sum(axis=(0, 2))
        rows = {band: row for row, band in enumerate(bands.tolist())}
        diagonal = np.diagonal(velocities, axis1=1, axis2=2).real.T
        return _Irreducible(rows, miller, coefficients, projected, diagonal, squared_speeds)

    def squared_speeds(self) -> np.ndarray:
        """Return v² of all states by their index, with zero for those that were not wanted."""
        run = self._hamiltonian.run
        speeds = np.zeros((len(run.kpoints) // run.spins, self._band_count))
        for k, stored in self._irreducible.items():
            speeds[k, list(stored.rows)] = stored.squared_speeds
        return speeds.ravel()

    def rotated(self, states: np.ndarray, operations: np.ndarray) -> StateSet:
        """Return the image of each state under its operation."""
        group, count = self._crystal.space_group, len(states)
        kpoints, velocities = np.empty((2, count, 3))
        squared_speeds = np.empty(count)
        boxes = np.zeros((count, *self.grid), np.complex64)
        projected = np.empty((count, 5, len(self._channel_atoms)), np.complex64)
        for place, (state, operation) in enumerate(zip(states.tolist(), operations.tolist(), strict=True)):
            k, band = divmod(state, self._band_count)
            is_reversed, index = divmod(operation, len(group.rotations))
            stored, rotation = self._irreducible[k], group.cartesian_rotations[index]
            row, sign = stored.rows[band], 1 - 2 * is_reversed
            kpoint = self._kpoints[k] @ self._inverse_rotations[index]
            miller = stored.miller @ self._inverse_rotations[index]
            coefficients = stored.coefficients[row]
            if group.translations[index].any():
                coefficients = coefficients * np.exp(-2j * np.pi * (miller + kpoint) @ group.translations[index])
            # An atom's image may lie in another cell, and the Bloch phase takes its projections back.
            cell_phases = np.exp(-2j * np.pi * group.shifts[index] @ kpoint)[self._channel_atoms]
            moved = (stored.projected[row] * cell_phases) @ self._channel_rotations[index].T
            moved[2:] = rotation @ moved[2:]
            boxes[place, *(sign * miller % self.grid).T] = coefficients.conj() if is_reversed else coefficients
            projected[place] = moved.conj() if is_reversed else moved
            kpoints[place], velocities[place] = sign * kpoint, sign * rotation @ stored.velocities[row]
            squared_speeds[place] = stored.squared_speeds[row]
        values = self._on_grid(boxes, kpoints)
        return StateSet(kpoints, values, projected[:, 0], projected[:, 2:], projected[:, 1], velocities, squared_speeds)

    def _on_grid(self, boxes: np.ndarray, kpoints: np.ndarray) -> np.ndarray:
        values = scipy.fft.ifftn(boxes, axes=(1, 2, 3), norm="ortho", overwrite_x=True)
        first, second, third = (
            np.exp(2j * np.pi * np.outer(component, np.arange(points) / points)).astype(np.complex64)
            for component, points in zip(kpoints.T, self.grid, strict=True)
        )
        values *= first[:, :, None, None]
        values *= (second[:, :, None] * third[:, None])[:, None]
        return np.ascontiguousarray(values.reshape(len(boxes), -1).T)
