"""The mask of the interstitial region, which lies outside all spheres of the projector augmented-wave (PAW) method.

    Π_out(G) = δ_{G,0} − (1/Ω) Σ_a e^{−iG·R_a} 4π r_a² j₁(G r_a)/G + L(G)

Π_out(r) is 1 outside the spheres and 0 inside, as in Eqs. (24) and (34) of Simoni and Daligault. Atom a has the
position R_a and the radius r_a, and j₁ is a spherical Bessel function. L restores the lens-shaped regions where spheres
overlap, which the sum removes more than once. The Fourier series is truncated at the wave numbers of the grid. This
representation is our own.
"""

import numpy as np
import scipy.fft
from scipy.special import spherical_jn

from aiida_friction.physics.cells import cell_widths, reciprocal_cell

_OVERSAMPLING = 3


def smooth_charge(q: np.ndarray, radius: float) -> np.ndarray:
    """Return the form factor of a unit charge (1 − r²/R²)⁴, whose field outside R is that of a point."""
    return 10395 * spherical_jn(5, q * radius) / (q * radius) ** 5


def outside_mask(cell: np.ndarray, shape: tuple[int, ...], positions: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return Π_out(r) on a grid, without the wave numbers that the grid cannot represent.

    A sum over the grid then integrates smooth functions over the interstitial region without the error of a sharp mask.
    The spheres are transformed exactly. Only the lenses where they overlap are sampled, on a finer grid.
    """
    numbers = [np.fft.fftfreq(size, 1 / size) for size in shape]
    reciprocal = reciprocal_cell(cell)
    h1, h2, h3 = np.ix_(*numbers)
    components = (h1 * x + h2 * y + h3 * z for x, y, z in reciprocal.T)
    lengths = np.maximum(np.sqrt(sum(component**2 for component in components)), 1e-8)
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
    overlap_volume = _lenses(cell, shape, positions, radii).mean() * abs(np.linalg.det(cell))
    sphere_volume = 4 * np.pi / 3 * (radii**3).sum()
    return float(overlap_volume / sphere_volume)


def _lenses(cell: np.ndarray, shape: tuple[int, ...], positions: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return how many spheres beyond the first cover each point, with edges one grid step wide."""
    inverse, sizes = np.linalg.inv(cell), np.array(shape)
    step = (abs(np.linalg.det(cell)) / sizes.prod()) ** (1 / 3)
    cover = np.zeros(shape, np.float32)
    for centre, radius in zip(positions @ inverse * sizes, radii, strict=True):
        reach = (radius + step) / cell_widths(cell) * sizes
        points = np.ix_(*(np.arange(np.ceil(x - dx), x + dx).astype(int) for x, dx in zip(centre, reach, strict=True)))
        first, second, third = ((point - x) / size for point, x, size in zip(points, centre, shape, strict=True))
        components = (first * x + second * y + third * z for x, y, z in cell.T)
        distances = np.sqrt(sum(component**2 for component in components))
        wrapped = tuple(point % size for point, size in zip(points, shape, strict=True))
        inside = np.clip(0.5 + (radius - distances) / step, 0, 1)
        np.add.at(cover, wrapped, inside.astype(np.float32))
    return np.maximum(cover - 1, 0, out=cover)
