"""The embedded-atom method as an ASE calculator, vectorised over all pairs, since ASE's own loops over the atoms.

    E = Σ_i F(ρ_i) + ½ Σ_ij φ(r_ij),   ρ_i = Σ_j ρ(r_ij)

after M. S. Daw and M. I. Baskes, Phys. Rev. B 29, 6443 (1984). An angular-dependent potential (ADP) adds

    ½ Σ_i (|μ_i|² + |λ_i|²),   μ_i = Σ_j u(r_ij) r_ij,   λ_i = the traceless part of Σ_j w(r_ij) r_ij ⊗ r_ij.
"""

import itertools
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial import cKDTree

from aiida_friction.io.eam import read_eam


class _Splines:
    """Functions on one even grid from zero. They go on as straight lines beyond its end."""

    def __init__(self, values: np.ndarray, step: float) -> None:
        self._step, self._intervals = step, values.shape[-1] - 1
        rows = values.reshape(-1, values.shape[-1])
        # LAMMPS takes the slopes from five points, and a coarse table was fitted with that interpolation.
        slopes = np.array(np.gradient(rows, step, axis=1))
        slopes[:, 2:-2] = (rows[:, :-4] - rows[:, 4:] + 8 * (rows[:, 3:-1] - rows[:, 1:-3])) / (12 * step)
        spline = CubicHermiteSpline(step * np.arange(rows.shape[1]), rows, slopes, axis=1)
        self._coefficients = spline.c.transpose(2, 1, 0).reshape(-1, 4)

    def __call__(self, function: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the value and the slope of each numbered function at its place."""
        inside = np.minimum(place, self._intervals * self._step)
        interval = np.clip((inside / self._step).astype(int), 0, self._intervals - 1)
        offset = inside - interval * self._step
        cubic, square, linear, constant = self._coefficients[function * self._intervals + interval].T
        slope = (3 * cubic * offset + 2 * square) * offset + linear
        return ((cubic * offset + square) * offset + linear) * offset + constant + slope * (place - inside), slope


class EmbeddedAtom(Calculator):
    """Takes the path of a potential in any of the forms of `io.eam`."""

    implemented_properties: ClassVar[list[str]] = ["energy", "forces"]  # type: ignore[misc]

    def __init__(self, potential: str | Path, **_options_of_ase: Any) -> None:
        super().__init__()
        self._tables = tables = read_eam(potential)
        self._embedding = _Splines(tables.embedding, tables.density_step)
        self._density, self._pair = (
            _Splines(each, tables.distance_step) for each in (tables.densities, tables.pair_energies)
        )
        self._angular = [
            _Splines(each, tables.distance_step) for each in (() if tables.angular is None else tables.angular)
        ]

    def calculate(self, atoms: Atoms | None = None, *_: Any) -> None:  # type: ignore[override]
        super().calculate(atoms)
        assert self.atoms is not None
        count, elements = len(self.atoms), self._tables.elements
        types = np.array([elements.index(symbol) for symbol in self.atoms.get_chemical_symbols()])
        centres, neighbours, vectors = _pairs(self.atoms, self._tables.cutoff)
        distances = np.linalg.norm(vectors, axis=1)
        pair_types = types[neighbours] * len(elements) + types[centres]

        density, density_slope = self._density(pair_types, distances)
        embedding, embedding_slope = self._embedding(types, np.bincount(centres, density, count))
        scaled_pair, scaled_pair_slope = self._pair(pair_types, distances)
        pair = scaled_pair / distances
        # Each pair stands twice, once for the energy of either atom.
        energy = embedding.sum() + pair.sum() / 2
        slopes = embedding_slope[centres] * density_slope + (scaled_pair_slope - pair) / distances / 2
        gradients = vectors * (slopes / distances)[:, None]
        if self._angular:
            angular_energy, angular_gradients = self._angular_terms(centres, pair_types, vectors, distances)
            energy, gradients = energy + angular_energy, gradients + angular_gradients
        forces = _sums(centres, gradients, count) - _sums(neighbours, gradients, count)
        self.results = {"energy": float(energy), "forces": forces}

    def _angular_terms(
        self, centres: np.ndarray, pair_types: np.ndarray, vectors: np.ndarray, distances: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the energy of the dipoles μ and quadrupoles λ, and its gradient in the vector of each pair."""
        count = int(centres.max(initial=0)) + 1
        (u, u_slope), (w, w_slope) = (spline(pair_types, distances) for spline in self._angular)
        dipoles = _sums(centres, u[:, None] * vectors, count)
        products = w[:, None, None] * vectors[:, :, None] * vectors[:, None]
        quadrupoles = _sums(centres, products.reshape(-1, 9), count).reshape(-1, 3, 3)
        quadrupoles -= np.einsum("aii->a", quadrupoles)[:, None, None] * np.eye(3) / 3
        dipole, turned = dipoles[centres], np.einsum("pij,pj->pi", quadrupoles[centres], vectors)
        radial = (u_slope * (dipole * vectors).sum(axis=1) + w_slope * (turned * vectors).sum(axis=1)) / distances
        gradients = u[:, None] * dipole + 2 * w[:, None] * turned + radial[:, None] * vectors
        return float((dipoles**2).sum() + (quadrupoles**2).sum()) / 2, gradients


def _sums(atoms: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.column_stack([np.bincount(atoms, column, count) for column in values.T])


def _pairs(atoms: Atoms, cutoff: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return both atoms of each ordered pair within the cutoff, periodic images included, and the vector between."""
    cell, inverse = atoms.cell[:], np.linalg.inv(atoms.cell[:])
    fractions = atoms.positions @ inverse % 1
    reach = cutoff * np.linalg.norm(inverse, axis=0)
    shifts = np.array(list(itertools.product(*(range(-extent, extent + 1) for extent in np.ceil(reach).astype(int)))))
    images = (shifts[:, None] + fractions).reshape(-1, 3)
    (within_reach,) = np.nonzero((np.abs(images - 0.5) <= 0.5 + reach).all(axis=1))
    positions, image_positions = fractions @ cell, images[within_reach] @ cell
    found = cKDTree(positions).sparse_distance_matrix(cKDTree(image_positions), cutoff, output_type="ndarray")
    # An atom is not its own neighbour.
    found = found[found["v"] > 1e-6]
    return found["i"], within_reach[found["j"]] % len(atoms), image_positions[found["j"]] - positions[found["i"]]
