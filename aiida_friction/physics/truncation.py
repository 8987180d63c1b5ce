"""Chooses the smallest plane-wave cutoffs and grid with which the force matrix elements meet a tolerance.

    √(Σ |f_truncated − f|² / Σ |f|²) ≤ tolerance/4,    1/ε_v(q) ≈ Σ_c A_vc B_c(q)

The first condition is imposed in turn on the cutoff of the states, on that of the force and on the grid. The sums run
over a small sample of pairs of states and of atoms, which is assumed to represent all. The second formula expands the
screening factors of all variants v, each a screening model at one T_e, in a few functions B_c, so that the variants
share their matrix elements. Both procedures are our own, and serve only to save time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import scipy.fft

from aiida_friction.physics.cells import reciprocal_cell
from aiida_friction.physics.pair_density import PairGrid, Truncation, Weight, contract, periodic_parts

# Trial cutoffs are taken from fixed geometric series, so that rounding noise in the sample does not change the choice.
_WAVE_RATIO = 1.1
_SPAN_RATIO = 1.05
_SHELL_WIDTH = 0.1237
# A reference cutoff counts as converged for trial cutoffs that are at least this many steps below it.
_REFERENCE_STEPS = 3


@dataclass(frozen=True)
class Sample:
    """A few pairs of states and a few atoms, with each atom's v(q) tabulated at `q`. The first atom is the grid's
    origin.

    The error is bounded separately for each label in `groups`, since the elements of one group of pairs may be much
    smaller than those of the others.
    """

    cell: np.ndarray
    miller: np.ndarray
    momenta: np.ndarray
    coefficients: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    groups: np.ndarray
    positions: np.ndarray
    q: np.ndarray
    form_factors: list[np.ndarray]
    weight: Weight

    def bytes_needed(self, wave: float) -> int:
        """Return the memory that measuring at this cutoff takes."""
        points = int(np.prod(_exact_grid(self.cell, wave)))
        return points * (8 * len(self.coefficients) + 10 * len(self.positions) + 80) + 3 * self.coefficients.nbytes

    def states(self, wave: float) -> tuple[np.ndarray, np.ndarray]:
        kept = self.momenta <= wave
        return self.miller[kept], self.coefficients[:, kept]

    def error(self, differences: np.ndarray, exact: np.ndarray) -> np.ndarray:
        """Return the worst group's relative root-mean-square error for arrays (..., pair, atom × 3)."""
        members = self.groups[:, None] == np.unique(self.groups)
        errors, sizes = ((np.abs(values) ** 2).sum(axis=-1) @ members for values in (differences, exact))
        # Symmetry can make a whole group vanish, and noise has no relative accuracy.
        floor = 1e-6 * sizes.max(axis=-1, keepdims=True) + 1e-300
        return np.sqrt(errors / np.maximum(sizes, floor)).max(axis=-1)

    def screened(self, shells: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Return the elements of each shell of |G| times each screening factor, as (factor, shell, pair, atom × 3)."""
        centres = (np.arange(len(shells)) + 0.5) * _SHELL_WIDTH
        return np.array([np.interp(centres, self.q, factor) for factor in factors])[..., None, None] * shells


@dataclass(frozen=True)
class ScreeningBasis:
    """Writes each variant's 1/ε(q) as `mixing @ components`; component c is zero beyond `reaches[c]`."""

    components: np.ndarray
    reaches: np.ndarray
    mixing: np.ndarray


def choose_truncation(
    sample: Sample, screenings: np.ndarray, tolerance: float, reserve: Callable[[int], None]
) -> tuple[Truncation, ScreeningBasis]:
    """Return truncations that change Σ|f|² by less than `tolerance` for all `screenings` (variant, q).

    `reserve` is called with the size in bytes before each large allocation.
    """
    # Both cutoffs lower |f|, so their errors add, and squaring doubles them. The errors from aliasing have random
    # signs.
    allowed = tolerance / 4
    # The weakest and the strongest screening bound the errors of all.
    extremes = screenings[np.unique([screenings[:, 0].argmin(), screenings[:, 0].argmax()])]
    wave, shells = _choose_wave(sample, extremes, allowed, reserve)
    screened = sample.screened(shells, extremes)
    force = max(_reach(sample, values, values.sum(axis=0), allowed) for values in screened)
    truncation = _choose_span(sample, wave, force, extremes, allowed)
    return truncation, _compress(sample, screenings, shells, force, allowed)


def _exact_grid(cell: np.ndarray, wave: float) -> tuple[int, ...]:
    return tuple(map(scipy.fft.next_fast_len, Truncation(wave, 2 * wave, 4 * wave).grid(cell)))


def _shell_elements(sample: Sample, wave: float) -> np.ndarray:
    """Return the unscreened elements (shell of |G|, pair, atom × 3) of the states cut at `wave`, free of aliasing."""
    shape = _exact_grid(sample.cell, wave)
    orbitals = periodic_parts(*sample.states(wave), shape)
    numbers = [np.fft.fftfreq(size, 1 / size) for size in shape]
    reciprocal = reciprocal_cell(sample.cell)
    first, second, third = np.ix_(*numbers)
    vectors = [(first * x + second * y + third * z).ravel() for x, y, z in reciprocal.T]
    lengths = np.sqrt(sum(component**2 for component in vectors))
    kept = np.flatnonzero(lengths <= 2 * wave)
    kept = kept[np.argsort((lengths[kept] / _SHELL_WIDTH).astype(np.int16), kind="stable")]
    lengths, gradient = lengths[kept], np.array([component[kept] for component in vectors], np.float32)
    edges = np.searchsorted((lengths / _SHELL_WIDTH).astype(int), np.arange(int(2 * wave / _SHELL_WIDTH) + 2))
    potentials = np.empty((len(sample.positions), len(kept)), np.complex64)
    for target, position, table in zip(potentials, sample.positions, sample.form_factors, strict=True):
        first, second, third = np.ix_(
            *(np.exp(1j * h * x) for h, x in zip(numbers, reciprocal @ position, strict=True))
        )
        target[:] = (first * second * third).ravel()[kept] * np.interp(lengths, sample.q, table)
    shells = np.empty((len(edges) - 1, len(sample.rows), len(potentials), 3), complex)
    for pair, (row, column) in enumerate(zip(sample.rows, sample.columns, strict=True)):
        density = gradient * scipy.fft.fftn(orbitals[row].conj() * orbitals[column], norm="forward").ravel()[kept]
        shells[:, pair] = [potentials[:, first:last] @ density[:, first:last].T for first, last in pairwise(edges)]
    return shells.reshape(*shells.shape[:2], -1)


def _choose_wave(
    sample: Sample, screenings: np.ndarray, allowed: float, reserve: Callable[[int], None]
) -> tuple[float, np.ndarray]:
    """Return the cutoff of the states, and their elements. Searching upward makes the cost independent of ecutwfc."""
    # The highest cutoff keeps all plane waves at every k-point, although their largest |k + G| differ a little.
    highest = float(sample.momenta.max()) * 1.005
    cutoffs = [*_WAVE_RATIO ** np.arange(np.log(highest) / np.log(_WAVE_RATIO)), highest]
    weights = np.abs(sample.coefficients) ** 2
    last = len(cutoffs) - 1

    @cache
    def shells(step: int) -> np.ndarray:
        reserve(sample.bytes_needed(cutoffs[step]))
        return _shell_elements(sample, cutoffs[step])

    def error(step: int, reference: int) -> float:
        trial, exact = (sample.screened(shells(index), screenings).sum(axis=1) for index in (step, reference))
        return float(sample.error(trial - exact, exact).max())

    # The search starts at the first cutoff that drops only a small part of each state's norm.
    dropped_norms = ((weights @ (sample.momenta > wave)).max() for wave in cutoffs)
    step = next(index for index, norm in enumerate(dropped_norms) if norm <= allowed / 10)
    reference = step
    while step < last:
        if reference - step < _REFERENCE_STEPS:
            reference = min(step + _REFERENCE_STEPS + 1, last)
        excess = error(step, reference) / allowed
        if excess <= 1:
            break
        # A single step never lowers the error by a factor of 30, so one can be skipped.
        step = min(step + (2 if excess > 30 else 1), last)
    return float(cutoffs[step]), shells(step)


def _reach(sample: Sample, shells: np.ndarray, exact: np.ndarray, allowed: float) -> float:
    """Return the |G| from which on every tail of the sum over shells is negligible."""
    tails = np.cumsum(shells[::-1], axis=0)[::-1]
    last_needed_shell = np.flatnonzero(sample.error(tails, exact) > allowed).max(initial=0)
    return float(last_needed_shell + 1) * _SHELL_WIDTH


def _choose_span(sample: Sample, wave: float, force: float, screenings: np.ndarray, allowed: float) -> Truncation:
    def elements(span: float) -> np.ndarray:
        grid = PairGrid(sample.cell, Truncation(wave, force, span), sample.positions[0], sample.weight)
        orbitals = grid.orbitals(*sample.states(wave), real=False)
        results = []
        for screening in screenings:
            potentials = [np.interp(grid.lengths, sample.q, table * screening) for table in sample.form_factors]
            matrix = grid.force_matrix(sample.positions, potentials, force)
            results.append(
                [contract(item, matrix) for item in grid.densities(orbitals, sample.rows, sample.columns, 1)]
            )
        return np.reshape(results, (len(screenings), len(sample.rows), -1))

    # A mask on the pair densities has wave numbers of its own, up to the limit of the grid.
    weighted = np.ndim(sample.weight((1, 1, 1), sample.positions[0])) > 0
    alias_free = max(2 * wave + force, 2 * force) * (1.5 if weighted else 1)
    exact = elements(alias_free)
    span = 2 * max(wave, force)
    while span < alias_free and sample.error(elements(span) - exact, exact).max() > allowed:
        span *= _SPAN_RATIO
    return Truncation(wave, force, min(span, alias_free))


def _compress(
    sample: Sample, screenings: np.ndarray, shells: np.ndarray, force: float, allowed: float
) -> ScreeningBasis:
    """Expand the differences from the first screening in singular vectors. Few are needed, and they end at small q."""

    def elements(factors: np.ndarray) -> np.ndarray:
        return np.concatenate([sample.screened(shells, factor[None]).sum(axis=1) for factor in factors])

    exact, differences = elements(screenings), screenings - screenings[0]
    sizes = np.linalg.norm(exact, axis=(1, 2)) + 1e-300
    power = np.linalg.norm(shells, axis=(1, 2))
    weight = np.interp(sample.q, (np.arange(len(shells)) + 0.5) * _SHELL_WIDTH, power + 1e-3 * power.max())
    scaled = differences / sizes[:, None]
    components, reaches, mixing = [screenings[0]], [force], [np.ones(len(screenings))]
    for direction in np.linalg.svd(scaled * weight * np.sqrt(sample.q), full_matrices=False)[0].T:
        if sample.error(elements(differences), exact).max() <= allowed:
            break
        largest = np.abs(direction * sizes).max()
        component, amounts = largest * direction @ scaled, direction * sizes / largest
        differences = differences - np.outer(amounts, component)
        screened = sample.screened(shells, component[None])[0]
        reach = max(
            _reach(sample, amount * screened, item, allowed) for amount, item in zip(amounts, exact, strict=True)
        )
        components.append(component)
        mixing.append(amounts)
        reaches.append(min(reach, force))
    return ScreeningBasis(np.array(components), np.array(reaches), np.array(mixing).T)
