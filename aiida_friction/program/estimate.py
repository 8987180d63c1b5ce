"""Γ and its uncertainty for one screening and temperature."""

from dataclasses import dataclass

import numpy as np

from aiida_friction.physics.electron_gas import transition_weights
from aiida_friction.physics.estimators import Kernel, damped_kernel, integral_kernel, window_kernel
from aiida_friction.physics.plateau import SEARCH_TIMES, Plateau, find_plateau
from aiida_friction.physics.spectrum import FrequencyGrid
from aiida_friction.program.checkpoint import Sums
from aiida_friction.program.problem import Problem, Variant
from aiida_friction.program.transition_sums import kpoint_groups
from aiida_friction.units import ATOMIC_TIME_FS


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
    means = sums["groups"].sum(axis=2)
    off_diagonal = np.array([integral_kernel(time)(grid.frequencies) @ means[:-1] for time in SEARCH_TIMES])
    corrected = off_diagonal + np.outer(SEARCH_TIMES, means[-1])
    estimates = []
    for index, variant in enumerate(problem.variants):
        heisenberg_time = _heisenberg_time(problem, variant)
        plateau = find_plateau(corrected[:, index], heisenberg_time)
        estimator = _estimator(problem, plateau)
        row = estimator.row(grid)
        per_atom = row @ sums["atoms"][:, index]
        friction = float(per_atom @ problem.atom_weights)
        errors = {
            "plateau": plateau.variation,
            "kpoints": _kpoint_error(problem, row @ sums["groups"][:, index]),
            "finite_size": float(means[-1, index] * estimator.time),
            "atoms": _atom_error(problem, per_atom),
        }
        estimates.append(Estimate(estimator, plateau, per_atom, friction, errors, heisenberg_time))
    return estimates


def _estimator(problem: Problem, plateau: Plateau) -> Estimator:
    settings = problem.settings
    if settings.damping_fs:
        time = settings.damping_fs / ATOMIC_TIME_FS
        return Estimator("damped", damped_kernel(time), False, time)
    if settings.t_star_fs or settings.estimator == "paper":
        time = settings.t_star_fs / ATOMIC_TIME_FS if settings.t_star_fs else plateau.centre
        return Estimator("paper", integral_kernel(time), False, time)
    return Estimator("plateau", window_kernel(plateau.first, plateau.last), True, plateau.centre)


def _heisenberg_time(problem: Problem, variant: Variant) -> float:
    """Return 2π over the spacing of the levels that take part, the time at which a cell shows its discreteness."""
    energies = problem.eigenvalues
    slopes = transition_weights(energies, energies, variant.potential, variant.temperature)
    return float(np.pi * problem.run.weights @ slopes.sum(axis=1))


def _kpoint_error(problem: Problem, contributions: np.ndarray) -> float:
    shares = np.bincount(kpoint_groups(problem), problem.run.weights / 2)
    if len(shares) < 2:
        return 0.0
    deviations = contributions - shares * contributions.sum()
    return float(np.sqrt(deviations @ deviations * len(shares) / (len(shares) - 1)))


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
