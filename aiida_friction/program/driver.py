"""Runs the friction program from a pw.x save folder to the report.

    Γ_a = ∫₀^{t*} g_a(t) dt,    Γ = (1/N) Σ_a Γ_a,    G_ei = 3 n_i k_B Γ

Here g_a is the autocorrelation function of the screened force on ion a, and t* the time at which its integral has
reached a plateau. The cell has N ions at the number density n_i. These are Eqs. (38) and (36) of Simoni and Daligault
for one configuration of the ions, and the electron-ion coupling of their Eq. (1). As in their work, the dynamical
exchange-correlation term, Eq. (13), is neglected.

The driver checks the run, chooses the force model, sums over the transitions and applies any calibration. It then
collects the results with their errors and warnings.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from aiida_friction import units
from aiida_friction.forces.choice import force_model, require_treatable, screening_groups, with_default_screening
from aiida_friction.forces.memory import MemoryBudget
from aiida_friction.forces.model import ForceModel
from aiida_friction.io.espresso.save_folder import XML_NAME, read_save_folder
from aiida_friction.io.results import FrictionReport, Record
from aiida_friction.physics.plateau import SEARCH_TIMES
from aiida_friction.physics.spectrum import FrequencyGrid
from aiida_friction.problem import Problem, pose_problem
from aiida_friction.program.estimates.tensor import TensorSums, tensor_bytes, tensor_record
from aiida_friction.program.execution.blocks import Block
from aiida_friction.program.execution.parallel import Ranks
from aiida_friction.program.execution.streaming import Stream
from aiida_friction.program.kubo_pass import KuboPass
from aiida_friction.program.notices import result_notices, run_notices
from aiida_friction.program.records import result_records, system_record
from aiida_friction.program.sums.symmetry import Unfolding
from aiida_friction.settings import CALIBRATED, Settings

if TYPE_CHECKING:
    from aiida_friction.forces.calibration import Calibration
    from aiida_friction.program.estimates.calibrated import Correction


def compute_friction(
    save_dir: str | Path,
    settings: Settings | None = None,
    *,
    displaced: str | Path | None = None,
    calibration: str | Path | None = None,
    calibration_runs: Sequence[str | Path] = (),
    threads: int | None = None,
    checkpoint: str | Path | None = None,
    progress: bool = False,
    communicator: object = None,
) -> FrictionReport:
    """Return the friction of a pw.x run, or raise `FrictionError`.

    The arguments are those of `aiida-friction compute`. With an mpi4py `communicator`, all its ranks call this
    function, share the work and get the report.
    """
    settings, ranks = settings or Settings(), Ranks(communicator)
    # Each thread works on a block of its own, which scales better than threads inside BLAS.
    with threadpool_limits(1):
        with ranks.together():
            run = read_save_folder(save_dir)
            whole = pose_problem(run, settings)
            settings = with_default_screening(run.pseudos.values(), settings)
            require_treatable(run.pseudos.values(), settings)
        job = _Job(ranks, threads or ranks.default_threads(), _path(displaced), _path(checkpoint), progress)
        if CALIBRATED in settings.screening:
            from aiida_friction.program.estimates.calibrated import load_calibration

            runs, budget = [Path(folder) for folder in calibration_runs], MemoryBudget(settings.max_memory_MB)
            job = replace(job, calibration=load_calibration(run, _path(calibration), runs, budget, ranks))
        system, results = Record(), []
        for group in screening_groups(run.pseudos.values(), settings):
            described, records = _compute(whole.with_settings(replace(settings, screening=group)), job)
            system.update(described)
            results += records
    results.sort(key=lambda result: settings.screening.index(result.values["screening"]))
    warnings = dict.fromkeys(warning for result in results for warning in result.values["warnings"])
    return FrictionReport(system, results, list(warnings), settings.to_dict())


@dataclass(frozen=True)
class _Job:
    """The resources and files that all passes over the transitions share."""

    ranks: Ranks
    threads: int
    displaced: Path | None
    checkpoint: Path | None
    progress: bool
    calibration: "Calibration | None" = None

    def stream(self, model: ForceModel, blocks: list[Block], threads: int) -> Stream:
        identity = _identity(model) if self.checkpoint else ""
        return Stream(blocks, self.ranks, threads, identity, self.checkpoint, self.progress)


def _path(path: str | Path | None) -> Path | None:
    return Path(path) if path else None


def _compute(problem: Problem, job: _Job) -> tuple[Record, list[Record]]:
    """Return the description of the system, and the results of the screenings that share one force model."""
    settings = problem.settings
    with job.ranks.together():
        budget = MemoryBudget(settings.max_memory_MB)
        unfolding = Unfolding(problem) if problem.run.reduced_by_symmetry else None
        model = force_model(unfolding.closed if unfolding else problem, budget, job.displaced)
        grid = _frequency_grid(problem)
        if not unfolding:
            # The model may have narrowed the problem to the atoms whose force it has.
            problem = model.problem
        kubo = KuboPass(problem, model, grid, budget, unfolding)
    estimates = kubo.run(job.ranks, job.threads, partial(job.stream, model))
    sums, stream = kubo.sums, kubo.stream
    corrections: dict[int, Correction] = {}
    if job.calibration and CALIBRATED in settings.screening:
        from aiida_friction.program.estimates.calibrated import apply_calibration

        estimates, corrections = apply_calibration(problem, job.calibration, sums, estimates, kubo.estimate)
    results = result_records(problem, grid, sums, estimates)
    for index, correction in corrections.items():
        correction.describe(results[index])
    if tensor_bytes(problem):
        tensors = stream.total(TensorSums(model, estimates))[0]["tensor"]
        tensors = unfolding.tensors(tensors) if unfolding else tensors
        for index, correction in corrections.items():
            correction.scale_tensors(tensors[index])
        for result, tensor, estimate in zip(results, tensors, estimates, strict=True):
            result.update(tensor_record(problem, tensor, estimate))

    system = system_record(problem)
    system.update(model.describe())
    if settings.diagnostics or problem.settings.wants_sum_rules:
        system.update(_ground_state(model))
    system.values.update(blocks=len(stream.blocks), resumed_blocks=kubo.resumed)
    common = [*run_notices(problem), *model.notices()]
    for variant, estimate, result in zip(problem.variants, estimates, results, strict=True):
        notices = [*common, *result_notices(problem, variant, estimate, result)]
        result.values["flags"] = list(dict.fromkeys(notice.flag for notice in notices))
        result.values["warnings"] = [notice.message for notice in notices]
    return system, results


def _ground_state(model: ForceModel) -> Record:
    from aiida_friction.program import ground_state  # slow to import, and seldom asked for

    problem = model.problem
    record = ground_state.radial_densities(model) if problem.settings.diagnostics else Record()
    if problem.settings.wants_sum_rules:
        laplacian = ground_state.density_laplacian(problem.run)
        scale = 3 * problem.masses.sum() * units.ATOMIC_TIME_FS**2
        record.values["density_total_force_g0_per_fs2"] = None if laplacian is None else float(laplacian / scale)
    return record


def _frequency_grid(problem: Problem) -> FrequencyGrid:
    settings = problem.settings
    # The factors keep the interpolation error of each estimator below 10⁻⁶.
    times_fs = (settings.t_max_fs, 5 * (settings.t_star_fs or 0), 10 * (settings.damping_fs or 0))
    longest = max(SEARCH_TIMES[-1], *(time / units.ATOMIC_TIME_FS for time in times_fs))
    if settings.broadening_eV:
        longest = max(longest, 5 * units.HARTREE_EV / settings.broadening_eV)
    return FrequencyGrid.covering(float(np.ptp(problem.eigenvalues, axis=1).max()), float(longest))


def _identity(model: ForceModel) -> str:
    """Return a digest of everything that the sums depend on. The XML file holds the eigenvalues and the run's time."""
    run = model.problem.run
    digest = hashlib.sha256()
    for path in (run.path / XML_NAME, *map(run.pseudo_path, run.pseudos)):
        digest.update(path.read_bytes())
    return f"{digest.hexdigest()} {replace(model.problem.settings, max_memory_MB=1)} {model.identity()}"
