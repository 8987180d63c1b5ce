"""Chooses the pairs of states of a large run whose force matrix elements are computed, by importance sampling.

    P_nm = N [0.7 I_nm/Σ I + 0.3/N_all],    I_nm = [(p_m − p_n)/(ε_n − ε_m)] / [1 + (ε_n − ε_m)²/(3 eV + T_e)²]

P is the probability that a pair is computed, N the number of pairs wanted, and N_all the number of all pairs. The
importance I is a guess of the pair's contribution to Γ.

The approximation is that |f|², summed over the atoms, is a smooth function of the two eigenvalues. So every transition
enters the Kubo sum with its own energy and thermal weight, but a pair that is not computed takes |f|² from the computed
pair that is nearest in (ε_n, ε_m). This nearest-neighbour interpolation is our own.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from aiida_friction import units
from aiida_friction.physics.electron_gas import band_pair_weights
from aiida_friction.problem import Problem
from aiida_friction.program.execution.blocks import Block

# The number of pairs that a first pass computes at the default tolerance, which gives a noise of about 0.4 %. In a
# plasma |f|² scatters more.
_FIRST_PAIRS = 3600
_FIRST_PAIRS_OF_A_PLASMA = 8000
_FEWEST_PAIRS = 14_000
_USUAL_TOLERANCE = 2e-3
# The noise is random, so it may be this many times the tolerance of the truncations, which all lower Γ.
_NOISE_OVER_TOLERANCE = 4
_FEWEST_PAIRS_OF_A_KPOINT = 2000
# This fraction of the pairs is spread evenly, for the curves g(t) and γ(ω). The others go to transitions with energies
# up to about `_WINDOW`.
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
        is_cheap = total < max(_FEWEST_PAIRS, _FEWEST_PAIRS_OF_A_KPOINT * len(problem.run.kpoints))
        if needs_all or is_cheap or not settings.has_default_estimator:
            return None
        # The k-points are similar enough for two of them to represent all.
        kpoints = sorted({block.k for block in blocks})
        few = kpoints[:: math.ceil(len(kpoints) / 2)]
        sums = sum(_importance(problem, block.k, *block.pairs()).sum(axis=1) for block in blocks if block.k in few)
        is_plasma = min(variant.potential for variant in problem.variants) < problem.eigenvalues.min()
        at_usual_tolerance = _FIRST_PAIRS_OF_A_PLASMA if is_plasma else _FIRST_PAIRS
        wanted = at_usual_tolerance * max(_USUAL_TOLERANCE / settings.tolerance, 1) ** 2
        # The diagonal terms n = m are always computed, so their cost is taken off the number of sampled pairs.
        diagonal_terms = sum(len(set(block.rows) & set(block.columns)) for block in blocks)
        wanted = max(wanted - 2 * diagonal_terms, 0.5 * wanted)
        importance_sums = np.asarray(sums) * len(kpoints) / len(few) + 1e-300
        return cls(problem, 0, total, importance_sums)._with(wanted)

    def _with(self, wanted: float) -> "PairSampling | None":
        if 2 * wanted > self.total:
            return None
        return PairSampling(self.problem, int(wanted), self.total, self.importance_sums)

    def suffices(self, relative_noise: float) -> bool:
        return relative_noise <= _NOISE_OVER_TOLERANCE * self.problem.settings.tolerance

    def denser(self, relative_noise: float) -> "PairSampling | None":
        """Return a sampling with enough pairs to make this noise tolerable, or None to compute all pairs."""
        excess = relative_noise / (_NOISE_OVER_TOLERANCE * self.problem.settings.tolerance)
        return self._with(self.wanted * max(1.2 * excess**2, 2))

    def donors(self, k: int, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return two indices for each pair: of the pair whose |f|² it takes, and of its nearest computed neighbour.

        A computed pair takes its own |f|². The neighbour serves to estimate the interpolation error, and is found for
        the sampled pairs only. Every other pair is given its own index.
        """
        shares = (_importance(self.problem, k, rows, columns) / self.importance_sums[:, None]).mean(axis=0)
        probabilities = self.wanted * ((1 - _EVEN_SHARE) * shares + _EVEN_SHARE / self.total)
        is_drawn = (k * _STEPS[0] + rows * _STEPS[1] + columns * _STEPS[2]) % 1 < probabilities
        # The diagonal terms n = m are of another size, so they take no part in the interpolation.
        is_off_diagonal = rows < columns
        sampled = np.flatnonzero(is_off_diagonal & is_drawn)
        interpolated = np.flatnonzero(is_off_diagonal & ~is_drawn)
        sources, neighbours = np.arange(len(rows)), np.arange(len(rows))
        if len(sampled) < 2:
            return sources, neighbours
        energies = self.problem.eigenvalues[k, np.column_stack([rows, columns])]
        tree = KDTree(energies[sampled])
        _, nearest = tree.query(energies[interpolated])
        sources[interpolated] = sampled[nearest]
        # One of the two points nearest to a sampled pair is that pair itself. With degenerate states it may be either.
        _, nearest_two = tree.query(energies[sampled], 2)
        first, second = sampled[nearest_two.T]
        neighbours[sampled] = np.where(second == sampled, first, second)
        return sources, neighbours
