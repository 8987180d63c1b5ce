"""The force of one spherical potential on each atom, which the jellium, pseudo-atom and PAW models share.

    f_nm^a = ⟨n|∇v_a(r − R_a)|m⟩,    v_a(q) = v_species(q) × (screening factor of the variant)

This is Eq. (31) of Simoni and Daligault for the atom at R_a, and `physics/pair_density.py` evaluates it. This module
tabulates the potentials, and draws the sample of states and atoms on which `physics/truncation.py` chooses the cutoffs.
Those cutoffs are the only approximation that it adds, and their error stays within `--tolerance`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.model import ForceModel
from aiida_friction.io.results import Record
from aiida_friction.physics.pair_density import PairGrid, Truncation, contract
from aiida_friction.physics.truncation import Sample, choose_truncation
from aiida_friction.problem import Problem

FormFactor = Callable[[np.ndarray], np.ndarray]

_TABLE_SIZE = 1500
_SAMPLED_ATOMS = 4
# This many pairs of states are enough for an efficient matrix product.
_BATCH = 128


@dataclass(frozen=True)
class PotentialFamily:
    """The variants whose potentials are one v(q) for each species, times a screening factor of each variant.

    `form_factors` has one entry for each spin, or one for both. `screenings` maps q to the factors (variant, q).
    """

    variants: list[int]
    form_factors: Sequence[Mapping[str, FormFactor]]
    screenings: Callable[[np.ndarray], np.ndarray]


class _Component(NamedTuple):
    """The tabulated potentials of one component for each spin and species, which end at `reach`."""

    tables: list[dict[str, np.ndarray]]
    reach: float


class SphericalForces(ForceModel):
    """⟨n|∇v(r − R_a)|m⟩ for several families of potentials, which share the pair densities and so most of the cost.

    The first component of a family has the weight 1 in all of its variants. The elements are computed for `atoms`,
    which are by default those of the problem.
    """

    def __init__(
        self,
        problem: Problem,
        families: Sequence[PotentialFamily],
        budget: MemoryBudget,
        atoms: np.ndarray | None = None,
    ) -> None:
        super().__init__(problem)
        self._atoms = problem.atoms if atoms is None else atoms
        run = problem.run
        shortest = 2 * np.pi / np.linalg.norm(run.cell, axis=1).max()
        self._q = np.geomspace(0.99 * shortest, 2.05 * np.sqrt(2 * run.cutoff), _TABLE_SIZE)
        self._origin = run.positions[self._sampled_atoms()[0]]
        self._components: list[_Component] = []
        self.mixing = np.zeros((len(problem.variants), 0))
        needs = [self._add_family(family, budget) for family in families]
        self.truncation = Truncation(
            wave=max(need.wave for need in needs),
            force=max(need.force for need in needs),
            span=max(need.span for need in needs),
        )

    def _add_family(self, family: PotentialFamily, budget: MemoryBudget) -> Truncation:
        """Append the family's components, and return the truncation that it needs."""
        bare = [{name: v(self._q) for name, v in of_spin.items()} for of_spin in family.form_factors]
        sample = self._sample(bare[0])
        worst = sample.bytes_needed(float(sample.momenta.max()))
        truncation, basis = choose_truncation(
            sample,
            family.screenings(self._q),
            self.problem.settings.tolerance,
            lambda size: budget.reserve(size, worst),
        )
        for screening, reach in zip(basis.components, basis.reaches, strict=True):
            tables = [{name: v * screening for name, v in of_spin.items()} for of_spin in bare]
            self._components.append(_Component(tables, reach))
        weights = np.zeros((len(self.problem.variants), len(basis.components)))
        weights[family.variants] = basis.mixing
        self.mixing = np.hstack([self.mixing, weights])
        return truncation

    def memory_bytes(self, block: int) -> tuple[int, int]:
        run = self.problem.run
        points = int(np.prod(self.truncation.grid(run.cell)))
        columns = sum(
            len(tables) * replace(self.truncation, force=reach).basis_size(run.cell)
            for tables, reach in self._components
        )
        waves = int(run.volume * self.truncation.wave**3 / (6 * np.pi**2))
        shared = 12 * len(self._atoms) * columns + 250 * points
        densities = 8 * self.truncation.basis_size(run.cell) * min(_BATCH, 4 * block)
        each = 8 * points * (2 * block + 8) + 36 * block * waves + densities
        return shared, each + 200 * run.wavefunctions(0).stored

    def prepare(self) -> None:
        self._grid = PairGrid(self.problem.run.cell, self.truncation, self._origin, self._weight)
        self._forces = [[self._matrix(of_spin, reach) for of_spin in tables] for tables, reach in self._components]

    def _matrix(self, tables: Mapping[str, np.ndarray], reach: float) -> np.ndarray:
        run, atoms = self.problem.run, self._atoms
        on_grid = {name: np.interp(self._grid.lengths, self._q, table) for name, table in tables.items()}
        potentials = [on_grid[run.species[atom]] for atom in atoms]
        return self._grid.force_matrix(run.positions[atoms], potentials, reach)

    def elements(self, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        run = self.problem.run
        file = run.wavefunctions(k)
        miller = file.miller()
        waves = np.flatnonzero(self._momenta(k, miller) <= self.truncation.wave)
        bands, places = np.unique([rows, columns], return_inverse=True)
        orbitals = self._grid.orbitals(miller[waves], file.coefficients(bands, waves, np.complex64), file.gamma_only)
        batch = min(_BATCH, 2 * len(bands))
        result = np.empty((self.mixing.shape[1], len(rows), len(self._atoms), 3), np.complex64)
        matrices = [by_spin[run.spin_of(k) % len(by_spin)] for by_spin in self._forces]
        left, right = places.reshape(2, -1)
        batches = self._grid.densities(orbitals, left, right, batch)
        for start, densities in zip(range(0, len(rows), batch), batches, strict=True):
            result[:, start : start + batch] = [contract(densities, forces) for forces in matrices]
        return result

    def describe(self) -> Record:
        return Record(
            {
                "wave_cutoff_per_bohr": self.truncation.wave,
                "force_cutoff_per_bohr": self.truncation.force,
                "grid": list(self.truncation.grid(self.problem.run.cell)),
            }
        )

    def identity(self) -> str:
        return repr((self.truncation, self.mixing.shape))

    def _weight(self, shape: tuple[int, ...], origin: np.ndarray) -> np.ndarray | float:
        return 1.0

    def _momenta(self, k: int, miller: np.ndarray) -> np.ndarray:
        run = self.problem.run
        vectors = miller.astype(float) @ run.reciprocal + run.kpoints[k]
        return np.sqrt(np.einsum("gx,gx->g", vectors, vectors))

    def _sample(self, tables: Mapping[str, np.ndarray]) -> Sample:
        """Return a sample of pairs at the Fermi level, at both ends of the thermal window, and across the spectrum."""
        run, energies = self.problem.run, self.problem.eigenvalues[0]
        hottest = max(self.problem.variants, key=lambda variant: variant.temperature)
        last = len(energies) - 1
        fermi = np.clip(round(run.electrons / 2) + np.arange(-2, 2), 0, last)
        thermal = np.searchsorted(energies, hottest.potential + 3 * hottest.temperature * np.array([-1, 1]))
        below, above = (np.clip(band + np.array([-1, 0]), 0, last) for band in thermal)
        groups = [
            [(fermi[n], fermi[m]) for n in range(4) for m in range(n + 1, 4)],
            [below, above],
            [(0, fermi[2]), (0, last), (below[0], last), (fermi[1], last), (below[1], above[0])],
        ]
        bands, places = np.unique(np.concatenate(groups).T, return_inverse=True)
        rows, columns = places.reshape(2, -1)
        file = run.wavefunctions(0)
        miller = file.miller()
        atoms = self._sampled_atoms()
        return Sample(
            cell=run.cell,
            miller=miller,
            momenta=self._momenta(0, miller),
            coefficients=file.coefficients(bands, dtype=np.complex64),
            rows=rows,
            columns=columns,
            groups=np.repeat(np.arange(len(groups)), [len(group) for group in groups]),
            positions=run.positions[atoms],
            q=self._q,
            form_factors=[tables[run.species[atom]] for atom in atoms],
            weight=self._weight,
        )

    def _sampled_atoms(self) -> np.ndarray:
        """Pick atoms of each species across the range of local densities, whatever their order and origin."""
        run = self.problem.run
        fractions = run.positions @ np.linalg.inv(run.cell)
        offsets = ((fractions - fraction + 0.5) % 1 - 0.5 for fraction in fractions)
        local_densities = np.array([np.exp(-np.linalg.norm(offset @ run.cell, axis=1)).sum() for offset in offsets])
        chosen = []
        for name in run.pseudos:
            ranked = [atom for atom in np.argsort(local_densities) if run.species[atom] == name]
            chosen += [ranked[rank] for rank in np.unique(np.linspace(0, len(ranked) - 1, _SAMPLED_ATOMS, dtype=int))]
        return np.array(chosen)
