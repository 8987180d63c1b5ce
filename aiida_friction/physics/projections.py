"""The overlaps of plane-wave states with atom-centred functions β(r) = f(|r|) Y_lm(r̂), such as non-local projectors.

    ⟨β_a|ψ⟩ = (4π/√Ω) i^l Σ_G c(G) F(|k + G|) Y_lm(k + G) e^{i(k+G)·R_a},    F(q) = ∫ r² f(r) j_l(qr) dr

The state ψ has the coefficients c(G), the atom is at R_a, Y_lm are real spherical harmonics and j_l spherical Bessel
functions. A channel is one radial function with one value of m. The formula is the textbook expansion of a plane wave
in spherical waves. The only approximation is that F is interpolated from a table by cubic splines.
"""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

# Normalised functions count as linearly dependent if a combination of them is this much smaller than the largest.
_DEPENDENT = 1e-4


def channels(momenta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each (radial function, m), the index of the function and the row of its harmonic."""
    pairs = [(index, row) for index, momentum in enumerate(momenta) for row in range(momentum**2, (momentum + 1) ** 2)]
    functions, harmonics = np.array(pairs).T
    return functions, harmonics


def real_harmonics(highest: int, vectors: np.ndarray) -> np.ndarray:
    """Return the real Y_lm of the vectors' directions, in rows l² + l + m."""
    lengths = np.linalg.norm(vectors, axis=1)
    x, y, z = vectors.T / np.maximum(lengths, 1e-300)
    z[lengths == 0] = 1
    rows = np.empty(((highest + 1) ** 2, len(vectors)))
    # Y_lm is (x + iy)^m times a polynomial in z, which obeys the recursion of the normalised Legendre functions in l.
    azimuthal, first = np.ones(len(vectors), complex), (4 * np.pi) ** -0.5
    for m in range(highest + 1):
        previous, polynomial = np.zeros(len(vectors)), np.full(len(vectors), first * (2**0.5 if m else 1))
        for momentum in range(m, highest + 1):
            rows[momentum**2 + momentum - m] = polynomial * azimuthal.imag
            rows[momentum**2 + momentum + m] = polynomial * azimuthal.real
            lower, upper = (((n**2 - m**2) / (4 * n**2 - 1)) ** 0.5 for n in (momentum, momentum + 1))
            previous, polynomial = polynomial, (z * polynomial - lower * previous) / upper
        azimuthal = azimuthal * (x + 1j * y)
        first *= -(((2 * m + 3) / (2 * m + 2)) ** 0.5)
    return rows


def rotation_of_channels(momenta: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """Return the matrix W over channels for which Y_lm(R r) = Σ W_mm′ Y_lm′(r)."""
    if not len(momenta):
        return np.zeros((0, 0))
    highest = int(momenta.max())
    directions = np.random.default_rng(0).normal(size=(3 * (highest + 1) ** 2, 3))
    before, after = (real_harmonics(highest, vectors) for vectors in (directions, directions @ rotation.T))
    of_harmonics = np.linalg.lstsq(before.T, after.T)[0].T
    functions, harmonics = channels(momenta)
    return of_harmonics[np.ix_(harmonics, harmonics)] * (functions[:, None] == functions)


class RadialProjectors:
    """The radial functions of one species. `weighted` holds r f(r) times the weights of the radial quadrature."""

    def __init__(self, momenta: np.ndarray, radii: np.ndarray, weighted: np.ndarray, highest_momentum: float) -> None:
        self.momenta = momenta
        inside = weighted.any(axis=0)
        q = np.arange(0, highest_momentum + 0.2, 0.04)
        bessels = {momentum: spherical_jn(momentum, np.outer(q, radii[inside])) for momentum in set(momenta.tolist())}
        tables = [
            bessels[momentum] @ (row * radii)[inside] for momentum, row in zip(momenta.tolist(), weighted, strict=True)
        ]
        self._transform = CubicSpline(q, np.array(tables), axis=1)

    def orthonormalise(self) -> None:
        """Replace the functions by orthonormal ones that span the same space below the highest momentum."""
        q = self._transform.x
        tables = self._transform(q)
        momenta, bases = [], []
        for momentum in np.unique(self.momenta).tolist():
            functions = tables[self.momenta == momentum]
            functions /= np.maximum(np.linalg.norm(functions * q, axis=1, keepdims=True), 1e-300)
            mixtures, sizes, _ = np.linalg.svd(functions * q, full_matrices=False)
            independent = sizes > _DEPENDENT * sizes[0]
            bases.append((mixtures[:, independent] / sizes[independent]).T @ functions)
            momenta += [momentum] * int(independent.sum())
        self.momenta, self._transform = np.array(momenta), CubicSpline(q, np.vstack(bases), axis=1)

    def at(self, vectors: np.ndarray, positions: np.ndarray, volume: float) -> Iterator[np.ndarray]:
        """Yield each position's matrix (k + G in `vectors`, channel), which turns coefficients into ⟨f Y_lm|ψ⟩."""
        centred = self.at_origin(vectors, volume)
        for position in positions:
            yield centred * np.exp(1j * vectors @ position).astype(np.complex64)[:, None]

    def at_origin(self, vectors: np.ndarray, volume: float) -> np.ndarray:
        """Return the matrix of `at` for an atom at the origin."""
        functions, harmonics = channels(self.momenta)
        radial = self._transform(np.linalg.norm(vectors, axis=1))
        shapes = radial[functions] * real_harmonics(self.momenta.max(), vectors)[harmonics]
        factors = 4 * np.pi / np.sqrt(volume) * 1j ** self.momenta[functions]
        return shapes.T.astype(np.float32) * factors.astype(np.complex64)


def on_channels(momenta: np.ndarray, radial: np.ndarray) -> np.ndarray:
    """Return the matrix over channels of a spherical operator, given that over the radial functions."""
    functions, harmonics = channels(momenta)
    return radial[np.ix_(functions, functions)] * (harmonics[:, None] == harmonics)
