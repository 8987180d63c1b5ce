"""Runs pw.x on displacement patterns until the calibration factor of every species is as accurate as requested.

This is the command `aiida-friction calibrate`. Each pattern displaces all atoms at once, and costs one self-consistent
(scf) run. Every finished pattern is stored, so that an interrupted calibration can be continued. The equations are in
`patterns.py` and `physics/calibration.py`.
"""

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.forces.calibration import Calibration
from aiida_friction.forces.displaced_runs import INPUT_NAME, ScfRunner, finished_run
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.patterns import PatternForces, random_pattern, threshold_Ry, unfit_as_reference
from aiida_friction.forces.pseudo_atom import require_rebuildable
from aiida_friction.io.calibrations import CalibrationStore, Pattern
from aiida_friction.io.espresso.pw_input import PwInput
from aiida_friction.io.espresso.save_folder import read_save_folder
from aiida_friction.physics.bands import estimate_bands
from aiida_friction.physics.calibration import Factors
from aiida_friction.physics.kpoints import mesh_for_supercell, quarter_shifted
from aiida_friction.problem import Problem, pose_problem
from aiida_friction.settings import CalibrationSettings, Settings

_SUPERCELL = 9 / units.BOHR_ANGSTROM
_NO_MEMORY_LIMIT_MB = 1e9


@dataclass(frozen=True)
class CalibrationSummary:
    """The factor of each species at the run's T_e, with its relative error."""

    factors: dict[str, float]
    errors: dict[str, float]
    patterns: int
    converged: bool


def calibrate(
    pw_input: str | Path,
    pw_command: str,
    settings: CalibrationSettings | None = None,
    calibration: str | Path | None = None,
    report: Callable[[str], None] = lambda _: None,
) -> CalibrationSummary:
    """Add patterns to the calibration of the finished run of `pw_input` until each factor meets the tolerance."""
    settings, template = settings or CalibrationSettings(), PwInput.read(Path(pw_input))
    run = read_save_folder(template.save_folder)
    if not run.temperature:
        raise FrictionError(
            "the run has no Fermi-Dirac smearing, so the T_e of its screening is undefined: rerun pw.x with smearing "
            "= 'fd'"
        )
    problem = pose_problem(run, Settings())
    require_rebuildable(run)
    template.require_describes(run, any_kpoints=True)
    store = CalibrationStore(run, Path(calibration) if calibration else None)
    patterns = store.read()
    _require_same_step(store, patterns, settings.step_bohr)
    store.folder.mkdir(parents=True, exist_ok=True)
    sampler = _Sampler(problem, ScfRunner(template, run, pw_command), settings.step_bohr, store.folder, report)
    while True:
        factors = _factors(problem, patterns) if patterns else None
        converged = factors is not None and bool(factors.errors.max() <= settings.sampling_tolerance)
        if factors is not None and (converged or len(patterns) >= settings.max_patterns):
            break
        index = min(set(range(len(patterns) + 1)) - set(patterns))
        # In a mixture, later patterns mainly displace the species whose factor has the largest error.
        worst = None if factors is None else list(run.pseudos)[int(factors.errors.argmax())]
        patterns[index] = sampler.pattern(index, worst)
        store.write(index, patterns[index])
    sampler.clean()
    return CalibrationSummary(
        factors=dict(zip(run.pseudos, factors.values.tolist(), strict=True)),
        errors=dict(zip(run.pseudos, factors.errors.tolist(), strict=True)),
        patterns=len(patterns),
        converged=converged,
    )


def _factors(problem: Problem, patterns: dict[int, Pattern]) -> Factors:
    variant = problem.variants[0]
    return Calibration(problem.run, list(patterns.values())).factors(variant.potential, variant.temperature)


def _require_same_step(store: CalibrationStore, patterns: dict[int, Pattern], step: float) -> None:
    for pattern in patterns.values():
        earlier = float(np.abs(pattern.displacements).max())
        if not np.isclose(earlier, step, rtol=1e-3):
            raise FrictionError(
                f"{store.root} has patterns of another step: pass --step {earlier:.4g}bohr, or another --calibration"
            )


class _Sampler:
    """Computes patterns relative to the saved run, or to a new undisplaced scf if that run is unsuitable."""

    def __init__(
        self, problem: Problem, parent: ScfRunner, step: float, folder: Path, report: Callable[[str], None]
    ) -> None:
        self._problem, self._parent, self._step, self._report = problem, parent, step, report
        self._threshold = threshold_Ry(len(problem.run.species), step)
        self._reference_work, self._pattern_work = folder / "work-reference", folder / "work-pattern"

    @cached_property
    def _runner(self) -> ScfRunner:
        run = self._problem.run
        reason = unfit_as_reference(run, self._step)
        if reason is None:
            return self._parent
        reference = finished_run(self._reference_work)
        if reference is None or unfit_as_reference(reference, self._step):
            self._report(
                f"running an undisplaced scf first: the saved run is unsuitable as the reference, since {reason}"
            )
            kpoints = quarter_shifted(mesh_for_supercell(run.cell, _SUPERCELL))
            reference = self._parent.resampled(kpoints, self._scf_bands(), self._threshold, self._reference_work)
        return ScfRunner(PwInput.read(self._reference_work / INPUT_NAME), reference, self._parent.pw_command)

    @cached_property
    def _forces(self) -> PatternForces:
        return PatternForces(self._runner.run, MemoryBudget(_NO_MEMORY_LIMIT_MB))

    def _scf_bands(self) -> int:
        run, variant = self._problem.run, self._problem.variants[0]
        # The majority spin determines the number of bands.
        most_filled_bands = int((run.eigenvalues < variant.potential).sum(axis=1).max())
        electrons = max(run.electrons, 2 * most_filled_bands)
        return min(estimate_bands(electrons, run.volume, variant.temperature, "scf"), run.eigenvalues.shape[1])

    def pattern(self, index: int, leading_species: str | None) -> Pattern:
        # The pseudo-atoms are built first, so that an unsuitable run is rejected before pw.x displaces anything.
        run, forces = self._problem.run, self._forces
        self._report(f"displacing all atoms in pattern {index + 1}")
        leading = None if leading_species is None else np.array(run.species) == leading_species
        displacements = random_pattern(run.positions, self._problem.masses, index, self._step, leading)
        return forces.of(self._runner.displaced(run.positions + displacements, self._threshold, self._pattern_work))

    def clean(self) -> None:
        for work in (self._reference_work, self._pattern_work):
            shutil.rmtree(work, ignore_errors=True)
