"""Applies the calibration factors to the Kubo sums of the pseudo-atom force.

    Γ_a = F_s Γ_a^pseudo-atom,    γ_{ax,by} = √(F_s F_s′) γ_{ax,by}^pseudo-atom

F_s is the factor from `forces/calibration.py` for the species s of atom a, F_s′ is that for atom b, and γ is the
friction tensor. One factor scales all atoms of a species at all frequencies. It therefore corrects the mean of the
species, but not the differences between its atoms. The correction for distant collisions is not scaled. The method is
our own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aiida_friction.forces.calibration import Calibration, patterns_of_runs, stored_calibration
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.io.espresso.save_folder import SaveFolder
from aiida_friction.io.results import Record
from aiida_friction.physics.estimators import smooth_width
from aiida_friction.problem import Problem, Variant
from aiida_friction.program.estimates.friction import Estimate, Estimator, SpeciesEstimate
from aiida_friction.program.execution.checkpoint import Sums
from aiida_friction.program.execution.parallel import Ranks
from aiida_friction.settings import CALIBRATED


def load_calibration(
    run: SaveFolder, folder: Path | None, runs: Sequence[Path], budget: MemoryBudget, ranks: Ranks
) -> Calibration:
    """Return the calibration from finished pw.x `runs`, which the MPI ranks divide, or else the stored one."""
    with ranks.together():
        if not runs:
            return stored_calibration(run, folder)
        patterns = patterns_of_runs(run, runs, budget, slice(ranks.rank, None, ranks.size))
    return Calibration(run, ranks.concatenate(patterns))


@dataclass(frozen=True)
class SpeciesFactor:
    """The factor of one species, with the relative errors of `Factors` and of `Calibration.transfer_error`."""

    value: float
    sampling: float
    split: float
    transfer: float

    def with_errors(self, estimate: SpeciesEstimate) -> SpeciesEstimate:
        """Return an estimate from the scaled sums, with the errors of the factor added."""
        scaled = abs(estimate.friction - estimate.distant)
        errors = {
            "calibration": scaled * self.sampling,
            "calibration_transfer": float(np.hypot(self.transfer * estimate.friction, scaled * self.split)),
        }
        return replace(estimate, errors=estimate.errors | errors)


@dataclass(frozen=True)
class Correction:
    """The calibration of one variant."""

    problem: Problem
    factors: dict[str, SpeciesFactor]
    patterns: int

    @property
    def per_atom(self) -> np.ndarray:
        return np.array([self.factors[self.problem.run.species[atom]].value for atom in self.problem.atoms])

    def with_errors(self, estimate: Estimate) -> Estimate:
        """Return an estimate from the scaled sums, with the errors of the factors added."""
        species = {name: self.factors[name].with_errors(item) for name, item in estimate.species.items()}
        return replace(estimate, species=species)

    def describe(self, record: Record) -> None:
        """Add the factors to a result."""
        record.values["calibration_patterns"] = self.patterns
        for name, factor in self.factors.items():
            error = factor.value * float(np.hypot(factor.sampling, factor.split))
            record.values["species"][name] |= {"calibration_factor": factor.value, "calibration_factor_error": error}

    def scale_tensors(self, tensors: np.ndarray) -> None:
        """Scale each atom's force by the root of its factor, which keeps the tensors positive."""
        roots = np.repeat(np.sqrt(self.per_atom), 3)
        tensors *= roots
        tensors *= roots[:, None]


def apply_calibration(
    problem: Problem,
    calibration: Calibration,
    sums: Sums,
    estimates: Sequence[Estimate],
    estimate: Callable[[int], Estimate],
) -> tuple[list[Estimate], dict[int, Correction]]:
    """Scale the sums of the calibrated variants in place; return the new estimates and each variant's correction."""
    scaled, corrections = list(estimates), {}
    for index, variant in enumerate(problem.variants):
        if variant.screening == CALIBRATED:
            factors = {
                name: _species_factor(calibration, variant, name, item.estimator, problem.vacuum_share)
                for name, item in estimates[index].species.items()
            }
            correction = Correction(problem, factors, len(calibration.patterns))
            of_species = np.array([factor.value for factor in factors.values()])
            sums["atoms"][:, index] *= correction.per_atom
            sums["groups"][:, index] *= of_species[:, None]
            sums["scatter"][:, index] *= of_species**2
            sums["noise"][:, index] *= of_species**2
            scaled[index], corrections[index] = correction.with_errors(estimate(index)), correction
    return scaled, corrections


def _species_factor(
    calibration: Calibration, variant: Variant, name: str, estimator: Estimator, vacuum: float
) -> SpeciesFactor:
    """Return the calibration factor for the transitions within the energy window of the species' estimator."""
    state = (variant.potential, variant.temperature)
    factors = calibration.factors(*state, smooth_width(estimator.time), estimator.keeps_diagonal)
    place = list(calibration.run.pseudos).index(name)
    value, sampling, split = (float(values[place]) for values in (factors.values, factors.sampling, factors.split))
    return SpeciesFactor(value, sampling, split, calibration.transfer_error(*state, vacuum))
