"""Estimates of the time, memory and disk space of a case's jobs, on a core as in docs/validation/performance.md."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from aiida import orm

from aiida_friction import units
from aiida_friction.calculations.structures import mesh_size
from aiida_friction.io.pseudopotentials.projectors import read_projectors
from aiida_friction.io.pseudopotentials.upf import Pseudopotential
from aiida_friction.settings import SELF_CONSISTENT, Settings
from aiida_friction.workflows import pw_inputs
from aiida_friction.workflows.calculator_plan import runs_in_jobs, step_seconds
from aiida_friction.workflows.case_inputs import example_structure, md_inputs, needs_md
from aiida_friction.workflows.md_plan import PW, MdParameters, stages_of
from aiida_friction.workflows.snapshot_inputs import (
    all_settings,
    friction_temperatures_eV,
    pattern_count,
    scf_bands_without_nscf,
    wants_cooler_scf,
)

# Seconds to find the states of one k-point from scratch, for each unit of: Fourier transforms, products of states with
# states and projectors, and the diagonalisation in their subspace. A fit to pw.x 6.7 with OpenBLAS.
_SOLUTION_SECONDS = np.array([6.7e-7, 1.35e-8, 8.8e-8])
# What an scf and a step of the dynamics cost in such solutions, as in Al, Cu and Fe, whose charge sloshes.
_SOLUTIONS_WHEN_COLD = {"simple": (2.4, 0.5), "full shells": (3.6, 1.4), "open shell": (5.0, 6.0)}
# Hot electrons hardly screen.
_SOLUTIONS_WHEN_HOT = (1.1, 0.22)
_PATTERN_OVER_SCF = 0.85
# AiiDA's work for a job, with the start of its program.
_JOB_SECONDS = 3.0
_DISPLACED_ATOMS = 4


@dataclass(frozen=True)
class Job:
    """`count` jobs of one step, and what each takes. A stage that runs in the work chain itself has the count 0."""

    step: str
    count: int
    core_seconds: float
    detail: str = ""
    bands: int = 0
    kpoints: int = 0
    cutoff_Ry: float = 0
    #: The plane waves that there are, over those that the diagonalisation needs.
    room_for_bands: float = math.inf
    memory_GB: float = 0
    disk_GB: float = 0

    @property
    def total_seconds(self) -> float:
        return max(self.count, 1) * self.core_seconds


@dataclass(frozen=True)
class Run:
    """The dimensions of a pw.x run."""

    bands: int
    kpoints: int
    spins: int
    cutoff_Ry: float
    plane_waves: float
    density_waves: float
    projectors: int
    waves_for_each_band: int
    scf_solutions: float
    md_step_solutions: float

    @property
    def solution_seconds(self) -> float:
        bands, waves = self.bands, self.plane_waves
        work = (bands * waves * math.log2(waves + 2), bands * waves * (bands + self.projectors / 2), bands**3)
        return float(_SOLUTION_SECONDS @ np.array(work, float)) * self.kpoints * self.spins

    def job(self, step: str, count: int, solutions: float, detail: str = "") -> Job:
        states = 16 * self.plane_waves * self.bands
        # An nscf keeps the states of other k-points on disk.
        held = 1 if step == "nscf" else self.kpoints * self.spins
        memory = (7 + held) * states + 250 * self.bands**2 + 32 * self.plane_waves * self.projectors
        memory += 600 * self.density_waves * self.spins + 5e7
        seconds = solutions * self.solution_seconds + _JOB_SECONDS
        disk = states * self.kpoints * self.spins + 30 * self.density_waves * self.spins
        dimensions = (
            self.bands,
            self.kpoints,
            self.cutoff_Ry,
            self.plane_waves / (self.bands * self.waves_for_each_band),
        )
        return Job(step, count, seconds, detail, *dimensions, memory_GB=memory / 1e9, disk_GB=disk / 1e9)


def pw_run(job: Mapping[str, Any], structure: orm.StructureData, te_eV: float, purpose: Any, kpoints: int) -> Run:
    parameters = pw_inputs.job_parameters(job)
    system, electrons = parameters["SYSTEM"], parameters.get("ELECTRONS", {})
    volume = structure.get_cell_volume() / units.BOHR_ANGSTROM**3
    cutoffs = np.array([system["ecutwfc"], system.get("ecutrho", 4 * system["ecutwfc"])])
    plane_waves, density_waves = volume * cutoffs**1.5 / (6 * np.pi**2)
    channels = {name: _channel_count(pw_inputs.parsed_pseudo(node)) for name, node in job["pseudos"].items()}
    bands, valence = pw_inputs.band_count(job, structure, te_eV, purpose), pw_inputs.valence_of(job, structure)
    is_davidson = electrons.get("diagonalization", "david").startswith("dav")
    with_shells = "open shell" if valence.has_open_shell else "full shells"
    kind = with_shells if valence.bound_states else "simple"
    scf_solutions, md_step_solutions = (
        float(np.interp(bands / valence.electrons, (2, 10), cold_and_hot))
        for cold_and_hot in zip(_SOLUTIONS_WHEN_COLD[kind], _SOLUTIONS_WHEN_HOT, strict=True)
    )
    return Run(
        bands=bands,
        kpoints=kpoints,
        spins=system.get("nspin", 1),
        cutoff_Ry=system["ecutwfc"],
        plane_waves=plane_waves,
        density_waves=density_waves,
        projectors=sum(channels[name] for name in structure.get_site_kindnames()),
        waves_for_each_band=electrons.get("diago_david_ndim", 2) if is_davidson else 1,
        scf_solutions=scf_solutions,
        md_step_solutions=md_step_solutions,
    )


@cache
def _channel_count(pseudo: Pseudopotential) -> int:
    return 0 if pseudo.kind == "local" else int((2 * read_projectors(pseudo).momenta + 1).sum())


def dynamics_jobs(case: Mapping[str, Any]) -> list[Job]:
    """Return the stages of a case's dynamics."""
    if not needs_md(case):
        return []
    structure = example_structure(case)
    inputs = md_inputs(case, structure)
    parameters, jobs = MdParameters.from_node(inputs.get("parameters")), []
    run = pw_run(inputs["pw"], structure, inputs["te_eV"].value, "scf", kpoints=1)
    for stage in stages_of(inputs):
        count = math.ceil(stage.steps / (parameters.segment_steps * parameters.step_factor(stage.mover)))
        if stage.mover == PW:
            real_states = 0.5 if parameters.has_gamma_point(len(structure.sites)) else 1
            solutions = run.md_step_solutions * real_states * stage.steps / count
            jobs.append(run.job(stage.name, count, solutions, f"{stage.steps} steps"))
        else:
            seconds, detail = step_seconds(stage.mover, inputs) * stage.steps, f"{stage.steps} steps ({stage.mover})"
            if runs_in_jobs(inputs):
                jobs.append(Job(stage.name, count, seconds / count + 2 * _JOB_SECONDS, detail))
            else:
                jobs.append(Job(stage.name, 0, seconds, detail))
    return jobs


def snapshot_jobs(case: Mapping[str, Any]) -> list[Job]:
    """Return the jobs of all snapshots of a case."""
    structure, snapshot, te_eV = example_structure(case), case["snapshot"], case["te_eV"].value
    count = len(case.get("snapshots", ())) or case["snapshot_count"].value
    hottest_eV = max(friction_temperatures_eV(snapshot, te_eV))
    scf = pw_run(snapshot["scf"]["pw"], structure, te_eV, "scf", _kpoint_count(snapshot, "scf", structure))
    nscf = pw_run(snapshot["nscf"]["pw"], structure, hottest_eV, "friction", _kpoint_count(snapshot, "nscf", structure))
    if bands_without_nscf := scf_bands_without_nscf(snapshot, structure, te_eV):
        scf = replace(scf, bands=bands_without_nscf)
    jobs = [scf.job("scf", count, scf.scf_solutions)]
    if patterns := pattern_count(snapshot):
        jobs.append(scf.job("calibration", count * patterns, _PATTERN_OVER_SCF * scf.scf_solutions))
    if wants_cooler_scf(snapshot, structure, te_eV):
        jobs.append(scf.job("scf", 1, _PATTERN_OVER_SCF * scf.scf_solutions, "at a lower T_e, for the heat capacity"))
    if not bands_without_nscf:
        jobs.append(nscf.job("nscf", count, 1))
    for settings in all_settings(snapshot).values():
        jobs.append(_friction_job(settings, count, nscf, len(structure.sites), patterns * scf.solution_seconds))
    return jobs


def _friction_job(settings: Settings, count: int, nscf: Run, atoms: int, pattern_seconds: float) -> Job:
    # The named estimators and the tensor take every pair of bands.
    share = 0.15 if settings.has_default_estimator and not settings.tensor else 0.4
    seconds = share * nscf.solution_seconds + 0.15 * pattern_seconds + 2 * _JOB_SECONDS
    if SELF_CONSISTENT in settings.screening:
        displaced_runs = 6 * min(len(settings.atoms or ()) or _DISPLACED_ATOMS, atoms)
        seconds += displaced_runs * _PATTERN_OVER_SCF * nscf.scf_solutions * nscf.solution_seconds
    memory_GB = min(0.25 + nscf.job("nscf", 1, 1).memory_GB, settings.max_memory_MB / 1e3)
    return Job("friction", count, seconds, ",".join(settings.screening), memory_GB=memory_GB)


def _kpoint_count(snapshot: Mapping[str, Any], step: str, structure: orm.StructureData) -> int:
    if (kpoints := snapshot[step].get("kpoints")) is None:
        return int(mesh_size(structure, snapshot[f"{step}_supercell_angstrom"].value).prod())
    mesh = kpoints.base.attributes.get("mesh", None)
    return math.prod(mesh) if mesh else len(kpoints.get_kpoints())


def snapshot_disk_GB(jobs: list[Job]) -> float:
    """Return the disk that one snapshot holds until its result is stored."""
    return sum(job.disk_GB * job.count for job in jobs) / jobs[0].count


def core_seconds(jobs: list[Job]) -> float:
    return sum(job.total_seconds for job in jobs)
