"""The Kubo sums over transitions, resolved in frequency."""

import numpy as np

from aiida_friction.forces.model import ForceModel
from aiida_friction.forces.problem import Problem, pair_weights
from aiida_friction.physics.electron_gas import transition_weights
from aiida_friction.physics.spectrum import FrequencyGrid
from aiida_friction.program.blocks import Block
from aiida_friction.program.checkpoint import Sums
from aiida_friction.program.streaming import Contribution

ELEMENT_BINS = 100


def thermal_weights(problem: Problem, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the factor (pair, variant) of |f_nm|² in M g(t)."""
    lower, upper = problem.eigenvalues[k, rows], problem.eigenvalues[k, columns]
    weights = [transition_weights(lower, upper, item.potential, item.temperature) for item in problem.variants]
    return (pair_weights(problem.run, k, rows, columns) * np.array(weights)).T


def variant_elements(mixing: np.ndarray, components: np.ndarray) -> np.ndarray:
    """Return the elements of one variant from its row of `ForceModel.mixing`."""
    flat = np.ascontiguousarray(components, np.complex64).view(np.float32).reshape(len(components), -1)
    return (mixing.astype(np.float32) @ flat).view(np.complex64).reshape(components.shape[1:])


def _squares(vectors: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(vectors, np.complex64).view(np.float32)
    return np.einsum("...x,...x->...", parts, parts)


class TransitionSums:
    """The weights s of g(t) = Σ s cos ωt on a frequency grid, each (ω, variant, channel).

    `atoms` has a channel for each atom; `totals` has the total force, its exact value and their difference.
    The last row of each holds the terms n = m.
    `elements` (bin, variant) has Σ|f|² against transition energy, and `counts` its number of terms.
    """

    label = "friction"

    def __init__(self, model: ForceModel, grid: FrequencyGrid, with_totals: bool) -> None:
        self._model, self._problem, self._grid = model, model.problem, grid
        self._channels = {"atoms": len(self._problem.atoms)}
        if with_totals:
            self._channels["totals"] = 3

    def memory_bytes(self, block: int) -> tuple[int, int]:
        """Return the memory of the sums and their evaluation, and what each thread adds to that of the model."""
        variants, components = self._model.mixing.shape
        channels, atoms = sum(self._channels.values()), len(self._problem.atoms)
        shared = self._grid.size * (16 * variants * channels + 2000)
        each = block**2 * (24 * atoms * (components + 2) + 80 * variants * channels)
        return shared, each + (self._model.gradient_bytes(block) if "totals" in self._channels else 0)

    def identity(self) -> str:
        return f"{self._grid} {self._channels}"

    def zeros(self) -> Sums:
        variants = len(self._problem.variants)
        sums = {name: np.zeros((self._grid.size + 1, variants, count)) for name, count in self._channels.items()}
        return {**sums, "elements": np.zeros((ELEMENT_BINS, variants)), "counts": np.zeros(ELEMENT_BINS)}

    def contribution(self, block: Block) -> Contribution:
        problem, (rows, columns) = self._problem, block.pairs()
        gaps = problem.eigenvalues[block.k, columns] - problem.eigenvalues[block.k, rows]
        components, summed = self._model.elements_and_total(block.k, rows, columns)
        squares = np.stack([_squares(variant_elements(row, components)) for row in self._model.mixing], axis=1)
        weights = thermal_weights(problem, block.k, rows, columns)[..., None] / 3
        strengths = {"atoms": weights * squares / problem.masses[problem.atoms]}
        if "totals" in self._channels:
            total = np.stack([variant_elements(row, summed) for row in self._model.mixing], axis=1)
            exact = np.broadcast_to(
                (gaps[:, None] * self._model.gradients(block.k, rows, columns))[:, None], total.shape
            )
            strengths["totals"] = (
                weights * _squares(np.stack([total, exact, total - exact], axis=2)) / problem.masses.sum()
            )

        off_diagonal = rows < columns
        touched, deposit = self._grid.deposit(np.abs(gaps))
        points = np.append(touched, self._grid.size)
        spectra = {}
        for name, values in strengths.items():
            flat = values.reshape(len(rows), -1)
            diagonal = flat[~off_diagonal].sum(axis=0)
            flat[~off_diagonal] = 0
            spectra[name] = np.vstack([deposit @ flat, diagonal]).reshape(-1, *values.shape[1:])
        bins = (np.abs(gaps[off_diagonal]) / self._grid.frequencies[-1] * ELEMENT_BINS).astype(int)
        mean_squares = squares[off_diagonal].mean(axis=2) / 3

        def add(sums: Sums) -> None:
            for name, spectrum in spectra.items():
                sums[name][points] += spectrum
            np.add.at(sums["elements"], bins, mean_squares)
            np.add.at(sums["counts"], bins, 1)

        return add
