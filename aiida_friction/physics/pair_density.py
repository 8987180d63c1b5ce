"""The matrix elements of the force of a spherical potential, computed from pair densities.

    f_nm^a = (1/Ω) ∫ u_n*(r) u_m(r) ∇v(r − R_a) d³r,    ∇v(r − R_a) = (1/Ω) Σ_G iG v(|G|) e^{iG·(r − R_a)}

The product u_n* u_m of the periodic parts of two Bloch states is their pair density, and v is the screened potential of
the atom at R_a. These are Eqs. (31) to (33) of Simoni and Daligault. The only approximation is the `Truncation` of the
plane waves and of the grid, whose error `truncation.py` measures.

The algorithm is our own. The force is real, so it and the pair densities are expanded in products of cosines and sines
along the three cell axes. One real matrix product then gives the elements for all atoms and directions. The expansion
itself takes three small matrix products. At these sizes they are faster than a fast Fourier transform, work on any
grid, and skip the wave numbers that the force lacks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from aiida_friction.physics.cells import reciprocal_cell

#: A function that takes the shape and the origin of a grid, and returns a factor for every pair density on that grid.
Weight = Callable[[tuple[int, ...], np.ndarray], np.ndarray | float]


@dataclass(frozen=True)
class Truncation:
    """The states keep the plane waves with |k + G| ≤ `wave`, and the force keeps those with |G| ≤ `force`.

    The grid distinguishes any two G that are less than `span` apart. There is no aliasing if `span` is at least 2
    `wave` + `force`, but a much smaller value is usually accurate enough.
    """

    wave: float
    force: float
    span: float

    def grid(self, cell: np.ndarray) -> tuple[int, ...]:
        return tuple(int(steps) + 1 for steps in self.span * _periods(cell))

    def basis_size(self, cell: np.ndarray) -> int:
        """Return a bound on the number of functions in a `PairGrid`."""
        reach = np.floor(self.force * _periods(cell))
        if np.allclose(cell @ cell.T, np.diag(np.diag(cell @ cell.T))):
            return int(np.pi / 6 * np.prod(2 * reach + 3))
        return int(np.prod(2 * reach + 1))


def _periods(cell: np.ndarray) -> np.ndarray:
    return np.linalg.norm(cell, axis=1) / (2 * np.pi)


class SphereTransform:
    """The Fourier transform between some plane waves and a grid, as three matrix products that skip all other waves."""

    def __init__(self, miller: np.ndarray, shape: tuple[int, ...]) -> None:
        lowest, self._shape = miller.min(axis=0), shape
        self._box = tuple(np.ptp(miller, axis=0) + 1)
        self._places = np.ravel_multi_index(tuple((miller - lowest).T), self._box)
        self._to_grid = [
            np.exp(2j * np.pi * np.outer(first + np.arange(waves), np.arange(points)) / points).astype(np.complex64)
            for first, waves, points in zip(lowest, self._box, shape, strict=True)
        ]
        self._to_waves = [matrix.conj().T / matrix.shape[1] for matrix in self._to_grid]

    def to_grid(self, coefficients: np.ndarray) -> np.ndarray:
        box = np.zeros(self._box, np.complex64)
        box.reshape(-1)[self._places] = coefficients
        return _along_each_axis(box, self._to_grid).reshape(self._shape)

    def to_waves(self, values: np.ndarray) -> np.ndarray:
        return _along_each_axis(values, self._to_waves).reshape(-1)[self._places]


def _along_each_axis(values: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    for matrix in matrices:
        # Each product consumes the first axis and appends the new one.
        values = values.reshape(len(matrix), -1).T @ matrix
    return values


def periodic_parts(
    miller: np.ndarray, coefficients: np.ndarray, shape: tuple[int, ...], real: bool = False
) -> np.ndarray:
    """Return Σ_G c(G) e^{iG·r} of each band on a grid, in single precision."""
    transform = SphereTransform(miller, shape)
    result = np.empty((len(coefficients), *shape), np.float32 if real else np.complex64)
    for target, band in zip(result, coefficients, strict=True):
        orbital = transform.to_grid(band)
        target[:] = orbital.real if real else orbital
    return result


class PairGrid:
    """The real-space grid and the basis of cosines and sines for one truncation, ordered by their shortest G.

    The grid starts at `origin`. If that is an atom, the small aliasing error does not change when the cell is
    translated.
    """

    def __init__(self, cell: np.ndarray, truncation: Truncation, origin: np.ndarray, weight: Weight) -> None:
        self._shape, self._origin = truncation.grid(cell), origin
        self._weight = weight(self._shape, origin)
        self._reciprocal = reciprocal_cell(cell)
        self._scale = 1 / (abs(np.linalg.det(cell)) * np.prod(self._shape))
        # Along each axis, h ≥ 0 stands for a cosine and h < 0 for a sine.
        self._numbers = [np.arange(-reach, reach + 1) for reach in (truncation.force * _periods(cell)).astype(int)]
        self._transforms = [
            np.cos(2 * np.pi * np.outer(np.arange(size) / size, abs(h)) - np.pi / 2 * (h < 0)).astype(np.float32)
            for size, h in zip(self._shape, self._numbers, strict=True)
        ]
        first, second, third = np.ix_(*self._numbers)
        self._vectors = np.array([first * x + second * y + third * z for x, y, z in self._reciprocal.T])
        self.lengths = np.linalg.norm(self._vectors, axis=0)
        shortest = np.minimum.reduce([self.lengths, *(np.flip(self.lengths, axis) for axis in range(3))]).ravel()
        order = np.argsort(shortest, kind="stable")
        self._kept = order[shortest[order] <= truncation.force]
        self._shortest = shortest[self._kept]

    def orbitals(self, miller: np.ndarray, coefficients: np.ndarray, real: bool) -> np.ndarray:
        """Return the states on this grid. With `real`, their imaginary part is known to vanish, and is dropped."""
        shift = np.exp(1j * (miller @ (self._reciprocal @ self._origin))).astype(np.complex64)
        return periodic_parts(miller, coefficients * shift, self._shape, real)

    def densities(
        self, orbitals: np.ndarray, rows: np.ndarray, columns: np.ndarray, batch: int
    ) -> Iterator[np.ndarray]:
        """Yield the pair densities (pair, real and imaginary part, basis) in batches that reuse one array."""
        parts = 2 if np.iscomplexobj(orbitals) else 1
        result = np.empty((min(batch, len(rows)), parts, len(self._kept)), np.float32)
        product = np.empty(self._shape, orbitals.dtype)
        # Each matrix product consumes the first axis and appends the new one, which leaves the real and imaginary parts
        # in front. The product is cut into slabs that are small enough for BLAS to multiply without repacking.
        stages, source = [], product.view(np.float32)
        slab_counts = (self._shape[1], self._shape[2], parts * len(self._numbers[0]))
        for transform, slabs in zip(self._transforms, slab_counts, strict=True):
            operand = source.reshape(len(transform), slabs, -1).transpose(1, 2, 0)
            source = np.empty((*operand.shape[:2], transform.shape[1]), np.float32)
            stages.append((operand, transform, source))
        expansion = source.reshape(parts, -1)
        conjugate, conjugated = product, -1
        for start in range(0, len(rows), batch):
            pairs = slice(start, start + batch)
            for target, row, column in zip(result, rows[pairs], columns[pairs], strict=False):
                if row != conjugated:
                    conjugate, conjugated = orbitals[row].conj() * self._weight, row
                np.multiply(conjugate, orbitals[column], out=product)
                for operand, transform, output in stages:
                    np.matmul(operand, transform, out=output)
                expansion.take(self._kept, axis=1, out=target, mode="clip")
            yield result[: len(rows[pairs])]

    def force_matrix(self, positions: np.ndarray, potentials: list[np.ndarray], reach: float) -> np.ndarray:
        """Return the matrix (atom × 3, basis) that turns `densities` into ⟨n|∇v(r − R_a)|m⟩.

        `potentials` holds the v of each atom at the wave numbers `lengths`. Both v and the basis are cut off at
        |G| = `reach`.
        """
        kept = self._kept[: np.searchsorted(self._shortest, reach, side="right")]
        gradient = (1j * self._scale * self._vectors * (self.lengths <= reach)).astype(np.complex64)
        matrix = np.empty((len(positions), 3, len(kept)), np.float32)
        for target, position, potential in zip(matrix, positions, potentials, strict=True):
            angles = self._reciprocal @ (position - self._origin)
            first, second, third = np.ix_(*(np.exp(-1j * h * x) for h, x in zip(self._numbers, angles, strict=True)))
            force = gradient * (first * second * third * potential).astype(np.complex64)
            for axis in (1, 2, 3):
                _fold(np.moveaxis(force, axis, 0))
            target[:] = force.reshape(3, -1).real[:, kept]
        return matrix.reshape(3 * len(positions), -1)


def _fold(coefficients: np.ndarray) -> None:
    """Turn the coefficients of e^{ihθ} along the first axis into those of sin|h|θ (h < 0) and cos hθ, in place."""
    middle = len(coefficients) // 2
    negative, positive = coefficients[:middle][::-1], coefficients[middle + 1 :]
    difference = positive - negative
    positive += negative
    np.multiply(difference, 1j, out=negative)


def contract(densities: np.ndarray, force_matrix: np.ndarray) -> np.ndarray:
    """Return the complex elements (pair, atom, 3)."""
    pairs, parts, _ = densities.shape
    product = densities.reshape(pairs * parts, -1)[:, : force_matrix.shape[1]] @ force_matrix.T
    product = product.reshape(pairs, parts, -1, 3)
    return product[:, 0] + 1j * product[:, 1] if parts == 2 else product[:, 0].astype(np.complex64)
