"""Interpolates the Kohn-Sham eigenvalues between the k-points by k·p theory, and counts the transitions among them.

    H_nm(k + δ) = [ε_n(k) + w_n δ²/2] δ_nm + δ·v_nm(k)
    J(ω) = 2 Σ_k W_k Σ_{n<m} (p_n − p_m)/(ε_m − ε_n) δ(ω − ε_m + ε_n)

The eigenvalues of H are those at the small offset δ from the k-point, and v_nm are the velocity matrix elements. This
is the textbook k·p Hamiltonian, truncated to the bands of the run. The weight w_n ≤ 1 is our own addition, and is
explained in `interpolated_levels`.

J is the thermally weighted joint density of states: the Kubo sum with all force matrix elements set to 1. Our own
k-point correction assumes that a coarse mesh gets J wrong, whereas the mean |f|² at each transition energy ω hardly
depends on the mesh.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aiida_friction.physics.cells import cell_widths, integer_box, integer_grid, reciprocal_cell
from aiida_friction.physics.electron_gas import occupations
from aiida_friction.physics.kpoints import distinct_points
from aiida_friction.physics.spectrum import FrequencyGrid
from aiida_friction.units import HARTREE_EV

# The fine mesh is this many times as dense along each axis. An odd number preserves the shift of a shifted mesh.
_DIVISIONS = 3
# The width of the Gaussian over which |f|² is averaged in transition energy.
_ELEMENT_SMOOTHING = 0.7 / HARTREE_EV
# States further than this many T_e from μ count as completely filled or empty.
_THERMAL_TAIL = 7
# The highest bands are interpolated badly, because the bands above them are missing. Transitions are therefore faded
# out between these fractions of the height of the highest band above μ.
_FADING = (0.4, 0.8)


def mesh_of(crystal_kpoints: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Return the size of the regular mesh that these k-points form, or else that of a mesh of the same density."""
    # pw.x keeps only one of k and −k, and the half that is left can look like a coarser mesh.
    for points in (np.vstack([crystal_kpoints, -crystal_kpoints]), crystal_kpoints):
        distinct = distinct_points(points)
        axes = [np.unique(column) for column in distinct.T]
        size = np.array([len(axis) for axis in axes])
        is_evenly_spaced = all(np.allclose(np.diff(axis), 1 / len(axis), atol=1e-4) for axis in axes)
        if size.prod() == len(distinct) and is_evenly_spaced:
            return size
    widths = cell_widths(cell)
    kpoint_count = len(distinct_points(crystal_kpoints))
    supercell_width = (kpoint_count * widths.prod()) ** (1 / 3)
    return np.maximum(supercell_width / widths, 1)


def fine_offsets(cell: np.ndarray, mesh: np.ndarray) -> np.ndarray:
    """Return the offsets δ from a point of the mesh to the points of the fine mesh that are nearest to it."""
    steps = reciprocal_cell(cell) / mesh[:, None]
    fractions = (integer_grid(_DIVISIONS) - _DIVISIONS // 2) / _DIVISIONS
    # In an oblique cell, the shortest offset may be an image that is shifted by one step of the coarse mesh.
    images = (fractions[:, None] + integer_box(1)) @ steps
    lengths = np.linalg.norm(images, axis=2).round(9)
    shortest = lengths.argmin(axis=1)
    return images[np.arange(len(images)), shortest]


def interpolated_levels(
    energies: np.ndarray, velocities: np.ndarray, free_weights: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """Return the eigenvalues (offset, band) at k + δ, from those at k and the velocities (3, band, band).

    In a localised state, such as one of a d band, the coupling to the bands beyond the basis cancels the term δ²/2.
    That term is therefore multiplied by `free_weights`, the weight w_n of each state in the plane waves of small wave
    number.
    """
    eigenvalues = np.empty((len(offsets), len(energies)))
    for index, offset in enumerate(offsets):
        diagonal = energies + free_weights * (offset @ offset) / 2
        hamiltonian = np.diag(diagonal) + np.tensordot(offset, velocities, 1)
        eigenvalues[index] = np.linalg.eigvalsh(hamiltonian)
    return eigenvalues


@dataclass(frozen=True)
class Levels:
    """Kohn-Sham eigenvalues (k, band), with the weights of their k-points and the chemical potential."""

    energies: np.ndarray
    weights: np.ndarray
    potential: float


def pair_terms(levels: Levels, temperature: float, height: float = 1e6) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, for each k-point, the transition energy of each pair of states n < m and its term in J(ω).

    A pair is faded out as the energy of its upper state approaches `height` above μ.
    """
    potential, tail = levels.potential, _THERMAL_TAIL * temperature
    fade_start, fade_end = (potential + fraction * height for fraction in _FADING)
    for energies, weight in zip(levels.energies, levels.weights, strict=True):
        # Degenerate eigenvalues are split slightly, so that (p_n − p_m)/(ε_m − ε_n) takes its limit −∂p/∂ε.
        split = energies + 1e-5 * temperature * np.arange(len(energies))
        can_be_occupied = split < potential + tail
        can_be_empty = split > potential - tail
        lower = split[can_be_occupied, None]
        upper = split[can_be_empty & (split < fade_end)]

        fading = np.minimum((fade_end - upper) / (fade_end - fade_start), 1)
        occupation_changes = occupations(lower, potential, temperature) - occupations(upper, potential, temperature)
        numerators = occupation_changes * (2 * weight * fading)
        gaps = upper - lower
        is_upward = gaps > 0
        transition_energies = gaps[is_upward]
        yield transition_energies, numerators[is_upward] / transition_energies


def pair_spectrum(levels: Levels, temperature: float, grid: FrequencyGrid, height: float = 1e6) -> np.ndarray:
    """Return J(ω) on the grid, which is the Kubo spectrum of the pairs n ≠ m with all |f| = 1."""
    spectrum = np.zeros(grid.size)
    for transition_energies, terms in pair_terms(levels, temperature, height):
        spectrum += grid.histogram(transition_energies, terms)
    return spectrum


def mean_elements(spectrum: np.ndarray, pairs: np.ndarray, grid: FrequencyGrid) -> np.ndarray:
    """Return the mean |f|² at each transition energy, as the smoothed Kubo `spectrum` over the smoothed J(ω)."""
    width = _ELEMENT_SMOOTHING / grid.step
    reach = min(int(5 * width), grid.size - 1)
    distances = np.arange(-reach, reach + 1) / width
    gaussian = np.exp(-(distances**2) / 2)

    def smoothed(values: np.ndarray) -> np.ndarray:
        # The spectrum is even, and the point ω = 0 belongs to both of its halves.
        mirrored = values[reach:0:-1]
        both_halves = np.concatenate([mirrored, 2 * values[:1], values[1:], np.zeros(reach)])
        return np.convolve(both_halves, gaussian, "valid")

    strengths, counts = smoothed(spectrum), smoothed(pairs)
    # The small terms keep the ratio finite at energies without any transition.
    return strengths / (counts + 1e-6 * counts.max() + 1e-300)
