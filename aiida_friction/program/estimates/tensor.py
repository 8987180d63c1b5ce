"""The friction tensor, which couples the velocity of atom b along y to the force on atom a along x.

    γ_{ax,by} = Σ_nm w_nm √(K_a K_b) Re(f_nm^{ax*} f_nm^{by})/√(M_a M_b)

Here w is the thermal weight of a transition, f a force matrix element and M a mass. This is Eq. (30) of Simoni and
Daligault, with the delta function approximated by the kernel K_a of the estimator for the species of atom a. The
geometric means of the kernels and of the masses are our own extension to mixtures. They keep Γ_a on the diagonal, and
keep the tensor positive wherever the kernels are.
"""

import numpy as np

from aiida_friction import units
from aiida_friction.forces.model import ForceModel
from aiida_friction.io.results import Record
from aiida_friction.physics.estimators import integral_kernel
from aiida_friction.problem import Problem
from aiida_friction.program.estimates.friction import Estimate, Estimator
from aiida_friction.program.execution.blocks import Block
from aiida_friction.program.execution.checkpoint import Sums
from aiida_friction.program.execution.streaming import Contribution
from aiida_friction.program.sums.transition_sums import thermal_weights, variant_elements


def tensor_bytes(problem: Problem) -> int:
    """Return the memory of one copy of all tensors asked for."""
    settings = problem.settings
    if not (settings.tensor or settings.tensor_times_fs):
        return 0
    return 72 * len(problem.atoms) ** 2 * len(problem.variants) * (1 + len(settings.tensor_times_fs or ()))


class TensorSums:
    """γ_{ax,by} (variant, estimator, 3 atom, 3 atom): first with each variant's estimator, then at the chosen times.

    This takes a second pass over the matrix elements, because t* is known only after the first pass.
    """

    label = "tensor"

    def __init__(self, model: ForceModel, estimates: list[Estimate]) -> None:
        self._model, self._problem = model, model.problem
        times = [time / units.ATOMIC_TIME_FS for time in self._problem.settings.tensor_times_fs or ()]
        names = list(self._problem.members)
        running = [[Estimator("paper", integral_kernel(time), False, time)] * len(names) for time in times]
        # For each variant and tensor, the estimator of each species.
        self._estimators = [[[item.species[name].estimator for name in names], *running] for item in estimates]
        self._species_of_rows = np.repeat(self._problem.species_means.argmax(axis=1), 3)

    def identity(self) -> str:
        return repr([[(item.name, item.time) for row in rows for item in row] for rows in self._estimators])

    def zeros(self) -> Sums:
        size = 3 * len(self._problem.atoms)
        return {"tensor": np.zeros((len(self._estimators), len(self._estimators[0]), size, size))}

    def contribution(self, block: Block) -> Contribution:
        problem, (rows, columns) = self._problem, block.pairs()
        gaps = problem.eigenvalues[block.k, columns] - problem.eigenvalues[block.k, rows]
        components = self._model.elements(block.k, rows, columns)
        weights = thermal_weights(problem, block.k, rows, columns)

        def add(sums: Sums) -> None:
            for index, estimators in enumerate(self._estimators):
                elements = variant_elements(self._model.mixing[index], components)
                scaled = elements / np.sqrt(problem.masses[problem.atoms, None])
                parts = np.concatenate([scaled.real, scaled.imag]).reshape(2 * len(rows), -1)
                for target, of_species in zip(sums["tensor"][index], estimators, strict=True):
                    kernels = [item.kernel(gaps) * ((rows < columns) | item.keeps_diagonal) for item in of_species]
                    factors = np.tile(weights[:, index] * kernels, 2).T
                    rooted = parts * np.sqrt(np.abs(factors))[:, self._species_of_rows]
                    target += (rooted * np.sign(factors)[:, self._species_of_rows]).T @ rooted

        return add


def tensor_record(problem: Problem, tensors: np.ndarray, estimate: Estimate) -> Record:
    """Return the arrays of one variant; `tensors` are converted in place to save memory."""
    from ase.geometry import find_mic

    roots = np.repeat(np.sqrt(estimate.of_atoms("kpoint_factor")), 3)
    tensors[0] *= roots
    tensors[0] *= roots[:, None]
    # The distant collisions go to each atom's own block, so that the diagonal stays Γ_a.
    tensors[0][np.diag_indices(len(tensors[0]))] += np.repeat(estimate.of_atoms("distant"), 3)
    for matrix in tensors:
        matrix[:] = (matrix + matrix.T) / (2 * units.ATOMIC_TIME_FS)
    count = len(problem.atoms)
    shaped = tensors.reshape(-1, count, 3, count, 3)
    first, second = np.triu_indices(count, 1)
    positions = problem.run.positions[problem.atoms]
    offsets, distances = find_mic(positions[second] - positions[first], problem.run.cell)
    blocks = shaped[0][first, :, second, :]
    parallel = np.einsum("px,pxy,py->p", offsets, blocks, offsets) / distances**2
    arrays = {
        "tensor_per_fs": shaped[0],
        "tensor_eigenvalues_per_fs": np.linalg.eigvalsh(tensors[0]),
        "pair_atoms": problem.atoms[np.column_stack([first, second])],
        "pair_distance_angstrom": distances * units.BOHR_ANGSTROM,
        "pair_parallel_per_fs": parallel,
        "pair_perpendicular_per_fs": (np.einsum("pxx->p", blocks) - parallel) / 2,
    }
    if problem.settings.tensor_times_fs:
        arrays["tensor_time_fs"] = np.array(problem.settings.tensor_times_fs)
        arrays["tensor_running_integral_per_fs"] = shaped[1:]
    return Record(arrays=arrays)
