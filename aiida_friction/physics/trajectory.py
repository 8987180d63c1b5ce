"""What a trajectory says of the ions. Positions are (frame, atom, 3), in any one unit with the cell."""

import numpy as np

from aiida_friction.physics.cells import cell_widths, integer_box, reciprocal_cell

# The first peak of a simple liquid's structure factor, times the ion-sphere radius.
_PEAK = 4.3
# In the same units, a wave number well below that peak, and a distance that the ions of a dense liquid keep.
_LONG_WAVE = 1.7
_CORE = 1.2


def ion_sphere_radius(cell: np.ndarray, atoms: int) -> float:
    return float(3 * abs(np.linalg.det(cell)) / (4 * np.pi * atoms)) ** (1 / 3)


def unwrap(positions: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Undo the jumps of atoms that were folded back into the cell."""
    jumps = np.round(np.diff(positions, axis=0) @ np.linalg.inv(cell))
    return np.concatenate([positions[:1], positions[1:] - np.cumsum(jumps, axis=0) @ cell])


def decorrelation_frames(positions: np.ndarray, cell: np.ndarray, diffusing: bool) -> int | None:
    """Return the lag at which the ions have forgotten their places, or None if half the run is too short to see it.

    In a liquid the self-intermediate scattering function at the first peak falls to 1/e. In a solid the
    autocorrelation of the displacements from the mean sites does.
    """
    positions = unwrap(positions, cell)
    signal = positions - positions.mean(axis=1, keepdims=True)
    if diffusing:
        signal = np.exp(1j * _PEAK / ion_sphere_radius(cell, positions.shape[1]) * signal)
    else:
        signal = signal - signal.mean(axis=0)
    frames = len(signal)
    power = (np.abs(np.fft.fft(signal, 2 * frames, axis=0)) ** 2).sum(axis=(1, 2))
    correlation = np.fft.ifft(power).real[: frames // 2 + 1] / (frames - np.arange(frames // 2 + 1))
    lags = np.flatnonzero(correlation < correlation[0] / np.e)
    return int(lags[0]) if len(lags) else None


def _wave_vectors(cell: np.ndarray, limit: float) -> np.ndarray:
    """Return the cell's wave vectors that are shorter than the limit, but for zero."""
    reach = (limit * np.linalg.norm(cell, axis=1) / (2 * np.pi)).astype(int) + 1
    vectors = integer_box(reach) @ reciprocal_cell(cell)
    lengths = np.linalg.norm(vectors, axis=1)
    return vectors[(lengths > 0) & (lengths < limit)]


def bragg_strength(positions: np.ndarray, cell: np.ndarray) -> float:
    """Return the mean of the six highest peaks of S(q)/N that stand still through the frames."""
    vectors = _wave_vectors(cell, 1.3 * _PEAK / ion_sphere_radius(cell, positions.shape[1]))
    frames = positions[:: max(len(positions) // 50, 1)]
    amplitudes = sum(np.exp(1j * frame @ vectors.T).mean(axis=0) for frame in frames) / len(frames)
    return float(np.sort(np.abs(amplitudes) ** 2)[-6:].mean()) if len(vectors) else 0.0


def is_crystal(positions: np.ndarray, cell: np.ndarray) -> bool:
    """Whether Bragg peaks stand still through the frames; those of a liquid average away."""
    # A crystal keeps about 0.5 up to its melting point, and one frame of a liquid has peaks of about 6/N.
    return bragg_strength(positions, cell) > min(max(0.25, 6 / positions.shape[1]), 0.6)


def has_void(positions: np.ndarray, cell: np.ndarray) -> bool:
    """Whether closely packed ions leave a part of the cell empty. A gas of ions is as uneven, but not packed."""
    radius = ion_sphere_radius(cell, positions.shape[1])
    vectors = _wave_vectors(cell, _LONG_WAVE / radius)
    frames = positions[:: max(len(positions) // 20, 1)]
    radii, distribution = pair_distribution(frames, cell)
    if not len(vectors) or distribution[radii < _CORE * radius].mean() > 0.01:
        return False
    lengths = np.linalg.norm(vectors, axis=1)
    amplitudes = np.exp(1j * frames @ vectors[lengths < 1.2 * lengths.min()].T).sum(axis=1)
    # The structure factor of long waves is 0.02 to 0.05 in liquid metals, and 0.18 for hard spheres of this core.
    return bool((np.abs(amplitudes) ** 2).mean() / positions.shape[1] > 0.3)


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
        for some in np.array_split(images, min(len(images) * len(offsets) // 1_000_000 + 1, len(images))):
            distances = np.sqrt(np.abs(squares[:, None] + 2 * offsets @ some.T + (some**2).sum(axis=1)))
            counts += np.histogram(distances, bins, (0, reach))[0]
    ideal = len(frames) * atoms**2 / abs(np.linalg.det(cell)) * 4 * np.pi / 3 * np.diff(edges**3)
    return (edges[1:] + edges[:-1]) / 2, counts / ideal
