"""What a running campaign has planned, kept in an extra of its node, from which `status` tells the time left."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from aiida import orm
from aiida.engine import WorkChain

from aiida_friction.calculations.resources import rank_count
from aiida_friction.workflows import basics
from aiida_friction.workflows.planning.cost import Job
from aiida_friction.workflows.snapshot_inputs import friction_temperatures_eV

_EXTRA = "friction_outlook"
_FORMAT_VERSION = 1


class Run(NamedTuple):
    """A coupling run, or the dynamics for several."""

    title: str
    #: The results that it gives.
    points: int
    #: For each step, how many jobs it has and the core seconds of one. A step without jobs has its whole time.
    steps: dict[str, list[float]]
    #: Its work chain, once that is started.
    pk: int | None = None


class Outlook(NamedTuple):
    runs: list[Run]
    #: The points that earlier sweeps have finished.
    known_points: int
    jobs_at_a_time: int
    ranks: int


def point_count(case: Mapping[str, Any]) -> int:
    return len(friction_temperatures_eV(case["snapshot"], case["te_eV"].value))


def step_costs(jobs: Iterable[Job]) -> dict[str, list[float]]:
    """Return the `steps` of a run. A calculator's stages are no jobs, and stand together as one step with none."""
    totals: dict[str, tuple[int, float]] = {}
    for job in jobs:
        step = job.step if job.count else "calculator"
        count, seconds = totals.get(step, (0, 0))
        totals[step] = count + job.count, seconds + job.total_seconds
    return {step: [count, seconds / max(count, 1)] for step, (count, seconds) in totals.items()}


def planned_run(case: Mapping[str, Any], jobs: Iterable[Job], points: int) -> Run:
    """Return the run of a case's jobs."""
    state = {"density_g_per_cm3": "{:.4g} g/cm³", "ti_eV": "T_i = {:.4g} eV"}
    if points:
        state["te_eV"] = "T_e = {:.4g} eV"
    title = ", ".join(text.format(case[port].value) for port, text in state.items() if port in case)
    return Run(title, points, step_costs(jobs))


def store(chain: WorkChain, case: Mapping[str, Any], runs: list[Run], known_points: int = 0) -> None:
    store_runs(chain, case["snapshot"]["nscf"]["pw"], runs, known_points)


def store_runs(chain: WorkChain, job: Mapping[str, Any], runs: list[Run], known_points: int) -> None:
    """Store the plan of a work chain whose pw.x jobs have these inputs."""
    ranks = rank_count(job["code"].computer, job["metadata"]["options"])
    outlook = Outlook(runs, known_points, basics.job_limit(chain.inputs, job), ranks)
    values = outlook._asdict() | {"runs": [run._asdict() for run in runs], "format_version": _FORMAT_VERSION}
    chain.node.base.extras.set(_EXTRA, values)


def load(chain: orm.ProcessNode) -> Outlook | None:
    """Return None for a work chain that has not planned yet, or that another version has started."""
    values = dict(chain.base.extras.get(_EXTRA, {}))
    if values.pop("format_version", None) != _FORMAT_VERSION:
        return None
    runs = [Run(**run) for run in values.pop("runs")]
    return Outlook(runs, **values)
