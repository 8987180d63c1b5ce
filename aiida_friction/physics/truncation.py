"""Chooses the cheapest truncations that meet a tolerance, by measuring their error on a sample of matrix elements."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aiida_friction.physics.pair_density import PairGrid, Truncation, contract

# Cutoffs come from fixed ladders, so that rounding noise in the sample does not move them.
_WAVE_RATIO = 1.1
_SHELL_WIDTH = 0.1237
# A reference counts as converged for cutoffs this many rungs below it.
_REFERENCE_RUNGS = 4
_SINGLE_PRECISION = 2e-6


@dataclass(frozen=True)
class Sample:
    """A few states, pairs of them, and atoms. The error is bounded within each `groups` label of the pairs apart."""

    cell: np.ndarray
    miller: np.ndarray
    momenta: np.ndarray
    coefficients: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    groups: np.ndarray
    positions: np.ndarray
    form_factors: list[np.ndarray]


@dataclass(frozen=True)
class ScreeningBasis:
    """Writes each variant's 1/ε(q) as `mixing @ components`; component c is zero beyond `reaches[c]`."""

    components: np.ndarray
    reaches: np.ndarray
    mixing: np.ndarray


def sample_bytes(sample: Sample, wave: float) -> int:
    """Return the memory that measuring the sample at this cutoff takes."""
    truncation = Truncation(wave, 2 * wave)
    on_grid = 8 * (len(sample.coefficients) + 8) * int(np.prod(truncation.grid(sample.cell)))
    per_vector = 16 * len(sample.rows) + 32 * len(sample.positions) + 160
    return on_grid + per_vector * truncation.half_sphere_size(sample.cell) + sample.coefficients.nbytes


def choose_truncation(
    sample: Sample, q: np.ndarray, screenings: np.ndarray, tolerance: float, reserve: Callable[[int], None]
) -> tuple[Truncation, ScreeningBasis]:
    """Return truncations whose relative error in Σ|f|² stays below `tolerance` for every variant.

    `screenings` (variant, q) and the sample's form factors are tables on `q`. `reserve` hears of each memory need
    beforehand. The search climbs from small cutoffs, so its cost does not depend on that of the run.
    """
    allowed = max(tolerance / 3, _SINGLE_PRECISION)
    highest = float(sample.momenta.max()) * (1 + 1e-9)
    ladder = [*_WAVE_RATIO ** np.arange(np.log(highest) / np.log(_WAVE_RATIO)), np.inf]
    weights = np.abs(sample.coefficients) ** 2
    tails = [(weights[:, sample.momenta > wave].sum(axis=1) / weights.sum(axis=1)).max() for wave in ladder]
    measured: dict[int, np.ndarray] = {}

    def shells_at(rung: int) -> np.ndarray:
        if rung not in measured:
            wave = min(ladder[rung], highest)
            reserve(sample_bytes(sample, wave))
            measured[rung] = _shell_elements(sample, wave, q)
        return measured[rung]

    def elements_at(rung: int) -> np.ndarray:
        shells = shells_at(rung)
        return np.tensordot(_on_shells(screenings, q, len(shells)), shells, 1)

    last = len(ladder) - 1
    rung = next(rung for rung, tail in enumerate(tails) if tail <= allowed / 10)
    reference = min(rung + _REFERENCE_RUNGS, last)
    while rung < last:
        exact = elements_at(reference)
        if _error(elements_at(rung) - exact, exact, sample.groups) <= allowed:
            break
        rung += 1
        if reference - rung < _REFERENCE_RUNGS - 1:
            reference = min(rung + _REFERENCE_RUNGS + 1, last)
    shells, exact = shells_at(rung), elements_at(rung)
    force = max(
        _reach(shells, row, values, sample.groups, allowed)
        for row, values in zip(_on_shells(screenings, q, len(shells)), exact, strict=True)
    )
    # The whole sphere of the run stays whole at every k-point, whose outermost plane waves differ a little.
    truncation = Truncation(float(min(ladder[rung], highest * 1.005)), force)
    return truncation, _compress(screenings, q, shells, exact, sample.groups, force, allowed / 2)


def _shell_elements(sample: Sample, wave: float, q: np.ndarray) -> np.ndarray:
    """Return the unscreened elements (shell of |G|, pair, atom × 3) of the states cut at `wave`."""
    grid = PairGrid(sample.cell, Truncation(wave, 2 * wave))
    kept = sample.momenta <= wave
    orbitals = grid.orbitals(sample.miller[kept], sample.coefficients[:, kept])
    densities = next(grid.densities(orbitals, sample.rows, sample.columns, len(sample.rows)))
    forces = grid.force_matrix(sample.positions, [np.interp(grid.lengths, q, table) for table in sample.form_factors])
    edges = 2 * np.searchsorted(grid.lengths, np.arange(0, 2 * wave + _SHELL_WIDTH, _SHELL_WIDTH))
    shells = [contract(densities[..., a:b], forces[:, a:b]) for a, b in zip(edges[:-1], edges[1:], strict=True)]
    return np.array(shells, dtype=complex).reshape(len(shells), len(sample.rows), -1)


def _on_shells(tables: np.ndarray, q: np.ndarray, count: int) -> np.ndarray:
    return np.array([np.interp((np.arange(count) + 0.5) * _SHELL_WIDTH, q, table) for table in tables])


def _relative(differences: np.ndarray, exact: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the root-mean-square relative error of the worst group of pairs, keeping leading axes."""
    members = groups[:, None] == np.unique(groups)
    errors, sizes = ((np.abs(values) ** 2).sum(axis=-1) @ members for values in (differences, exact))
    # Symmetry can make a whole group vanish, and noise has no relative accuracy.
    floor = 1e-6 * sizes.max(axis=-1, keepdims=True) + 1e-300
    return np.sqrt(errors / np.maximum(sizes, floor)).max(axis=-1)


def _error(differences: np.ndarray, exact: np.ndarray, groups: np.ndarray) -> float:
    return float(_relative(differences, exact, groups).max())


def _reach(shells: np.ndarray, factor: np.ndarray, exact: np.ndarray, groups: np.ndarray, allowed: float) -> float:
    """Return the |G| from which on every tail of the screened elements is negligible."""
    tails = np.cumsum((factor[:, None, None] * shells)[::-1], axis=0)[::-1]
    needed = np.flatnonzero(_relative(tails, exact, groups) > allowed)
    return float(needed.max(initial=0) + 1) * _SHELL_WIDTH


def _compress(
    screenings: np.ndarray,
    q: np.ndarray,
    shells: np.ndarray,
    exact: np.ndarray,
    groups: np.ndarray,
    force: float,
    allowed: float,
) -> ScreeningBasis:
    """Expand the variants' differences from the first in singular vectors, which are few and end at small q."""
    differences = screenings - screenings[0]
    sizes = np.linalg.norm(exact, axis=(1, 2))[:, None] + 1e-300
    power = np.linalg.norm(shells, axis=(1, 2))
    weight = np.interp(q, (np.arange(len(shells)) + 0.5) * _SHELL_WIDTH, power + 1e-3 * power.max()) * np.sqrt(q)
    directions = np.linalg.svd(differences * weight / sizes, full_matrices=False)[0]
    components, reaches, mixing = [screenings[0]], [force], [np.ones(len(screenings))]
    for direction in directions.T:
        missed = np.tensordot(_on_shells(differences, q, len(shells)), shells, 1)
        if _error(missed, exact, groups) <= allowed:
            break
        component, amounts = (direction / sizes[:, 0]) @ (screenings - screenings[0]), direction * sizes[:, 0]
        differences = differences - np.outer(amounts, component)
        factor = _on_shells(component[None], q, len(shells))[0]
        reach = max(
            _reach(shells, amount * factor, values, groups, allowed / 2)
            for amount, values in zip(amounts, exact, strict=True)
        )
        components.append(component * np.abs(amounts).max())
        mixing.append(amounts / np.abs(amounts).max())
        reaches.append(min(reach, force))
    return ScreeningBasis(np.array(components), np.array(reaches), np.array(mixing).T)
