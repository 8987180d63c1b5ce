"""The force of spherical potentials screened by the uniform electron gas."""

from collections.abc import Callable, Mapping

import numpy as np

from aiida_friction.io.results import Record
from aiida_friction.io.upf import Pseudopotential
from aiida_friction.physics.form_factor import local_form_factor
from aiida_friction.physics.pair_density import PairGrid, contract
from aiida_friction.physics.screening import inverse_dielectric
from aiida_friction.physics.truncation import Sample, choose_truncation, sample_bytes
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
        density = run.electrons / run.volume
        screenings = np.array(
            [inverse_dielectric(item.screening, self._q, density, item.temperature) for item in problem.variants]
        )
        sample = self._sample()
        worst = sample_bytes(sample, float(sample.momenta.max()))
        self.truncation, self._basis = choose_truncation(
            sample, self._q, screenings, problem.settings.tolerance, lambda size: budget.reserve(size, worst)
        )
        self.mixing = self._basis.mixing

    def memory_bytes(self, block: int) -> tuple[int, int]:
        run = self.problem.run
        points, vectors = int(np.prod(self.truncation.grid(run.cell))), self.truncation.half_sphere_size(run.cell)
        waves = int(run.volume * self.truncation.wave**3 / (6 * np.pi**2))
        shared = vectors * (24 * len(self.problem.atoms) + 8 * self.mixing.shape[1] + 200)
        batches = 16 * vectors * min(_BATCH, 4 * block) * min(2, self.mixing.shape[1])
        return shared, 8 * points * (2 * block + 6) + 20 * block * waves + batches + 200 * run.wavefunctions(0).stored

    def prepare(self) -> None:
        run = self.problem.run
        self._grid = PairGrid(run.cell, self.truncation)
        lengths = self._grid.lengths
        factors = [
            np.interp(lengths[lengths <= reach], self._q, table)
            for reach, table in zip(self._basis.reaches, self._basis.components, strict=True)
        ]
        screened = {name: np.interp(lengths, self._q, table) * factors[0] for name, table in self._tables.items()}
        atoms = self.problem.atoms
        self._forces = self._grid.force_matrix(run.positions[atoms], [screened[run.species[atom]] for atom in atoms])
        self._ratios = [np.repeat(factor / factors[0][: len(factor)], 2).astype(np.float32) for factor in factors[1:]]

    def elements(self, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        run = self.problem.run
        file = run.wavefunctions(k)
        miller = file.miller()
        waves = np.flatnonzero(self._momenta(k, miller) <= self.truncation.wave)
        bands, places = np.unique([rows, columns], return_inverse=True)
        orbitals = self._grid.orbitals(miller[waves], file.coefficients(bands, waves, np.complex64), file.gamma_only)
        batch = min(_BATCH, 2 * len(bands))
        result = np.empty((self.mixing.shape[1], len(rows), len(self.problem.atoms), 3), np.complex64)
        batches = self._grid.densities(orbitals, *places.reshape(2, -1), batch=batch)
        for start, densities in zip(range(0, len(rows), batch), batches, strict=True):
            target = result[:, start : start + batch]
            target[0] = contract(densities, self._forces)
            for component, ratio in enumerate(self._ratios, start=1):
                target[component] = contract(densities[..., : len(ratio)] * ratio, self._forces[:, : len(ratio)])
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
            form_factors=[self._tables[run.species[atom]] for atom in atoms],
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
