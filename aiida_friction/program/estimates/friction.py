"""The friction rate Γ and its uncertainty, for one screening model at one electron temperature.

    Γ_a = F Σ_ω K(ω; t*) s_a(ω) + Γ^distant

Here s_a is the Kubo spectrum of atom a, and K the kernel of the estimator with the integration time t*. The sum is the
time integral of Eq. (38) of Simoni and Daligault, whose limit is approximated by its value on a plateau. The k-point
factor F and the distant collisions are those of `corrections.py`. These corrections, the Gaussian kernel and the
diagonal terms n = m are our own additions. The estimator `paper` has none of them.

Each species has its own t*, since the force on an ion with a d shell stays correlated much longer than that on a simple
ion beside it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aiida_friction.physics import error_model
from aiida_friction.physics.band_gap import time_resolving_gap
from aiida_friction.physics.estimators import Kernel, damped_kernel, integral_kernel, smooth_kernel, window_kernel
from aiida_friction.physics.finite_size import COUNTING_TEMPERATURE, heisenberg_time, is_plasma
from aiida_friction.physics.plateau import (
    D_BAND_TIME,
    SEARCH_TIMES,
    WINDOW_CENTRES,
    Plateau,
    find_plateau,
    smooth_plateau,
    smooth_time_index,
)
from aiida_friction.physics.spectrum import FrequencyGrid
from aiida_friction.physics.trajectory import bragg_strength
from aiida_friction.problem import Problem, Variant
from aiida_friction.program.estimates.corrections import CellCorrection, CellErrors
from aiida_friction.program.estimates.kpoint_correction import SampledLevels
from aiida_friction.program.execution.checkpoint import Sums
from aiida_friction.units import ATOMIC_TIME_FS

# The species share their eigenvalues and k-points, so their errors add linearly. Only these parts come from independent
# samples, and add in quadrature.
_INDEPENDENT_PARTS = ("atoms", "calibration")


@dataclass(frozen=True)
class Estimator:
    """A kernel, whether the diagonal terms n = m are included, and the equivalent integration time t*."""

    name: str
    kernel: Kernel
    keeps_diagonal: bool
    time: float

    def row(self, grid: FrequencyGrid) -> np.ndarray:
        """Return the vector that turns a spectrum of `TransitionSums` into friction."""
        values = self.kernel(grid.frequencies)
        return np.append(values, values[0] * self.keeps_diagonal)


@dataclass(frozen=True)
class SpeciesEstimate:
    """Γ of one species. `errors` are the independent parts of its standard uncertainty.

    Each of `per_atom` is the cell's own Γ_a times `kpoint_factor`, plus `distant`. `smooth_integral` is the same for
    the mean over the species at all of `SEARCH_TIMES`.
    """

    #: The indices of the species' atoms among the chosen ones, and its weight in the mean over species.
    members: np.ndarray
    share: float
    estimator: Estimator
    plateau: Plateau
    per_atom: np.ndarray
    uncorrected: float
    kpoint_factor: float
    distant: float
    smooth_integral: np.ndarray
    errors: dict[str, float]
    #: The statistical share of the error `kpoints`, and the change of Γ on leaving out each group of k-points.
    kpoint_sampling: float
    kpoint_deviations: np.ndarray

    @property
    def friction(self) -> float:
        return float(self.per_atom.mean())


@dataclass(frozen=True)
class Estimate:
    """Γ of one variant: the mean over its species, each weighted by its number of atoms."""

    species: dict[str, SpeciesEstimate]
    heisenberg_time: float
    levels: SampledLevels

    def mean(self, name: str) -> np.ndarray:
        """Return the mean over species of one of their attributes."""
        return np.sum([item.share * getattr(item, name) for item in self.species.values()], axis=0)

    def of_atoms(self, name: str) -> np.ndarray:
        """Return an attribute of the species for each chosen atom."""
        values = np.empty(sum(len(item.members) for item in self.species.values()))
        for item in self.species.values():
            values[item.members] = getattr(item, name)
        return values

    @property
    def friction(self) -> float:
        return float(self.mean("friction"))

    @property
    def main_species(self) -> SpeciesEstimate:
        """The species that contributes most to G_ei. Its t* is reported as that of the result."""
        return max(self.species.values(), key=lambda item: item.share * item.friction)

    @cached_property
    def errors(self) -> dict[str, float]:
        """The independent parts of the standard uncertainty of the mean."""
        errors = {}
        for name in self.main_species.errors:
            terms = [item.share * item.errors[name] for item in self.species.values()]
            errors[name] = float(np.linalg.norm(terms) if name in _INDEPENDENT_PARTS else sum(terms))
        return errors


def estimate_variant(problem: Problem, grid: FrequencyGrid, sums: Sums, cell: CellErrors, index: int) -> Estimate:
    """Return the estimate of one variant. Only the default estimator is corrected; the others get a larger error."""
    variant, correction = problem.variants[index], cell.of(index, sums)
    counting_temperature = max(variant.temperature, COUNTING_TEMPERATURE)
    discreteness_time = heisenberg_time(
        problem.eigenvalues, problem.run.weights, variant.potential, counting_temperature
    )
    reader = _SpectrumReader(problem, variant, grid, cell.windows, correction, max(discreteness_time, 1e-9))
    species = {
        name: reader.estimate(name, sums["atoms"][:, index, members], sums["noise"][:, index, place])
        for place, (name, members) in enumerate(problem.members.items())
    }
    return Estimate(species, reader.heisenberg_time, correction.levels)


@dataclass(frozen=True)
class _SpectrumReader:
    """Turns the spectra of one variant into the Γ of each species."""

    problem: Problem
    variant: Variant
    grid: FrequencyGrid
    windows: np.ndarray
    correction: CellCorrection
    heisenberg_time: float

    def estimate(self, name: str, spectra: np.ndarray, noise: np.ndarray) -> SpeciesEstimate:
        """Return the estimate from the spectra (ω, atom) of a species, and the variance of their mean."""
        problem, grid, correction = self.problem, self.grid, self.correction.species[name]
        mean, kpoints = spectra.mean(axis=1), correction.kpoints
        cell_integral = self.windows @ mean[:-1] + SEARCH_TIMES * mean[-1]
        smooth_integral = cell_integral * kpoints.factors + correction.distant
        is_corrected = problem.settings.has_default_estimator
        if is_corrected:
            plateau = self._smooth_plateau(name, smooth_integral, mean[-1])
            estimator = best = Estimator("gaussian", smooth_kernel(plateau.first), True, plateau.first)
        else:
            plateau = self._sharp_plateau(mean)
            estimator, best = _estimator(problem, plateau), _on_plateau(plateau)

        nearest = _nearest_time(estimator.time)
        factor, distant = (kpoints.factors[nearest], correction.distant[nearest]) if is_corrected else (1.0, 0.0)
        uncorrected = estimator.row(grid) @ spectra
        if is_corrected:
            # The window is positive, but where a gap leaves no transition in it, rounding decides the sign.
            uncorrected = np.maximum(uncorrected, 0)
        per_atom = factor * uncorrected + distant
        size = abs(float(per_atom.mean()))
        diagonal = float(factor * mean[-1] * estimator.time)
        # An estimator that the user chose may sit off the plateau.
        offset = float((estimator.row(grid) - best.row(grid)) @ mean)
        if not estimator.keeps_diagonal:
            offset += diagonal
        kpoint_error, distant_error = kpoints.errors[nearest], correction.distant_errors[nearest]
        if not is_corrected:
            known = np.hypot(kpoint_error, kpoints.factors[nearest] - 1)
            kpoint_error = max(known, float(problem.shell_error(self.variant, np.array(estimator.time))))
            distant_error = abs(correction.distant[nearest])
        if self.correction.levels.is_insulator:
            # The number of carriers depends exponentially on the band edges, which lie between the k-points.
            kpoint_error = max(kpoint_error, 1.0)
        uncertain_share = float(self._uncertain_shares_of_diagonal[nearest])
        if not estimator.keeps_diagonal:
            # Diagonal terms that are left out count fully as an error.
            uncertain_share = max(uncertain_share, 1.0)
        errors = {
            "plateau": float(np.hypot(plateau.variation, offset)),
            "kpoints": size * float(kpoint_error),
            "finite_size": diagonal * uncertain_share,
            "distant_collisions": float(distant_error),
            "cutoff": size * self.correction.cutoff_error,
            "atoms": _atom_error(per_atom, problem.run.species.count(name)),
            "sampled_pairs": float(factor * np.sqrt(estimator.kernel(grid.frequencies) ** 2 @ noise)),
        }
        return SpeciesEstimate(
            members=problem.members[name],
            share=float(problem.atom_weights[problem.members[name]].sum()),
            estimator=estimator,
            plateau=plateau,
            per_atom=per_atom,
            uncorrected=float(uncorrected.mean()),
            kpoint_factor=float(factor),
            distant=float(distant),
            smooth_integral=smooth_integral,
            errors=errors,
            kpoint_sampling=size * float(kpoints.statistical[nearest]),
            kpoint_deviations=size * kpoints.deviations[nearest],
        )

    @cached_property
    def _uncertain_shares_of_diagonal(self) -> np.ndarray:
        """The finite-size error as a fraction of the diagonal terms n = m, at `SEARCH_TIMES`."""
        run, of_liquid = self.problem.run, error_model.DIAGONAL_SHARE_OF_LIQUID
        if is_plasma(self.problem.free_fermi_energy, self.variant.temperature):
            return np.full(len(SEARCH_TIMES), of_liquid)
        order = bragg_strength(run.positions[None], run.cell)
        share = np.interp(order, error_model.BRAGG_STRENGTHS, (of_liquid, error_model.DIAGONAL_SHARE_OF_CRYSTAL))
        late_time_reduction = np.minimum(error_model.LATEST_TIME_OF_CRYSTAL_SHARE / SEARCH_TIMES, 1)
        return np.maximum(share * late_time_reduction, of_liquid)

    def _smooth_plateau(self, name: str, integral: np.ndarray, diagonal: float) -> Plateau:
        levels, kpoints = self.correction.levels, self.correction.species[name].kpoints
        if levels.is_insulator:
            time = float(SEARCH_TIMES[_nearest_time(time_resolving_gap(levels.gap, self.variant.temperature))])
            return Plateau(time, 2 * time, variation=0.0, found=True)
        diagonal_shares = SEARCH_TIMES * diagonal * kpoints.factors / np.maximum(integral, 1e-100)
        has_d_band = self.problem.is_d_metal(name) or self.problem.feels_d_band(self.variant)
        best = smooth_time_index(integral, diagonal_shares, kpoints.statistical, D_BAND_TIME if has_d_band else 0.0)
        size_errors = np.hypot(self._uncertain_shares_of_diagonal * diagonal_shares, kpoints.errors)
        return smooth_plateau(integral, best, self.heisenberg_time, size_errors)

    def _sharp_plateau(self, mean: np.ndarray) -> Plateau:
        """Return the flattest window of the running integral, with the diagonal terms n = m included."""
        off_diagonal = np.array([integral_kernel(time)(self.grid.frequencies) @ mean[:-1] for time in SEARCH_TIMES])
        integral = off_diagonal + SEARCH_TIMES * mean[-1]
        return find_plateau(integral, float(mean.sum()), WINDOW_CENTRES / self.heisenberg_time)


def _nearest_time(time: float) -> int:
    return int(np.abs(np.log(SEARCH_TIMES / time)).argmin())


def _on_plateau(plateau: Plateau) -> Estimator:
    return Estimator("plateau", window_kernel(plateau.first, plateau.last), True, plateau.centre)


def _estimator(problem: Problem, plateau: Plateau) -> Estimator:
    settings = problem.settings
    if settings.damping_fs:
        time = settings.damping_fs / ATOMIC_TIME_FS
        return Estimator("damped", damped_kernel(time), False, time)
    if settings.t_star_fs or settings.estimator == "paper":
        time = settings.t_star_fs / ATOMIC_TIME_FS if settings.t_star_fs else plateau.centre
        return Estimator("paper", integral_kernel(time), False, time)
    return _on_plateau(plateau)


def _atom_error(per_atom: np.ndarray, count: int) -> float:
    """Return the standard error from sampling these among a species' `count` atoms, without replacement."""
    spread = per_atom.std(ddof=1) if len(per_atom) > 1 else error_model.ATOM_SPREAD * abs(per_atom[0])
    return float(spread * np.sqrt((1 - len(per_atom) / count) / len(per_atom)))
