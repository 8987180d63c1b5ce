"""Spares AiiDA work whose outcome is known, while a work chain runs in the foreground.

The jobs of a small sweep take seconds, and AiiDA's own work for each of them takes as long. None of these shortcuts
changes what is stored, and all are undone when the run ends.
"""

import asyncio
import gc
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import psutil
from aiida.engine import Process
from aiida.engine.processes.calcjobs.manager import JobsList
from aiida.manage import get_manager
from aiida.orm.nodes.links import NodeLinks
from aiida.orm.utils.links import validate_link
from aiida_quantumespresso.parsers.parse_xml import parse

# Python's default of 700 makes the garbage collector search SQLAlchemy's many objects again and again.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000
_PROCESS_CHECK_SECONDS, _LONGEST_SECONDS_BETWEEN_POLLS = 0.05, 20


@contextmanager
def engine_shortcuts() -> Iterator[None]:
    with ExitStack() as stack:

        def replace(owner: Any, name: str, value: Any) -> None:
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)

        # AiiDA reads each mutable column anew anyway, so reloading all nodes after each commit gains nothing.
        replace(get_manager().get_profile_storage().get_session(), "expire_on_commit", False)  # type: ignore[attr-defined]
        # The parser of pw.x compiles the same XML schema for every job.
        replace(parse, "XMLSchema", cache(parse.XMLSchema))
        replace(Process, "update_outputs", _only_with_new_outputs(Process.update_outputs))
        replace(NodeLinks, "validate_incoming", _without_search_for_cycles(NodeLinks.validate_incoming))
        replace(JobsList, "_update_job_info", _once_a_local_job_has_ended(JobsList._update_job_info))
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
        yield


def _only_with_new_outputs(update_outputs: Any) -> Any:
    """AiiDA queries the stored outputs at each change of state, also of a process that has none to store."""

    def update(process: Process) -> None:
        if process.outputs:
            update_outputs(process)

    return update


def _once_a_local_job_has_ended(update_job_info: Any) -> Any:
    """AiiDA starts `ps` and writes to the database every second, where a look at the process is enough."""

    async def update(jobs: JobsList) -> None:
        computer, deadline = jobs._authinfo.computer, time.monotonic() + _LONGEST_SECONDS_BETWEEN_POLLS
        if (computer.transport_type, computer.scheduler_type) == ("core.local", "core.direct"):
            # The job ID of the direct scheduler is the ID of the process.
            while time.monotonic() < deadline and all(map(_is_running, jobs._job_update_requests)):
                await asyncio.sleep(_PROCESS_CHECK_SECONDS)
        await update_job_info(jobs)

    return update


def _is_running(process_id: Any) -> bool:
    try:
        return psutil.Process(int(process_id)).status() != psutil.STATUS_ZOMBIE
    except (psutil.Error, ValueError):
        return False


def _without_search_for_cycles(validate_incoming: Any) -> Any:
    """A node that is not stored has no descendants in the database, so no link into it can close a cycle."""

    def validate(links: NodeLinks, source: Any, link_type: Any, link_label: str) -> None:
        target = links._node
        if target.is_stored:
            validate_incoming(links, source, link_type, link_label)
        else:
            validate_link(source, target, link_type, link_label, backend=target.backend)

    return validate
