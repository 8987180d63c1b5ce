"""Organises the pass over all transitions for one force model.

The pass chooses the size of the blocks and the number of threads that fit in memory, accumulates the Kubo sums and
estimates Γ from them. A large run computes the matrix elements of only a sample of the pairs of states. If the noise of
that sample turns out too large, the pass is repeated with more pairs. The equations are in `sums` and `estimates`.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from aiida_friction.errors import FrictionError
from aiida_friction.forces.memory import BLOCK_SIZES, USUAL_BLOCK, MemoryBudget
from aiida_friction.forces.model import ForceModel
from aiida_friction.physics.spectrum import FrequencyGrid
from aiida_friction.problem import Problem
from aiida_friction.program.estimates.corrections import CellErrors
from aiida_friction.program.estimates.friction import Estimate, estimate_variant
from aiida_friction.program.estimates.tensor import tensor_bytes
from aiida_friction.program.execution.blocks import Block, split_transitions
from aiida_friction.program.execution.parallel import Ranks
from aiida_friction.program.execution.streaming import Stream, Together
from aiida_friction.program.records import time_grid
from aiida_friction.program.sums.band_sums import BandSums
from aiida_friction.program.sums.pair_sampling import PairSampling
from aiida_friction.program.sums.symmetry import Unfolding
from aiida_friction.program.sums.transition_sums import TransitionSums

_FEWEST_BLOCKS = 4


class KuboPass:
    """One pass. After `run`, it holds the `sums`, their `stream`, and the number of `resumed` blocks."""

    def __init__(
        self,
        problem: Problem,
        model: ForceModel,
        grid: FrequencyGrid,
        budget: MemoryBudget,
        unfolding: Unfolding | None,
    ) -> None:
        self._problem, self._model, self._grid, self._budget, self._unfolding = problem, model, grid, budget, unfolding
        self._cell = CellErrors(problem, grid)
        self._band_sums = _band_sums(problem, model, self._cell.kpoints.offsets(), budget)

    def run(self, ranks: Ranks, most_threads: int, stream_of: Callable[[list[Block], int], Stream]) -> list[Estimate]:
        """Return the estimate of each variant."""
        problem, model, is_prepared = self._problem, self._model, False
        with_totals = problem.settings.wants_sum_rules or model.reports_sum_rule
        sampling = PairSampling.first(problem, split_transitions(problem, problem.eigenvalues.shape[1]))
        while True:
            with ranks.together():
                summands: list[Any] = [TransitionSums(model, self._grid, with_totals, sampling), *self._band_sums]
                largest = _sampled_block(problem) if sampling else USUAL_BLOCK
                block, threads = self._budget.fit(partial(_memory, model, summands), most_threads, largest)
                if not is_prepared:
                    model.prepare()
                    is_prepared = True
            self.stream = stream_of(split_transitions(problem, ranks.broadcast(block)), threads)
            self._sum(Together(*summands))
            with ThreadPoolExecutor(threads) as pool:
                estimates = list(pool.map(self.estimate, range(len(problem.variants))))
            species = [item for estimate in estimates for item in estimate.species.values()]
            relative_noises = [item.errors["sampled_pairs"] / (abs(item.friction) + 1e-300) for item in species]
            noise = ranks.broadcast(max(relative_noises))
            if sampling is None or sampling.suffices(noise):
                return estimates
            sampling = sampling.denser(noise)

    def estimate(self, index: int) -> Estimate:
        """Return the estimate of one variant from the sums as they are now."""
        return estimate_variant(self._problem, self._grid, self.sums, self._cell, index)

    def _sum(self, summand: Together) -> None:
        self.sums, self.resumed = self.stream.total(summand)
        if not all(np.isfinite(array).all() for array in self.sums.values()):
            raise FrictionError(f"the states in {self._problem.run.path} give no finite friction: rerun pw.x")
        if self._unfolding:
            self.sums["atoms"] = self._unfolding.per_atom(self.sums["atoms"])


def _sampled_block(problem: Problem) -> int:
    """Return a large block size, since with few computed pairs the set-up of the states dominates the time."""
    return next((size for size in BLOCK_SIZES if len(split_transitions(problem, size)) >= _FEWEST_BLOCKS), USUAL_BLOCK)


def _band_sums(problem: Problem, model: ForceModel, offsets: np.ndarray, budget: MemoryBudget) -> list[BandSums]:
    """Return the sums over velocities, if they are of use and the Hamiltonian can be rebuilt."""
    run, conducts = problem.run, problem.settings.conductivity
    if not (len(offsets) or conducts):
        return []
    if problem.kind == "local" and not run.extra_terms:
        return [BandSums(problem, None, offsets)]
    from aiida_friction.forces.pseudo_atom import PseudoAtoms

    try:
        nonlocal_part = model.nonlocal_part or PseudoAtoms(run, problem.eigenvalues.shape[1], budget).nonlocal_part
    except FrictionError as error:
        if conducts:
            raise FrictionError(
                f"the conductivity needs the run's Hamiltonian, which cannot be rebuilt, so leave it out ({error})"
            ) from error
        # Without velocities the k-points are not corrected, and their whole effect counts as an error.
        return []
    return [BandSums(problem, nonlocal_part, offsets)]


def _memory(model: ForceModel, summands: Sequence[Any], block: int) -> tuple[int, int]:
    problem = model.problem
    curves = 24 * len(time_grid(problem)) * len(problem.variants) * (len(problem.atoms) + 8)
    tensors = tensor_bytes(problem)
    # A checkpoint or MPI holds a second copy of the tensors, and the eigenvalues need a few single ones.
    results = curves
    if tensors:
        results += 2 * tensors + 300 * len(problem.atoms) ** 2 + 400 * block**2 * len(problem.atoms)
    shared, each = np.sum([part.memory_bytes(block) for part in (model, *summands)], axis=0).tolist()
    if problem.settings.diagnostics or problem.settings.wants_sum_rules:
        # The density has eight or more plane waves for each of a state's; a GGA takes many arrays of that size.
        waves = int(problem.run.volume * (2 * problem.run.cutoff) ** 1.5 / (6 * np.pi**2))
        results += 8000 * problem.run.spins * waves
    return shared + results, each
