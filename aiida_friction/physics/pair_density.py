"""Pair densities u_n* u_m in reciprocal space, and their products with the force of spherical potentials.

A force is real, so the real and the imaginary part of a pair density are transformed apart and only half of the
sphere of G is kept. One real matrix product then gives the elements for all atoms and directions.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft


@dataclass(frozen=True)
class Truncation:
    """States keep |k + G| ≤ `wave`, and forces |G| ≤ `force`."""

    wave: float
    force: float

    def grid(self, cell: np.ndarray) -> tuple[int, int, int]:
        """Return the smallest fast grid on which no product of two states aliases into the force's sphere."""
        periods = np.linalg.norm(cell, axis=1) / (2 * np.pi)
        reach = np.floor(max(2 * self.wave, self.force) * periods) + np.floor(self.force * periods)
        first, second, third = (scipy.fft.next_fast_len(int(size) + 1, real=True) for size in reach)
        return first, second, third

    def half_sphere_size(self, cell: np.ndarray) -> int:
        """Return about how many vectors a `PairGrid` keeps."""
        return int(abs(np.linalg.det(cell)) * self.force**3 / (12 * np.pi**2)) + 1


class PairGrid:
    """The grid of one truncation. `vectors` is half of the force's sphere without G = 0, by ascending length."""

    def __init__(self, cell: np.ndarray, truncation: Truncation) -> None:
        self.shape = truncation.grid(cell)
        self.volume = abs(float(np.linalg.det(cell)))
        reciprocal = 2 * np.pi * np.linalg.inv(cell).T
        reach = (truncation.force * np.linalg.norm(cell, axis=1) / (2 * np.pi)).astype(int)
        h, k, m = np.ogrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1, : reach[2] + 1]
        squares = sum((h * x + k * y + m * z) ** 2 for x, y, z in reciprocal.T)
        kept = (squares <= truncation.force**2) & ((m > 0) | (k > 0) | ((k == 0) & (h > 0)))
        miller = np.argwhere(kept)[np.argsort(np.asarray(squares)[kept], kind="stable")] - [reach[0], reach[1], 0]
        self.vectors = miller @ reciprocal
        self.lengths = np.linalg.norm(self.vectors, axis=1)
        self._kept = np.ravel_multi_index(tuple(miller.T), (*self.shape[:2], self.shape[2] // 2 + 1), mode="wrap")

    def orbitals(self, miller: np.ndarray, coefficients: np.ndarray, real: bool = False) -> np.ndarray:
        """Return the periodic parts Σ_G c(G) e^{iG·r} on the grid, in single precision."""
        places = np.ravel_multi_index(tuple(miller.T), self.shape, mode="wrap")
        result = np.empty((len(coefficients), *self.shape), np.float32 if real else np.complex64)
        box = np.zeros(self.shape, np.complex64)
        for target, band in zip(result, coefficients, strict=True):
            box.reshape(-1)[places] = band
            orbital = scipy.fft.ifftn(box, norm="forward")
            target[:] = orbital.real if real else orbital
        return result

    def densities(
        self, orbitals: np.ndarray, rows: np.ndarray, columns: np.ndarray, batch: int
    ) -> Iterator[np.ndarray]:
        """Yield the grid sums of u_n* u_m e^{−iG·r} in batches that reuse one array.

        The shape is (pair, real and imaginary part of u_n* u_m, G as real and imaginary part); real orbitals have one part.
        """
        parts = 2 if np.iscomplexobj(orbitals) else 1
        result = np.empty((min(batch, len(rows)), parts, len(self._kept)), np.complex64)
        product = np.empty(self.shape, orbitals.dtype)
        split = np.moveaxis(product.view(np.float32).reshape(*self.shape, parts), -1, 0)
        conjugate, conjugated = product, -1
        for start in range(0, len(rows), batch):
            pairs = slice(start, start + batch)
            for target, row, column in zip(result, rows[pairs], columns[pairs], strict=False):
                if row != conjugated:
                    conjugate, conjugated = orbitals[row].conj(), row
                np.multiply(conjugate, orbitals[column], out=product)
                transform = scipy.fft.rfftn(split, axes=(1, 2, 3))
                transform.reshape(parts, -1).take(self._kept, axis=1, out=target, mode="clip")
            yield result[: len(rows[pairs])].view(np.float32)

    def force_matrix(self, positions: np.ndarray, form_factors: list[np.ndarray]) -> np.ndarray:
        """Return the matrix (atom × 3, 2 G) that turns `densities` into ⟨n|∇v(r − R_a)|m⟩, given each atom's v(G)."""
        matrix = np.empty((len(positions), 3, len(self.vectors)), np.complex64)
        scale = 2j / (self.volume * np.prod(self.shape))
        for target, position, form_factor in zip(matrix, positions, form_factors, strict=True):
            target[:] = self.vectors.T * (scale * form_factor * np.exp(-1j * (self.vectors @ position)))
        return matrix.reshape(3 * len(positions), -1).view(np.float32)


def contract(densities: np.ndarray, force_matrix: np.ndarray) -> np.ndarray:
    """Return the complex elements (pair, atom, 3) from matching columns of `densities` and `force_matrix`."""
    pairs, parts, columns = densities.shape
    product = (densities.reshape(pairs * parts, columns) @ force_matrix.T).reshape(pairs, parts, -1, 3)
    return product[:, 0] + 1j * product[:, 1] if parts == 2 else product[:, 0].astype(np.complex64)
