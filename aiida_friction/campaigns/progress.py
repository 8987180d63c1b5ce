"""The progress of a sweep or a study, and the time that it will still take."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from aiida import orm
from aiida.common import timezone

from aiida_friction.campaigns.stopping import is_abandoned
from aiida_friction.errors import FrictionError
from aiida_friction.results.nodes import load_any
from aiida_friction.workflows.planning import outlook
from aiida_friction.workflows.planning.outlook import Outlook, Run

_ACTIVE_STATES = ["created", "waiting", "running"]
_ACTIVE = {"attributes.process_state": {"in": _ACTIVE_STATES}}
_MOST_LISTED = 5
# Until jobs of about this many core seconds have finished, the planner's estimate of their pace prevails.
_TRUSTED_SECONDS = 10
# A job that overruns its estimate is taken to have this share of it left.
_LEAST_SHARE_LEFT = 0.1
_STEPS_IN_WORDS = {
    "melt": "melting the cell",
    "equilibration": "equilibrating the ions",
    "production": "molecular dynamics",
    "scf": "self-consistent field",
    "calibration": "calibrating the force",
    "nscf": "Kohn-Sham states on the fine mesh",
    "friction": "Kubo sums",
    "kubo": "Kubo sums",
    "displaced": "supercell with a displaced atom",
    "coarse": "supercell with fewer k-points",
    "warmer": "self-consistent field for the heat capacity",
}


class Step(NamedTuple):
    """A job or a work chain below a campaign."""

    pk: int
    node_type: str
    state: str
    exit_status: int | None
    started: datetime
    changed: datetime
    link_label: str
    #: The PKs of the work chains above it.
    callers: tuple[int, ...]

    @property
    def is_active(self) -> bool:
        return self.state in _ACTIVE_STATES

    @property
    def name(self) -> str:
        """Its link label without a number at the end."""
        kind = re.sub(r"(_\d+)+$", "", self.link_label)
        return "calibration" if kind.partition("_")[0] == "pattern" else kind

    def planned_name(self, run: Run) -> str | None:
        """Return the step of the plan that this is: the longest name that its link label starts with."""
        fitting = (name for name in run.steps if self.name == name or self.name.startswith(f"{name}_"))
        return max(fitting, key=len, default=None)

    @property
    def seconds(self) -> float:
        return ((timezone.now() if self.is_active else self.changed) - self.started).total_seconds()


def unfinished_campaigns() -> list[orm.WorkChainNode]:
    """Return our unfinished work chains that none of ours has called, but for those whose script was killed."""
    ours = {"process_type": {"like": "aiida.workflows:friction.%"}}
    chains = orm.QueryBuilder().append(orm.WorkChainNode, filters=_ACTIVE | ours).all(flat=True)
    pks = {chain.pk for chain in chains}
    tops = [chain for chain in chains if chain.caller is None or chain.caller.pk not in pks]
    return sorted((chain for chain in tops if not is_abandoned(chain)), key=lambda chain: chain.pk)


def load_campaign(identifier: str) -> orm.WorkChainNode:
    node = load_any(identifier)
    if not isinstance(node, orm.WorkChainNode):
        raise FrictionError(
            f"node {node.pk} is not a work chain, such as a sweep: give the number of one that `verdi process list "
            "-a` shows"
        )
    return node


def name_of(node: orm.ProcessNode) -> str:
    return f"{node.process_label}<{node.pk}>"


def steps_below(campaign: orm.WorkChainNode) -> list[Step]:
    """Return each job and work chain below a work chain, in one query for each generation."""
    columns = ["id", "node_type", "attributes.process_state", "attributes.exit_status", "ctime", "mtime"]
    steps: list[Step] = []
    lineages: dict = {campaign.pk: (campaign.pk,)}
    while lineages:
        query = orm.QueryBuilder().append(
            orm.WorkChainNode, filters={"id": {"in": list(lineages)}}, tag="caller", project="id"
        )
        query.append(
            (orm.WorkChainNode, orm.CalcJobNode), with_incoming="caller", project=columns, edge_project="label"
        )
        called = [Step._make([*row, lineages[caller]]) for caller, *row in query.iterall()]
        steps += called
        lineages = {step.pk: (*step.callers, step.pk) for step in called if "workchain" in step.node_type}
    return steps


def progress(campaign: orm.WorkChainNode) -> str:
    """Return the state of a work chain with the count of its jobs, and then its points and the time left."""
    steps = steps_below(campaign)
    jobs = [step for step in steps if "calcjob" in step.node_type]
    counts = Counter(map(_job_state, jobs))
    tally = ", ".join(f"{counts[state]} {state}" for state in ("done", "under way", "failed"))
    if campaign.is_terminated:
        state = "has ended"
    elif is_abandoned(campaign):
        state = "has ended unfinished, since its script was killed"
    elif campaign.checkpoint is None:
        state = "runs in the foreground, unless its script was killed"
    else:
        state = "is unfinished"
    lines = [f"{name_of(campaign)} {state}; jobs: {tally}."]
    if plan := outlook.load(campaign):
        lines += (f"  {line}" for line in _against_plan(plan, steps, campaign.is_terminated or is_abandoned(campaign)))
    return "\n".join(lines)


def _job_state(job: Step) -> str:
    if job.is_active:
        return "under way"
    return "done" if job.exit_status == 0 else "failed"


def step_in_words(name: str) -> str:
    return _STEPS_IN_WORDS.get(name, name.replace("_", " "))


def present_state(campaign: orm.WorkChainNode) -> tuple[str | None, float | None]:
    """Return what a work chain is doing in words, and the seconds that are left. Either may be unknown."""
    steps, plan = steps_below(campaign), outlook.load(campaign)
    if plan is None:
        names = [step.name for step in steps if step.is_active and step.name not in ("iteration", "CALL")]
        return step_in_words(names[-1]) if names else None, None
    running = [(run, name) for run, name, step in _planned_steps(plan, steps) if step.is_active]
    doing = None
    if running:
        run, name = running[0]
        others = f" (and {len(running) - 1} more)" if len(running) > 1 else ""
        state_point = f" at {run.title}" if run.title else ""
        doing = f"{step_in_words(name)}{others}{state_point}"
    chains = _states({run.pk for run in plan.runs if run.pk})
    return doing, seconds_left(plan, steps, {pk for pk, (state, _) in chains.items() if state not in _ACTIVE_STATES})


def _against_plan(plan: Outlook, steps: list[Step], has_ended: bool) -> Iterator[str]:
    chains = _states({run.pk for run in plan.runs if run.pk})
    succeeded = [run for run in plan.runs if run.pk and chains[run.pk][1] == 0]
    ended = {pk for pk, (state, _) in chains.items() if state not in _ACTIVE_STATES}
    done = plan.known_points + sum(run.points for run in succeeded)
    planned = plan.known_points + sum(run.points for run in plan.runs)
    if has_ended:
        yield f"Points: {done} of {planned} done."
        return
    yield f"Points: {done} of {planned} done. About {duration_text(seconds_left(plan, steps, ended))} left."
    running = [(run, name, step) for run, name, step in _planned_steps(plan, steps) if step.is_active]
    for run, name, step in running[:_MOST_LISTED]:
        yield f"Running for {duration_text(step.seconds)}: {name.replace('_', ' ')} at {run.title}."
    if len(running) > _MOST_LISTED:
        yield f"Running: {len(running) - _MOST_LISTED} more."


def _states(pks: set[int]) -> dict[int, tuple[str, int | None]]:
    columns = ["id", "attributes.process_state", "attributes.exit_status"]
    query = orm.QueryBuilder().append(orm.ProcessNode, filters={"id": {"in": [0, *pks]}}, project=columns)
    # A reused run may have been deleted since.
    return dict.fromkeys(pks, ("finished", 0)) | {pk: (state, status) for pk, state, status in query.iterall()}


def _planned_steps(plan: Outlook, steps: list[Step]) -> Iterator[tuple[Run, str, Step]]:
    runs = {run.pk: run for run in plan.runs}
    for step in steps:
        run = next((runs[pk] for pk in step.callers if pk in runs), None)
        if run and (name := step.planned_name(run)):
            yield run, name, step


def seconds_left(plan: Outlook, steps: list[Step], ended: set[int]) -> float:
    """Return the wall time of the planned jobs that are not done, at the pace of those that are."""
    estimated, taken = float(_TRUSTED_SECONDS), _TRUSTED_SECONDS / plan.ranks
    seen: dict[tuple[int | None, str], list[Step]] = defaultdict(list)
    for run, name, step in _planned_steps(plan, steps):
        seen[run.pk, name].append(step)
        if step.exit_status == 0:
            estimated += run.steps[name][1]
            taken += step.seconds
    pace = taken / estimated

    work, side_by_side, in_this_process = 0.0, 0.0, 0.0
    for run in plan.runs:
        if run.pk in ended:
            continue
        for name, (count, core_seconds) in run.steps.items():
            if not count:
                spent = next((step.seconds for step in steps if step.pk == run.pk), 0)
                in_this_process += max(core_seconds - spent, _LEAST_SHARE_LEFT * core_seconds)
                continue
            each = pace * core_seconds
            running = [step for step in seen[run.pk, name] if step.is_active]
            finished = sum(step.exit_status == 0 for step in seen[run.pk, name])
            work += each * max(count - finished - len(running), 0)
            work += sum(max(each - step.seconds, _LEAST_SHARE_LEFT * each) for step in running)
        side_by_side += run.steps["scf"][0] if "scf" in run.steps else 1
    return in_this_process + work / max(min(plan.jobs_at_a_time, side_by_side), 1)


def duration_text(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
