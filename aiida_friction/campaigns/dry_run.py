"""The dry run: the jobs that a sweep or a study would run, and their estimated cost."""

from collections.abc import Mapping
from typing import Any

from tabulate import tabulate

from aiida_friction.calculations.trajectories import STAGES
from aiida_friction.campaigns.dynamics_choice import cheaper_choices, with_calculator
from aiida_friction.dynamics.calculators import EAM
from aiida_friction.workflows import basics, reuse
from aiida_friction.workflows.case_inputs import Inputs, example_structure, md_inputs
from aiida_friction.workflows.md import MdWorkChain
from aiida_friction.workflows.planning import cost
from aiida_friction.workflows.planning.feasibility import core_warnings
from aiida_friction.workflows.planning.refinement import budget_seconds
from aiida_friction.workflows.study import md_key

_CRYSTAL_ADVICE = (
    "An ordered crystal needs no molecular dynamics: --phase crystal computes it from its primitive cell, with a "
    "smaller uncertainty and usually in minutes."
)
_HEADERS = [
    "run",
    "atoms",
    "step",
    "jobs",
    "cutoff (Ry)",
    "bands",
    "k-points",
    "memory (GB)",
    "disk (GB)",
    "core hours",
    "",
]


def planned_jobs(
    inputs: Mapping[str, Any], cases: Mapping[str, Inputs], one_scf: bool = False
) -> dict[str, list[cost.Job]]:
    """Return the jobs of each case; one that shares its dynamics, or with `one_scf` its scf, lacks them."""
    seen, planned = set(), {}
    for index, (name, case) in enumerate(cases.items()):
        jobs, key = cost.snapshot_jobs(case), md_key(case)
        if one_scf and index:
            jobs = [job for job in jobs if job.step not in ("scf", "calibration")]
        if key and key not in seen:
            seen.add(key)
            if not (inputs["reuse"] and reuse.finished_chains(MdWorkChain, md_inputs(case, example_structure(case)))):
                jobs = cost.dynamics_jobs(case) + jobs
        planned[name] = jobs
    return planned


def describe_cases(inputs: Mapping[str, Any], cases: Mapping[str, Inputs], one_scf: bool = False) -> str:
    """Return a table of the jobs of a study with these inputs, the totals, and any warnings."""
    if not cases:
        return "Nothing is left to compute."
    planned = planned_jobs(inputs, cases, one_scf)
    table = job_table(planned, {name: len(example_structure(case).sites) for name, case in cases.items()})
    warnings = dict.fromkeys(f"Warning: {warning}" for case in cases.values() for warning in core_warnings(case))
    totals = _totals(inputs, cases, [job for jobs in planned.values() for job in jobs])
    cheaper = [] if inputs.get("md_at_each_te") else _cheaper_dynamics(cases, planned)
    is_solid = inputs["coupling"]["phase"].value != "liquid"
    return "\n".join([table, *totals, *cheaper, *([_CRYSTAL_ADVICE] if is_solid else []), *warnings])


def _cheaper_dynamics(cases: Mapping[str, Inputs], planned: Mapping[str, list[cost.Job]]) -> list[str]:
    """Return the estimate with each interatomic potential that could replace the dynamics of pw.x."""
    with_pw = [name for name, jobs in planned.items() if any(job.step == "production" and job.bands for job in jobs)]
    if not with_pw:
        return []
    others = [job for name, jobs in planned.items() for job in jobs if name not in with_pw or job.step not in STAGES]
    total_seconds = cost.core_seconds([job for jobs in planned.values() for job in jobs])
    lines = []
    for calculator in cheaper_choices(cases[with_pw[0]]):
        if all(calculator in cheaper_choices(cases[name]) for name in with_pw):
            dynamics = [job for name in with_pw for job in cost.dynamics_jobs(with_calculator(cases[name], calculator))]
            if (seconds := cost.core_seconds(others + dynamics)) < total_seconds:
                flag = "FILE (an EAM potential)" if calculator == EAM else calculator
                lines.append(f"  --dynamics {flag}: {rounded(seconds / 3600)} core hours")
    heading = (
        "An interatomic potential can replace pw.x in the molecular dynamics, but its error is not part of the "
        "stated uncertainty. The total cost would then be:"
    )
    return [heading, *lines] if lines else []


def job_table(planned: Mapping[str, list[cost.Job]], atoms: Mapping[str, int]) -> str:
    """Return a row for each job of each run."""
    rows = []
    for name, jobs in planned.items():
        for index, job in enumerate(jobs):
            run = [None, None] if index else [name, atoms[name]]
            sizes = [job.count, job.cutoff_Ry, job.bands, job.kpoints]
            amounts = [job.memory_GB, job.disk_GB, job.total_seconds / 3600]
            numbers = [f"{size:g}" if size else None for size in sizes] + [rounded(amount) for amount in amounts]
            rows.append([*run, job.step, *numbers, job.detail])
    return tabulate(rows, _HEADERS, disable_numparse=True)


def _totals(inputs: Mapping[str, Any], cases: Mapping[str, Inputs], jobs: list[cost.Job]) -> list[str]:
    limit = basics.job_limit(inputs, inputs["coupling"]["snapshot"]["nscf"]["pw"])
    jobs_by_case = [cost.snapshot_jobs(case) for case in cases.values()]
    disks = sorted(cost.snapshot_disk_GB(each) for each in jobs_by_case for _ in range(each[0].count))
    # A run keeps its scf until the next has started from it.
    kept = sorted(sum(job.disk_GB * job.count for job in each if job.step != "nscf") for each in jobs_by_case)
    disk = sum(disks[-limit:]) + sum(kept[-2 * limit :]) if inputs["clean_workdir"] else sum(disks)
    refinement_seconds = sum(map(budget_seconds, cases.values()))
    lines = cost_summary(jobs, limit, min(disk, sum(disks)))
    if refinement_seconds:
        lines.append(refinement_summary(inputs["coupling"]["plan"]["accuracy"], refinement_seconds))
    return lines


def cost_summary(jobs: list[cost.Job], jobs_at_a_time: int, disk_GB: float) -> list[str]:
    """Return the sentences on the number of jobs and on their disk space, time and memory."""
    job_count = sum(job.count for job in jobs)
    core_hours = cost.core_seconds(jobs) / 3600
    memory_GB = max(job.memory_GB for job in jobs)
    return [
        f"Up to {job_count} jobs will run, {jobs_at_a_time} at a time. "
        f"Their wavefunctions take up to {rounded(disk_GB)} GB of disk space.",
        f"The estimated cost is {rounded(core_hours)} core hours. "
        f"The largest job needs about {rounded(memory_GB)} GB of memory.",
    ]


def refinement_summary(accuracy: float, core_seconds: float) -> str:
    """Return the sentence on what the refinement of state points may add to the cost."""
    return (
        f"Refining the state points whose uncertainty is above {100 * accuracy:g} % may take "
        f"{rounded(core_seconds / 3600)} core hours more (see --budget)."
    )


def rounded(amount: float) -> str | None:
    return f"{float(f'{amount:.2g}'):g}" if amount else None
