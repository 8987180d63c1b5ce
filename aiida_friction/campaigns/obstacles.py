"""The reasons why a sweep or a study does not go on, each with its cure."""

import time
from collections.abc import Iterator
from typing import Any

import kiwipy
from aiida import orm
from aiida.engine.daemon.client import DaemonException, DaemonNotRunningException, DaemonStalePidException
from aiida.manage import get_manager

from aiida_friction.campaigns.progress import name_of, steps_below
from aiida_friction.campaigns.stopping import is_abandoned
from aiida_friction.errors import FrictionError
from aiida_friction.workflows.basics import failure_of
from aiida_friction.workflows.recovery import has_started, zeromq_tasks

_ANSWER_SECONDS = 10
# A step that has just been submitted is with no worker for a moment.
_HANDOVER_SECONDS = 3


def obstacles(campaign: orm.WorkChainNode) -> Iterator[str]:
    """Yield, with its cure, each reason why a work chain has failed or does not go on by itself."""
    manager = get_manager()
    if campaign.is_terminated:
        if not campaign.is_finished_ok:
            yield failure_of(campaign)
    elif is_abandoned(campaign):
        yield "To go on, run the same command again: it reuses what has finished."
    elif campaign.checkpoint is None or manager.get_broker() is None:
        return
    elif workers := _worker_count():
        yield from _daemon_obstacles(campaign, workers)
    else:
        yield (
            "The AiiDA daemon, which runs submitted work in the background, is not running: start it with `verdi "
            "daemon start`."
        )


def _worker_count() -> int:
    client = get_manager().get_daemon_client()
    try:
        # After a crash only a question shows that the daemon is gone.
        return client.get_numprocesses(timeout=_ANSWER_SECONDS)["numprocesses"] if client.is_daemon_running else 0
    except (DaemonNotRunningException, DaemonStalePidException):
        return 0
    except DaemonException as error:
        raise FrictionError(f"the daemon does not answer ({error}): see `verdi daemon status`") from error


def _daemon_obstacles(campaign: orm.WorkChainNode, workers: int) -> Iterator[str]:
    # A calcfunction lives within a step of its caller, and has no task of its own.
    below = [orm.load_node(step.pk) for step in steps_below(campaign) if step.is_active]
    steps: list[Any] = [campaign, *below]
    for step in steps:
        if step.paused:
            yield f"{name_of(step)} is paused ({step.process_status}): go on with `verdi process play {step.pk}`."
    if idle := _with_no_worker(steps):
        time.sleep(_HANDOVER_SECONDS)
        idle = _with_no_worker(idle)
    tasks, has_room = zeromq_tasks(), _has_free_slots(workers)
    # Only ZeroMQ shows its tasks; RabbitMQ hands out all that it has while there is room.
    lost = [step for step in idle if (step.pk not in tasks if tasks else has_room)]
    if len(lost) < len(idle) and not has_room:
        yield (
            f"{len(idle) - len(lost)} step(s) wait because all workers of the AiiDA daemon are full: add a worker "
            "with `verdi daemon incr`."
        )
    for step in lost:
        if tasks and step.pk != campaign.pk and not has_started(step):
            yield (
                f"AiiDA's message broker has lost {name_of(step)}: run `verdi daemon restart`, after which the step "
                "is sent again."
            )
        else:
            yield (
                f"No worker of the AiiDA daemon is running {name_of(step)}: run `verdi daemon stop; verdi process "
                "repair; verdi daemon start`."
            )


def _with_no_worker(steps: list[orm.ProcessNode]) -> list[orm.ProcessNode]:
    """Return the unfinished steps to which the broker cannot deliver a question."""
    controller, idle = get_manager().get_process_controller(), []
    deadline = time.monotonic() + _ANSWER_SECONDS
    for step in steps:
        try:
            controller.get_status(step.pk).result(timeout=max(deadline - time.monotonic(), 0.1))
        except TimeoutError:
            # Its worker is busy.
            continue
        except Exception as error:
            # ZeroMQ has no exception of its own for this.
            if not (
                isinstance(error, kiwipy.UnroutableError) or "not found" in str(error) or "No handler" in str(error)
            ):
                raise FrictionError(f"the broker does not answer ({error!r}): see `verdi status`") from error
            idle.append(step)
    return [step for step in idle if not step.is_terminated]


def _has_free_slots(workers: int) -> bool:
    running = {"attributes.process_state": {"in": ["waiting", "running"]}, "attributes": {"has_key": "checkpoints"}}
    taken = orm.QueryBuilder().append(orm.ProcessNode, filters=running).count()
    return taken < workers * get_manager().get_option("daemon.worker_process_slots")
