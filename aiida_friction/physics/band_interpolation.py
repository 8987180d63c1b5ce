"""The levels between the k-points, by k·p theory, and what they change in a Kubo sum.

    H(k + δ) = ε(k) + δ·v(k) + δ²/2

is diagonalised in the states at k. Γ goes as the number of pairs of levels within the estimator's window, which
is what coarse k-points get wrong, while the mean |f|² at each transition energy hardly depends on them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aiida_friction.physics.cells import cell_widths, integer_box, integer_grid, reciprocal_cell
from aiida_friction.physics.electron_gas import occupations
from aiida_friction.physics.kpoints import distinct_points
from aiida_friction.physics.spectrum import FrequencyGrid
from aiida_friction.units import HARTREE_EV

# Odd, so that a shifted mesh stays shifted alike.
_DIVISIONS = 3
_ELEMENT_SMOOTHING = 0.7 / HARTREE_EV
_THERMAL_TAIL = 7
# The top levels lack their neighbours, so the interpolation fades out between these shares of their height above μ.
_FADING = (0.4, 0.8)


def mesh_of(crystal_kpoints: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Return the size of the regular mesh that these k-points form, or else of one that is as dense."""
    # pw.x keeps only one of k and −k, and the half that is left can look like a coarser mesh.
    for points in (np.vstack([crystal_kpoints, -crystal_kpoints]), crystal_kpoints):
        distinct = distinct_points(points)
        axes = [np.unique(column) for column in distinct.T]
        size = np.array([len(axis) for axis in axes])
        is_evenly_spaced = all(np.allclose(np.diff(axis), 1 / len(axis), atol=1e-4) for axis in axes)
        if size.prod() == len(distinct) and is_evenly_spaced:
            return size
    widths = cell_widths(cell)
    return np.maximum((len(distinct_points(crystal_kpoints)) * widths.prod()) ** (1 / 3) / widths, 1)


def fine_offsets(cell: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """Return the shortest δ that turn each point of a mesh into its share of a finer one."""
    steps = reciprocal_cell(cell) / mesh[:, None]
    fractions = (integer_grid(_DIVISIONS) - _DIVISIONS // 2) / _DIVISIONS
    images = (fractions[:, None] + integer_box(1)) @ steps
    return images[np.arange(len(images)), np.linalg.norm(images, axis=2).round(9).argmin(axis=1)]


def interpolated_levels(
    energies: np.ndarray, velocities: np.ndarray, free_weights: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """Return the levels (offset, band) from the velocities (3, band, band).

    In a bound state, as of a d band, the bands beyond the basis cancel δ²/2. So that term counts by each state's weight
    in the slow plane waves.
    """
    levels = np.empty((len(offsets), len(energies)))
    for target, offset in zip(levels, offsets, strict=True):
        diagonal = energies + free_weights * (offset @ offset) / 2
        target[:] = np.linalg.eigvalsh(np.diag(diagonal) + np.tensordot(offset, velocities, 1))
    return levels


@dataclass(frozen=True)
class Levels:
    """Energies (k, band) with the weights of their k-points, at a chemical potential."""

    energies: np.ndarray
    weights: np.ndarray
    potential: float


def pair_terms(levels: Levels, temperature: float, height: float = 1e6) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, for each k-point, the transition energy and the Kubo weight with |f| = 1 of each pair n < m.

    The pairs fade out as their upper level nears this height above μ.
    """
    potential, tail = levels.potential, _THERMAL_TAIL * temperature
    start, end = (potential + share * height for share in _FADING)
    for energies, weight in zip(levels.energies, levels.weights, strict=True):
        # Degenerate levels are parted a little, so that their thermal weight has its limit.
        parted = energies + 1e-5 * temperature * np.arange(len(energies))
        lower, upper = parted[parted < potential + tail, None], parted[(parted > potential - tail) & (parted < end)]
        gaps = upper - lower
        ordered = gaps > 0
        kept = 2 * weight * np.minimum((end - upper) / (end - start), 1)
        differences = (occupations(lower, potential, temperature) - occupations(upper, potential, temperature)) * kept
        gaps = gaps[ordered]
        yield gaps, differences[ordered] / gaps


def pair_spectrum(levels: Levels, temperature: float, grid: FrequencyGrid, height: float = 1e6) -> np.ndarray:
    """Return the Kubo spectrum of the pairs n ≠ m with all |f| = 1."""
    return sum((grid.histogram(*terms) for terms in pair_terms(levels, temperature, height)), np.zeros(grid.size))


def mean_elements(spectrum: np.ndarray, pairs: np.ndarray, grid: FrequencyGrid) -> np.ndarray:
    """Return a smooth |f|² against transition energy, from a Kubo spectrum and that with all |f| = 1."""
    width = _ELEMENT_SMOOTHING / grid.step
    reach = min(int(5 * width), grid.size - 1)
    bell = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)

    def smoothed(values: np.ndarray) -> np.ndarray:
        # The spectrum is even, and the point ω = 0 belongs to both of its halves.
        both_halves = np.concatenate([values[reach:0:-1], 2 * values[:1], values[1:], np.zeros(reach)])
        return np.convolve(both_halves, bell, "valid")

    strengths, counts = smoothed(spectrum), smoothed(pairs)
    return strengths / (counts + 1e-6 * counts.max() + 1e-300)
