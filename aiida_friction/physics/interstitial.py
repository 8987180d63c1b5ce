"""The region outside all PAW spheres."""

import numpy as np
import scipy.fft
from scipy.special import spherical_jn

from aiida_friction.physics.cells import cell_widths, reciprocal_cell

_OVERSAMPLING = 3


def smooth_charge(q: np.ndarray, radius: float) -> np.ndarray:
    """Return the form factor of a unit charge (1 − r²/R²)⁴, whose field outside R is that of a point."""
    return 10395 * spherical_jn(5, q * radius) / (q * radius) ** 5


def outside_mask(cell: np.ndarray, shape: tuple[int, ...], positions: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return the indicator of the region on a grid, cut to the grid's wave numbers.

    A sum over the grid then integrates smooth functions over the region without the error of a sharp mask. The spheres
    are transformed exactly; only the lenses where they overlap are sampled, on a finer grid.
    """
    numbers = [np.fft.fftfreq(size, 1 / size) for size in shape]
    reciprocal = reciprocal_cell(cell)
    lengths = np.sqrt(
        sum(sum(h * x for h, x in zip(np.ix_(*numbers), axis, strict=True)) ** 2 for axis in reciprocal.T)
    )
    lengths = np.maximum(lengths, 1e-8)
    spheres = np.zeros(shape, complex)
    for radius in set(radii.tolist()):
        structure = np.zeros(shape, complex)
        for position in positions[radii == radius]:
            first, second, third = np.ix_(
                *(np.exp(-1j * h * x) for h, x in zip(numbers, reciprocal @ position, strict=True))
            )
            structure += first * second * third
        spheres += structure * 4 * np.pi * radius**2 * spherical_jn(1, lengths * radius) / lengths
    spheres /= abs(np.linalg.det(cell))
    lenses = _lenses(cell, tuple(_OVERSAMPLING * size for size in shape), positions, radii)
    if lenses.any():
        spheres -= scipy.fft.fftn(lenses, norm="forward")[np.ix_(*(h.astype(int) for h in numbers))]
    return (1 - scipy.fft.ifftn(spheres, norm="forward").real).astype(np.float32)


def overlap_share(cell: np.ndarray, positions: np.ndarray, radii: np.ndarray) -> float:
    """Return the share of the spheres' volume that lies in more than one."""
    shape = tuple(int(length / 0.15) + 1 for length in np.linalg.norm(cell, axis=1))
    return float(
        _lenses(cell, shape, positions, radii).mean() * abs(np.linalg.det(cell)) / (4 * np.pi / 3 * (radii**3).sum())
    )


def _lenses(cell: np.ndarray, shape: tuple[int, ...], positions: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return how many spheres beyond the first cover each point, with edges one grid step wide."""
    inverse, sizes = np.linalg.inv(cell), np.array(shape)
    step = (abs(np.linalg.det(cell)) / sizes.prod()) ** (1 / 3)
    cover = np.zeros(shape, np.float32)
    for centre, radius in zip(positions @ inverse * sizes, radii, strict=True):
        reach = (radius + step) / cell_widths(cell) * sizes
        points = np.ix_(*(np.arange(np.ceil(x - dx), x + dx).astype(int) for x, dx in zip(centre, reach, strict=True)))
        offsets = [(point - x) / size for point, x, size in zip(points, centre, shape, strict=True)]
        distances = np.sqrt(
            sum(sum(offset * x for offset, x in zip(offsets, axis, strict=True)) ** 2 for axis in cell.T)
        )
        wrapped = tuple(point % size for point, size in zip(points, shape, strict=True))
        np.add.at(cover, wrapped, np.clip(0.5 + (radius - distances) / step, 0, 1).astype(np.float32))
    return np.maximum(cover - 1, 0, out=cover)
