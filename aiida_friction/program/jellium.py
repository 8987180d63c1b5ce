"""The force of spherical potentials screened by the uniform electron gas."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from aiida_friction.io.results import Record
from aiida_friction.io.upf import Pseudopotential
from aiida_friction.physics.form_factor import local_form_factor
from aiida_friction.physics.pair_density import PairGrid, contract
from aiida_friction.physics.screening import inverse_dielectric
from aiida_friction.physics.truncation import Sample, choose_truncation
from aiida_friction.program.forces import ForceModel
from aiida_friction.program.memory import MemoryBudget
from aiida_friction.program.problem import Problem

FormFactor = Callable[[np.ndarray], np.ndarray]

_TABLE_SIZE = 1500
_SAMPLED_ATOMS = 4
# Enough rows for an efficient matrix product.
_BATCH = 128


def local_part(pseudo: Pseudopotential) -> FormFactor:
    """Return v(q) of a pseudopotential's local part."""
    return lambda q: local_form_factor(q, pseudo.radii, pseudo.spacing, pseudo.potential, pseudo.valence)


class JelliumForces(ForceModel):
    """⟨n|∇(v/ε)(r − R_a)|m⟩ from pair densities, for the bare v(q) of each species."""

    def __init__(self, problem: Problem, form_factors: Mapping[str, FormFactor], budget: MemoryBudget) -> None:
        super().__init__(problem)
        run = problem.run
        shortest = 2 * np.pi / np.linalg.norm(run.cell, axis=1).max()
        self._q = np.geomspace(0.99 * shortest, 2.05 * np.sqrt(2 * run.cutoff), _TABLE_SIZE)
        self._tables = {name: form_factor(self._q) for name, form_factor in form_factors.items()}
        screenings = np.array([self._screening(item.screening, item.temperature) for item in problem.variants])
        sample = self._sample()
        self._origin = sample.positions[0]
        worst = sample.bytes_needed(float(sample.momenta.max()))
        self.truncation, self._basis = choose_truncation(
            sample, screenings, problem.settings.tolerance, lambda size: budget.reserve(size, worst)
        )
        self.mixing = self._basis.mixing

    def memory_bytes(self, block: int) -> tuple[int, int]:
        run = self.problem.run
        points = int(np.prod(self.truncation.grid(run.cell)))
        sizes = [replace(self.truncation, force=reach).basis_size(run.cell) for reach in self._basis.reaches]
        waves = int(run.volume * self.truncation.wave**3 / (6 * np.pi**2))
        shared = 12 * len(self.problem.atoms) * sum(sizes) + 250 * points
        each = 8 * points * (2 * block + 8) + 36 * block * waves + 8 * sizes[0] * min(_BATCH, 4 * block)
        return shared, each + 200 * run.wavefunctions(0).stored

    def prepare(self) -> None:
        run, atoms = self.problem.run, self.problem.atoms
        self._grid = PairGrid(run.cell, self.truncation, self._origin, self._weight)
        self._forces = []
        for screening, reach in zip(self._basis.components, self._basis.reaches, strict=True):
            screened = {name: np.interp(self._grid.lengths, self._q, v * screening) for name, v in self._tables.items()}
            potentials = [screened[run.species[atom]] for atom in atoms]
            self._forces.append(self._grid.force_matrix(run.positions[atoms], potentials, reach))

    def elements(self, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        run = self.problem.run
        file = run.wavefunctions(k)
        miller = file.miller()
        waves = np.flatnonzero(self._momenta(k, miller) <= self.truncation.wave)
        bands, places = np.unique([rows, columns], return_inverse=True)
        orbitals = self._grid.orbitals(miller[waves], file.coefficients(bands, waves, np.complex64), file.gamma_only)
        batch = min(_BATCH, 2 * len(bands))
        result = np.empty((self.mixing.shape[1], len(rows), len(self.problem.atoms), 3), np.complex64)
        left, right = places.reshape(2, -1)
        batches = self._grid.densities(orbitals, left, right, batch)
        for start, densities in zip(range(0, len(rows), batch), batches, strict=True):
            result[:, start : start + batch] = [contract(densities, forces) for forces in self._forces]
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

    def _screening(self, screening: str, temperature: float) -> np.ndarray:
        return inverse_dielectric(screening, self._q, self.problem.run.electrons / self.problem.run.volume, temperature)

    def _weight(self, shape: tuple[int, ...], origin: np.ndarray) -> np.ndarray | float:
        return 1.0

    def _momenta(self, k: int, miller: np.ndarray) -> np.ndarray:
        run = self.problem.run
        vectors = miller.astype(float) @ run.reciprocal + run.kpoints[k]
        return np.sqrt(np.einsum("gx,gx->g", vectors, vectors))

    def _sample(self) -> Sample:
        """Take pairs at the Fermi level, at both ends of the thermal window, and across the whole spectrum."""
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
            form_factors=[self._tables[run.species[atom]] for atom in atoms],
            weight=self._weight,
        )

    def _sampled_atoms(self) -> np.ndarray:
        """Pick atoms of each species from the most to the least crowded, whatever their order and origin."""
        run = self.problem.run
        fractions = run.positions @ np.linalg.inv(run.cell)
        offsets = ((fractions - fraction + 0.5) % 1 - 0.5 for fraction in fractions)
        crowding = np.array([np.exp(-np.linalg.norm(offset @ run.cell, axis=1)).sum() for offset in offsets])
        chosen = []
        for name in self._tables:
            ranked = [atom for atom in np.argsort(crowding) if run.species[atom] == name]
            chosen += [ranked[rank] for rank in np.unique(np.linspace(0, len(ranked) - 1, _SAMPLED_ATOMS, dtype=int))]
        return np.array(chosen)
