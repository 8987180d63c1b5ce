"""What the work chains share: validators, limits and cleaning."""

import os
from collections.abc import Collection, Mapping
from typing import Any

from aiida import orm
from aiida.engine import WorkChain

from aiida_friction.calculations.resources import cores_on_one_machine
from aiida_friction.settings import MAX_TE_EV
from aiida_friction.workflows.remote import delete_folders

_QUEUED_JOBS = 50


def validate_temperature(value: orm.Float | None, _: Any = None) -> str | None:
    if value is not None and not 1e-4 <= value.value <= MAX_TE_EV:
        return f"{value.value:g} eV is not between 0.0001 and {MAX_TE_EV:g} eV: check the unit"
    return None


def validate_positive(value: orm.Int | orm.Float | None, _: Any = None) -> str | None:
    return None if value is None or value.value > 0 else f"{value.value} is not positive: give a value above 0"


def add_common_inputs(spec: Any, *, concurrent: bool = False) -> None:
    """Add `clean_workdir`, and for a work chain with children side by side `max_concurrent` and `reuse`."""
    spec.input(
        "clean_workdir",
        valid_type=orm.Bool,
        default=lambda: orm.Bool(True),
        help="Delete the working folders of the jobs, which hold the wavefunctions, as soon as their result is stored.",
    )
    if concurrent:
        spec.input(
            "max_concurrent",
            valid_type=orm.Int,
            required=False,
            validator=validate_positive,
            help="The largest number of jobs that run at the same time. By default it is as many as fit on this "
            f"machine's cores, up to 4, or {_QUEUED_JOBS} with a batch scheduler.",
        )
        spec.input(
            "reuse",
            valid_type=orm.Bool,
            default=lambda: orm.Bool(True),
            help="Reuse steps that have finished before with the same inputs, instead of running them again.",
        )


def job_limit(inputs: Mapping[str, Any], job: Mapping[str, Any]) -> int:
    """Return `max_concurrent`, or a safe default for jobs with these inputs."""
    if "max_concurrent" in inputs:
        return inputs["max_concurrent"].value
    computer = job["code"].computer
    if computer.scheduler_type != "core.direct":
        return _QUEUED_JOBS
    if computer.transport_type != "core.local":
        return 1
    cores = cores_on_one_machine(computer, job["metadata"]["options"])
    # Each job may take a few GB, which a laptop has fewer of than cores.
    return min(max(usable_cores() // cores, 1), 4)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def failure_of(node: orm.ProcessNode) -> str:
    """Return one line on why a process did not succeed."""
    reason = node.exit_message
    if not reason:
        details = node.exception or f"it was {node.base.attributes.get('process_state')}"
        reason = details.strip().splitlines()[-1]
    return f"{node.process_label}<{node.pk}>: {reason}"


def clean_remote_folders(chain: WorkChain, kept: Collection[orm.CalcJobNode] = ()) -> None:
    """Delete the remote folders of the jobs below a work chain."""
    spared = {job.pk for job in kept}
    clean_jobs(
        chain,
        [job for job in chain.node.called_descendants if isinstance(job, orm.CalcJobNode) and job.pk not in spared],
    )


def clean_jobs(chain: WorkChain, jobs: list[orm.CalcJobNode]) -> None:
    """Delete the remote folders of jobs that share a computer; a failure costs only disk."""
    if not jobs:
        return
    try:
        delete_folders(jobs)
    except Exception as error:  # Each transport has exceptions of its own for a dropped connection.
        pks = " ".join(str(job.pk) for job in jobs)
        chain.report(
            f"could not delete the working folders of the jobs ({error!r}): run `verdi calcjob cleanworkdir {pks}`"
        )
