"""Measures the structure of the ions in a molecular-dynamics trajectory, and how fast it decorrelates.

    S(q) = |Σ_a e^{iq·R_a}|²/N,    F_s(q, t) = ⟨e^{iq·[R_a(t) − R_a(0)]}⟩,    a = (3Ω/4πN)^{1/3}

These are the textbook definitions of the structure factor, the self-intermediate scattering function and the ion-sphere
radius, for N ions at R_a. The first peak of S is assumed to lie at q = 4.3/a, as in a simple liquid. The thresholds
that detect a crystal or a void are our own and empirical.

Positions have the shape (frame, atom, 3), and may be in any unit that they share with the cell.
"""

import numpy as np

from aiida_friction.physics.cells import cell_widths, integer_box, reciprocal_cell

# The wave number of the first peak in the structure factor of a simple liquid, times the ion-sphere radius.
_PEAK = 4.3
# A wave number well below that peak, and the closest approach of ions in a dense liquid, both in the same units.
_LONG_WAVE = 1.7
_CORE = 1.2


def ion_sphere_radius(cell: np.ndarray, atoms: int) -> float:
    return float(3 * abs(np.linalg.det(cell)) / (4 * np.pi * atoms)) ** (1 / 3)


def unwrap(positions: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Undo the jumps of atoms that were folded back into the cell."""
    jumps = np.round(np.diff(positions, axis=0) @ np.linalg.inv(cell))
    return np.concatenate([positions[:1], positions[1:] - np.cumsum(jumps, axis=0) @ cell])


def decorrelation_frames(positions: np.ndarray, cell: np.ndarray, diffusing: bool) -> int | None:
    """Return the decorrelation time in frames, or None if it is longer than half of the trajectory.

    In a liquid it is the time in which the self-intermediate scattering function at the first peak of S(q) falls to
    1/e. In a solid the autocorrelation of the displacements from the mean positions takes its place.
    """
    positions = unwrap(positions, cell)
    signal = positions - positions.mean(axis=1, keepdims=True)
    if diffusing:
        signal = np.exp(1j * _PEAK / ion_sphere_radius(cell, positions.shape[1]) * signal)
    else:
        signal = signal - signal.mean(axis=0)
    frames = len(signal)
    power = (np.abs(np.fft.fft(signal, 2 * frames, axis=0)) ** 2).sum(axis=(1, 2))
    all_lags = np.arange(frames // 2 + 1)
    correlation = np.fft.ifft(power).real[: len(all_lags)] / (frames - all_lags)
    lags = np.flatnonzero(correlation < correlation[0] / np.e)
    return int(lags[0]) if len(lags) else None


def _wave_vectors(cell: np.ndarray, limit: float) -> np.ndarray:
    """Return the non-zero reciprocal lattice vectors that are shorter than the limit."""
    reach = (limit * np.linalg.norm(cell, axis=1) / (2 * np.pi)).astype(int) + 1
    vectors = integer_box(reach) @ reciprocal_cell(cell)
    lengths = np.linalg.norm(vectors, axis=1)
    return vectors[(lengths > 0) & (lengths < limit)]


def bragg_strength(positions: np.ndarray, cell: np.ndarray) -> float:
    """Return the mean height S(q)/N of the six highest peaks, from amplitudes that are averaged over the frames."""
    vectors = _wave_vectors(cell, 1.3 * _PEAK / ion_sphere_radius(cell, positions.shape[1]))
    frames = positions[:: max(len(positions) // 50, 1)]
    amplitudes = sum(np.exp(1j * frame @ vectors.T).mean(axis=0) for frame in frames) / len(frames)
    return float(np.sort(np.abs(amplitudes) ** 2)[-6:].mean()) if len(vectors) else 0.0


def is_crystal(positions: np.ndarray, cell: np.ndarray) -> bool:
    """Whether Bragg peaks persist through the frames. The peaks of a liquid average away."""
    # A crystal keeps about 0.5 up to its melting point, and one frame of a liquid has peaks of about 6/N.
    threshold = min(max(0.25, 6 / positions.shape[1]), 0.6)
    return bragg_strength(positions, cell) > threshold


def has_void(positions: np.ndarray, cell: np.ndarray) -> bool:
    """Whether densely packed ions leave a part of the cell empty. A gas is uneven too, but is not densely packed."""
    radius = ion_sphere_radius(cell, positions.shape[1])
    vectors = _wave_vectors(cell, _LONG_WAVE / radius)
    frames = positions[:: max(len(positions) // 20, 1)]
    radii, distribution = pair_distribution(frames, cell)
    if not len(vectors) or distribution[radii < _CORE * radius].mean() > 0.01:
        return False
    lengths = np.linalg.norm(vectors, axis=1)
    amplitudes = np.exp(1j * frames @ vectors[lengths < 1.2 * lengths.min()].T).sum(axis=1)
    # The structure factor of long waves is 0.02 to 0.05 in liquid metals, and 0.18 for hard spheres of this core.
    structure_factor = (np.abs(amplitudes) ** 2).mean() / positions.shape[1]
    return bool(structure_factor > 0.3)


def pair_distribution(positions: np.ndarray, cell: np.ndarray, bins: int = 80) -> tuple[np.ndarray, np.ndarray]:
    """Return r and g(r) of all atoms, out to four ion-sphere radii, with periodic images."""
    atoms = positions.shape[1]
    reach = 4 * ion_sphere_radius(cell, atoms)
    inverse = np.linalg.inv(cell)
    repeats = np.floor(reach / cell_widths(cell) + 0.5).astype(int)
    images = integer_box(repeats) @ cell
    edges = np.linspace(0, reach, bins + 1)
    frames = positions[:: max(len(positions) // 200, 1)]
    counts = np.zeros(bins)
    for fractions in frames @ inverse:
        offsets = ((fractions[:, None] - fractions + 0.5) % 1 - 0.5) @ cell
        # An atom's own images would put a spike at the width of the cell.
        offsets = offsets[~np.eye(atoms, dtype=bool)]
        squares = (offsets**2).sum(axis=1)
        batch_count = min(len(images) * len(offsets) // 1_000_000 + 1, len(images))
        for some in np.array_split(images, batch_count):
            distances = np.sqrt(np.abs(squares[:, None] + 2 * offsets @ some.T + (some**2).sum(axis=1)))
            counts += np.histogram(distances, bins, (0, reach))[0]
    ideal = len(frames) * atoms**2 / abs(np.linalg.det(cell)) * 4 * np.pi / 3 * np.diff(edges**3)
    return (edges[1:] + edges[:-1]) / 2, counts / ideal
