"""The embedded-atom method as an ASE calculator, vectorised over all pairs, since ASE's own loops over the atoms.

    E = Σ_i F(ρ_i) + ½ Σ_ij φ(r_ij),   ρ_i = Σ_j ρ(r_ij)

after M. S. Daw and M. I. Baskes, Phys. Rev. B 29, 6443 (1984). An angular-dependent potential (ADP) adds

    ½ Σ_i (|μ_i|² + |λ_i|²),   μ_i = Σ_j u(r_ij) r_ij,   λ_i = the traceless part of Σ_j w(r_ij) r_ij ⊗ r_ij.
"""

from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from scipy.interpolate import CubicHermiteSpline

from aiida_friction.dynamics.potential import ForceField, NeighbourList, Pairs, Potential, sum_by_atom
from aiida_friction.io.materials.eam import read_eam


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


class EmbeddedAtom(Potential):
    """Takes the path of a potential in any of the forms of `io.materials.eam`."""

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

    def force_field(self, atoms: Atoms) -> ForceField:
        types = np.array([self._tables.elements.index(symbol) for symbol in atoms.get_chemical_symbols()])
        neighbour_list = NeighbourList(atoms.cell[:], self._tables.cutoff)
        return lambda positions: self._energy_and_forces(types, neighbour_list.pairs(positions))

    def _energy_and_forces(self, types: np.ndarray, pairs: Pairs) -> tuple[float, np.ndarray]:
        count, (centres, neighbours, vectors, distances) = len(types), pairs
        pair_types = types[neighbours] * len(self._tables.elements) + types[centres]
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
        return float(energy), pairs.forces(gradients, count)

    def _angular_terms(
        self, centres: np.ndarray, pair_types: np.ndarray, vectors: np.ndarray, distances: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the energy of the dipoles μ and quadrupoles λ, and its gradient in the vector of each pair."""
        count = int(centres.max(initial=0)) + 1
        (u, u_slope), (w, w_slope) = (spline(pair_types, distances) for spline in self._angular)
        dipoles = sum_by_atom(centres, u[:, None] * vectors, count)
        products = w[:, None, None] * vectors[:, :, None] * vectors[:, None]
        quadrupoles = sum_by_atom(centres, products.reshape(-1, 9), count).reshape(-1, 3, 3)
        quadrupoles -= np.einsum("aii->a", quadrupoles)[:, None, None] * np.eye(3) / 3
        dipole, turned = dipoles[centres], np.einsum("pij,pj->pi", quadrupoles[centres], vectors)
        radial = (u_slope * (dipole * vectors).sum(axis=1) + w_slope * (turned * vectors).sum(axis=1)) / distances
        gradients = u[:, None] * dipole + 2 * w[:, None] * turned + radial[:, None] * vectors
        return float((dipoles**2).sum() + (quadrupoles**2).sum()) / 2, gradients
