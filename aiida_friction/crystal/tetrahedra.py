"""The density of states and each state's share in it, by the linear tetrahedron method.

    g(ε) = Σ_nk w_nk(ε),    ⟨A⟩(ε) = Σ_nk w_nk(ε) A_nk / g(ε)

The weights w_nk are those of Blöchl, Jepsen and Andersen, Phys. Rev. B 49, 16223 (1994), integrated over bins of
energy. Linear interpolation overestimates a convex band on average, so that mean error is first taken off the
eigenvalues.
"""

import itertools

import numpy as np
import scipy.sparse

from aiida_friction.crystal.kpoints import UnfoldedMesh

# This small energy, in Ha, splits equal corner energies, because the formulas divide by their differences.
_SPLITTING = 1e-9
_TERMS_AT_ONCE = 400_000


class Tetrahedra:
    """The distinct tetrahedra of a mesh, with the eigenvalues (irreducible k-point, band) of one spin."""

    def __init__(self, mesh: UnfoldedMesh, reciprocal: np.ndarray, eigenvalues: np.ndarray) -> None:
        edges = _edges(reciprocal / mesh.size[:, None])
        corners, self._volumes = _distinct_tetrahedra(mesh, edges)
        self.energies = eigenvalues - _interpolation_error(mesh, edges, eigenvalues)
        self._corners = corners
        is_used = mesh.weights(len(eigenvalues)) > 0
        #: The lowest and the highest energy of each band.
        self.bottoms, self.tops = self.energies[is_used].min(axis=0), self.energies[is_used].max(axis=0)

    def states_below(self, energy: float) -> float:
        """Return ∫ g dε up to an energy, for one primitive cell."""
        count = float((self.tops < energy).sum())
        for band in self._bands_between(energy, energy):
            _, energies = self._sorted_corners(band)
            count += float(self._volumes @ _filled_weights(energies, np.full(len(energies), energy)).sum(axis=1))
        return count

    def _bands_between(self, lowest: float, highest: float) -> list[int]:
        return np.flatnonzero((self.tops >= lowest) & (self.bottoms < highest)).tolist()

    def _sorted_corners(self, band: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the k-points and the energies at the corners of each tetrahedron, by ascending energy."""
        order = np.argsort(self.energies[self._corners, band], axis=1)
        corners = np.take_along_axis(self._corners, order, axis=1)
        return corners, self.energies[corners, band] + _SPLITTING * np.arange(4)

    def bin_weights(self, edges: np.ndarray) -> scipy.sparse.csr_array:
        """Return ∫ w_nk dε over each bin, shape (bin, k-point × band)."""
        shape = (len(edges) - 1, self.energies.size)
        weights = scipy.sparse.csr_array(shape)
        for band in self._bands_between(edges[0], edges[-1]):
            corners, energies = self._sorted_corners(band)
            first = np.maximum(np.searchsorted(edges, energies[:, 0], side="right") - 1, 0)
            counts = np.maximum(np.minimum(np.searchsorted(edges, energies[:, 3]), shape[0]) - first, 0)
            for part in np.array_split(np.flatnonzero(counts), counts.sum() // _TERMS_AT_ONCE + 1):
                # Each tetrahedron is filled up to every edge of the bins that it spans.
                tetrahedra = np.repeat(part, counts[part] + 1)
                steps = np.arange(len(tetrahedra)) - np.searchsorted(tetrahedra, tetrahedra)
                edge_indices = first[tetrahedra] + steps
                filled = _filled_weights(energies[tetrahedra], edges[edge_indices]) * self._volumes[tetrahedra, None]
                uppers = np.flatnonzero(steps)
                shares = np.maximum(filled[uppers] - filled[uppers - 1], 0)
                states = corners[tetrahedra[uppers]] * self.energies.shape[1] + band
                bins = np.repeat(edge_indices[uppers] - 1, 4)
                weights += scipy.sparse.csr_array((shares.ravel(), (bins, states.ravel())), shape)
        return weights


def _edges(steps: np.ndarray) -> np.ndarray:
    """Return the three edges of a mesh cell, with the signs that make their sum its shortest diagonal."""
    signs = np.array([(1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)])
    return np.diag(signs[np.linalg.norm(signs @ steps, axis=1).round(9).argmin()])


def _shifted(sources: np.ndarray, step: np.ndarray) -> np.ndarray:
    return np.roll(sources, tuple(-step), axis=(0, 1, 2)).ravel()


def _distinct_tetrahedra(mesh: UnfoldedMesh, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the irreducible k-points at the corners, and the share of the Brillouin zone that has such corners."""
    paths = [np.cumsum([0 * edges[0], *order], axis=0) for order in itertools.permutations(edges)]
    corners = np.concatenate([np.stack([_shifted(mesh.sources, step) for step in path], axis=1) for path in paths])
    corners.sort(axis=1)
    corners = corners[np.lexsort(corners.T)]
    starts = np.flatnonzero(np.diff(corners, axis=0, prepend=-1).any(axis=1))
    return corners[starts], np.diff(starts, append=len(corners)) / len(corners)


def _interpolation_error(mesh: UnfoldedMesh, edges: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """Return the mean error of linear interpolation: 1/24 of the second differences along the edges and diagonal."""
    centres, count = mesh.sources.ravel(), len(eigenvalues)
    steps = [sign * step for step in (*edges, edges.sum(axis=0)) for sign in (1, -1)]
    neighbours = np.concatenate([_shifted(mesh.sources, step) for step in steps])
    links = scipy.sparse.csr_array((np.ones(len(neighbours)), (np.tile(centres, len(steps)), neighbours)), (count,) * 2)
    star_sizes = np.bincount(centres, minlength=count)[:, None]
    second_differences = links @ eigenvalues - len(steps) * star_sizes * eigenvalues
    return second_differences / np.maximum(star_sizes, 1) / 24


def _filled_weights(energies: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return the weights of the four corners, sorted by energy, in the part of a tetrahedron below an energy limit."""
    weights = np.zeros(energies.shape)
    corners_below = (energies < limits[:, None]).sum(axis=1)
    weights[corners_below == 4] = 0.25
    rows = corners_below == 1
    weights[rows] = _tip_weights(energies[rows], limits[rows])
    rows = corners_below == 3
    weights[rows] = 0.25 - _tip_weights(energies[rows, ::-1], limits[rows])[:, ::-1]
    rows = corners_below == 2
    weights[rows] = _wedge_weights(energies[rows], limits[rows])
    return weights


def _tip_weights(energies: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return the weights in the small tetrahedron that the energy limit cuts off around the first corner."""
    cuts = (limits - energies[:, 0])[:, None] / (energies[:, 1:] - energies[:, :1])
    return np.column_stack([4 - cuts.sum(axis=1), cuts]) * cuts.prod(axis=1, keepdims=True) / 4


def _wedge_weights(energies: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return the weights in the wedge around the first two corners, which three tetrahedra fill."""
    cut_13, cut_14, cut_23, cut_24 = (
        (limits - energies[:, low]) / (energies[:, high] - energies[:, low]) for low in (0, 1) for high in (2, 3)
    )
    first = cut_13 * cut_14 / 4
    second = cut_14 * cut_23 * (1 - cut_13) / 4
    third = cut_23 * cut_24 * (1 - cut_14) / 4
    whole = first + second + third
    return np.column_stack(
        [
            first + (first + second) * (1 - cut_13) + whole * (1 - cut_14),
            whole + (second + third) * (1 - cut_23) + third * (1 - cut_24),
            (first + second) * cut_13 + (second + third) * cut_23,
            whole * cut_14 + third * cut_24,
        ]
    )
