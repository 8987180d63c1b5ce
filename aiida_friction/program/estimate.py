"""Γ and its uncertainty for one screening and temperature."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from aiida_friction.forces.problem import Problem
from aiida_friction.physics.estimators import Kernel, damped_kernel, integral_kernel, smooth_kernel, window_kernel
from aiida_friction.physics.finite_size import heisenberg_time
from aiida_friction.physics.plateau import SEARCH_TIMES, WINDOW_CENTRES, Plateau, find_plateau, find_smooth_plateau
from aiida_friction.physics.spectrum import FrequencyGrid
from aiida_friction.program.checkpoint import Sums
from aiida_friction.settings import Settings
from aiida_friction.units import ATOMIC_TIME_FS

# The terms n = m count fully or half, and k-points lie in between; half of them is left as uncertain.
_CORRECTION_ERROR = 0.5


@dataclass(frozen=True)
class Estimator:
    """A kernel, whether the terms n = m count, and the time that stands for it."""

    name: str
    kernel: Kernel
    keeps_diagonal: bool
    time: float

    def row(self, grid: FrequencyGrid) -> np.ndarray:
        """Return the vector that turns a spectrum of `TransitionSums` into friction."""
        values = self.kernel(grid.frequencies)
        return np.append(values, values[0] * self.keeps_diagonal)


@dataclass(frozen=True)
class Estimate:
    """Γ of one variant. `errors` are independent parts of its standard uncertainty."""

    estimator: Estimator
    plateau: Plateau
    per_atom: np.ndarray
    friction: float
    errors: dict[str, float]
    heisenberg_time: float

    @property
    def error(self) -> float:
        return float(np.linalg.norm(list(self.errors.values())))


def estimate_all(problem: Problem, grid: FrequencyGrid, sums: Sums) -> list[Estimate]:
    """Return the estimate of each variant."""
    run, smooth = problem.run, _is_smooth(problem.settings)
    means = sums["atoms"] @ problem.atom_weights
    corrected = corrected_integrals(grid, means, smooth_kernel if smooth else integral_kernel)
    estimates = []
    for index, variant in enumerate(problem.variants):
        discrete = heisenberg_time(problem.eigenvalues, run.weights, variant.potential, variant.temperature)
        shell_errors = partial(problem.shell_error, variant)
        times = SEARCH_TIMES if smooth else WINDOW_CENTRES
        # The terms n = m make up about 2t/t_H of the integral.
        correction_errors = _CORRECTION_ERROR * 2 * times / max(discrete, 1e-9)
        size_errors = np.hypot(correction_errors, shell_errors(times))
        if smooth:
            plateau = find_smooth_plateau(corrected[:, index], max(discrete, 1e-9), size_errors)
            estimator = best = Estimator("gaussian", smooth_kernel(plateau.first), True, plateau.first)
        else:
            plateau = find_plateau(corrected[:, index], float(means[:, index].sum()), size_errors)
            estimator, best = _estimator(problem, plateau), _on_plateau(plateau)
        per_atom = estimator.row(grid) @ sums["atoms"][:, index]
        friction = float(per_atom @ problem.atom_weights)
        correction = float(means[-1, index] * estimator.time)
        # An estimator that the user chose may sit off the plateau.
        offset = friction + correction * (not estimator.keeps_diagonal) - float(best.row(grid) @ means[:, index])
        errors = {
            "plateau": float(np.hypot(plateau.variation, offset)),
            "kpoints": abs(friction) * float(shell_errors(np.array(estimator.time))),
            "finite_size": correction * (_CORRECTION_ERROR if estimator.keeps_diagonal else 1),
            "atoms": _atom_error(problem, per_atom),
        }
        estimates.append(Estimate(estimator, plateau, per_atom, friction, errors, discrete))
    return estimates


def corrected_integrals(grid: FrequencyGrid, means: np.ndarray, kernel: Callable[[float], Kernel]) -> np.ndarray:
    """Return the integrals (time, variant) at `SEARCH_TIMES`, with the terms n = m."""
    off_diagonal = np.array([kernel(time)(grid.frequencies) @ means[:-1] for time in SEARCH_TIMES])
    return off_diagonal + np.outer(SEARCH_TIMES, means[-1])


def _is_smooth(settings: Settings) -> bool:
    return settings.estimator in (None, "gaussian") and not (settings.t_star_fs or settings.damping_fs)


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


def _atom_error(problem: Problem, per_atom: np.ndarray) -> float:
    """Return the standard error from sampling the atoms of each species without replacement."""
    species = np.array(problem.run.species)
    variance = 0.0
    for name in set(species[problem.atoms]):
        chosen = species[problem.atoms] == name
        values = per_atom[chosen]
        # One atom shows no spread; liquids have 10 to 25 %.
        spread = values.std(ddof=1) if len(values) > 1 else 0.25 * values[0]
        unsampled = 1 - len(values) / (species == name).sum()
        variance += (problem.atom_weights[chosen].sum() * spread) ** 2 * unsampled / len(values)
    return float(np.sqrt(variance))
