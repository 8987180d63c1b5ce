"""Which transitions of a large run have their elements computed.

Summed over atoms, |f|² is a smooth function of the two levels. So every transition counts with its own energy and
thermal weight, but one that bears little on Γ borrows |f|² from the computed pair that is nearest in both energies.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from aiida_friction import units
from aiida_friction.physics.electron_gas import band_pair_weights
from aiida_friction.problem import Problem
from aiida_friction.program.execution.blocks import Block

# Computed pairs of a first pass at the default tolerance, for about 0.4 %. In a plasma |f|² scatters more.
_FIRST_PAIRS = 3600
_FIRST_PAIRS_OF_A_PLASMA = 8000
_FEWEST_PAIRS = 14_000
_USUAL_TOLERANCE = 2e-3
# The noise is random, so it may be this many times the tolerance of the truncations, which all lower Γ.
_NOISE_OVER_TOLERANCE = 4
_FEWEST_PAIRS_OF_A_KPOINT = 2000
# This share of the pairs is spread evenly, for g(t) and γ(ω); the others go to transitions within about this width.
_EVEN_SHARE = 0.3
_WINDOW = 3 / units.HARTREE_EV
# Steps of a low-discrepancy sequence in the k-point and the two bands.
_STEPS = (0.41421356237, 0.75487766625, 0.61803398875)


def _importance(problem: Problem, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return a guess (T_e, pair) of each pair's share in Γ, up to a factor for each T_e."""
    energies = problem.eigenvalues[k]
    squared_gaps = (energies[columns] - energies[rows]) ** 2
    states = dict.fromkeys((variant.potential, variant.temperature) for variant in problem.variants)
    shares = [
        band_pair_weights(energies, rows, columns, potential, temperature)
        / (1 + squared_gaps / (_WINDOW + temperature) ** 2)
        for potential, temperature in states
    ]
    return np.array(shares)


@dataclass(frozen=True)
class PairSampling:
    """Computes about `wanted` of a problem's `total` pairs."""

    problem: Problem
    wanted: int
    total: int
    importance_sums: np.ndarray

    @classmethod
    def first(cls, problem: Problem, blocks: list[Block]) -> "PairSampling | None":
        """Return the sampling of a first pass, or None where all pairs are needed or cheap."""
        settings, total = problem.settings, sum(block.size for block in blocks)
        needs_all = settings.tensor or settings.tensor_times_fs or settings.wants_sum_rules or settings.diagnostics
        if (
            needs_all
            or not settings.has_default_estimator
            or total < max(_FEWEST_PAIRS, _FEWEST_PAIRS_OF_A_KPOINT * len(problem.run.kpoints))
        ):
            return None
        # The k-points are alike enough for a few to stand for all.
        kpoints = sorted({block.k for block in blocks})
        few = kpoints[:: -(-len(kpoints) // 2)]
        sums = sum(_importance(problem, block.k, *block.pairs()).sum(axis=1) for block in blocks if block.k in few)
        is_plasma = min(variant.potential for variant in problem.variants) < problem.eigenvalues.min()
        wanted = (_FIRST_PAIRS_OF_A_PLASMA if is_plasma else _FIRST_PAIRS) * max(
            _USUAL_TOLERANCE / settings.tolerance, 1
        ) ** 2
        # The terms n = m are all computed, and many T_e multiply them; warm pairs are many, and so need sampling less.
        diagonal_terms = sum(len(set(block.rows) & set(block.columns)) for block in blocks)
        wanted = max(wanted - 2 * diagonal_terms, 0.5 * wanted)
        return cls(problem, 0, total, np.asarray(sums) * len(kpoints) / len(few) + 1e-300)._with(wanted)

    def _with(self, wanted: float) -> "PairSampling | None":
        if 2 * wanted > self.total:
            return None
        return PairSampling(self.problem, int(wanted), self.total, self.importance_sums)

    def suffices(self, relative_noise: float) -> bool:
        return relative_noise <= _NOISE_OVER_TOLERANCE * self.problem.settings.tolerance

    def denser(self, relative_noise: float) -> "PairSampling | None":
        """Return the sampling that should suffice, after this one has not."""
        excess = relative_noise / (_NOISE_OVER_TOLERANCE * self.problem.settings.tolerance)
        return self._with(self.wanted * max(1.2 * excess**2, 2))

    def donors(self, k: int, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of the pair whose |f|² each pair takes, and of the nearest other that it might have taken.

        A pair that is to be computed takes its own.
        """
        shares = (_importance(self.problem, k, rows, columns) / self.importance_sums[:, None]).mean(axis=0)
        chances = self.wanted * ((1 - _EVEN_SHARE) * shares + _EVEN_SHARE / self.total)
        is_drawn = (k * _STEPS[0] + rows * _STEPS[1] + columns * _STEPS[2]) % 1 < chances
        # The terms n = m are of another size, so they neither lend nor borrow.
        lenders, borrowers = (np.flatnonzero((rows < columns) & mask) for mask in (is_drawn, ~is_drawn))
        donors, rivals = np.arange(len(rows)), np.arange(len(rows))
        if len(lenders) < 2:
            return donors, rivals
        energies = self.problem.eigenvalues[k, np.column_stack([rows, columns])]
        tree = KDTree(energies[lenders])
        donors[borrowers] = lenders[tree.query(energies[borrowers])[1]]
        first, second = lenders[tree.query(energies[lenders], 2)[1].T]
        rivals[lenders] = np.where(second == lenders, first, second)
        return donors, rivals
