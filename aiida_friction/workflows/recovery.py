"""Lets a work chain go on, with no child lost or doubled, whenever the daemon was stopped."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from aiida import orm
from aiida.brokers import ZeromqBroker
from aiida.common import LinkType
from aiida.engine import ProcessState, WorkChain
from aiida.manage import get_manager


def zeromq_tasks() -> set[int]:
    """Return the PKs for which the ZeroMQ broker holds a task, queued or handed out; another broker gives none."""
    manager = get_manager()
    profile = manager.get_profile()
    if profile is None or not isinstance(manager.get_broker(), ZeromqBroker):
        return set()
    # The broker's own `iterate_tasks` requeues what it reads, and so would corrupt a running daemon.
    folder = Path(manager.get_config().filepaths(profile)["broker_service"]["dir"])
    pks = set()
    # A task that moves between the queue's folders can escape one pass.
    for _ in range(2):
        for path in folder.rglob("*.json"):
            with suppress(OSError, ValueError, KeyError, TypeError):
                pks.add(json.loads(path.read_text())["body"]["args"]["pid"])
    return pks


def has_started(node: orm.ProcessNode) -> bool:
    return node.process_state not in (None, ProcessState.CREATED)


class RecoveringWorkChain(WorkChain):
    """Closes the two gaps in AiiDA's submission of a child, when a worker loads the parent again.

    The child's task is sent without a receipt, so it is lost if the ZeroMQ broker stops just then.
    The parent's checkpoint is written after the step, so a step that is cut short submits its children twice.
    """

    def on_create(self) -> None:
        super().on_create()
        self.ctx.submitted = []

    def init(self) -> None:
        super().init()
        self._unclaimed: list[tuple[str, orm.ProcessNode]] = []
        # A checkpoint of an earlier release does not tell which children it knows.
        if "submitted" in self.ctx and has_started(self.node):
            self._recover_children()

    def submit(self, process: Any, inputs: dict[str, Any] | None = None, **kwargs: Any) -> orm.ProcessNode:
        """Submit a child, unless this very step has done so before it was cut short."""
        label = (inputs or kwargs).get("metadata", {}).get("call_link_label", "CALL")
        child = self._claim(label) or super().submit(process, inputs, **kwargs)
        if "submitted" in self.ctx:
            self.ctx.submitted.append(child.pk)
        return child

    def _claim(self, label: str) -> orm.ProcessNode | None:
        for index, (unclaimed_label, child) in enumerate(self._unclaimed):
            if unclaimed_label == label:
                del self._unclaimed[index]
                self.report(f"taking up {child.process_label}<{child.pk}>, which was started before the daemon stopped")
                return child
        return None

    def _recover_children(self) -> None:
        calls = self.node.base.links.get_outgoing(orm.ProcessNode, link_type=(LinkType.CALL_WORK, LinkType.CALL_CALC))
        unstarted = []
        for call in sorted(calls, key=lambda call: call.node.ctime):
            child: Any = call.node
            if not isinstance(child, orm.WorkChainNode | orm.CalcJobNode):
                # No worker takes a function up again, and AiiDA exports no archive that holds an unsealed node.
                if not child.is_sealed:
                    _withdraw(child, "Cut off, since the daemon stopped while it was running")
                continue
            if child.pk in self.ctx.submitted:
                if not has_started(child):
                    unstarted.append(child)
            elif not has_started(child):
                _withdraw(child, "Withdrawn unstarted, since the daemon stopped while it was being submitted")
            elif not child.is_killed:
                self._unclaimed.append((call.link_label, child))
        if unstarted and self.runner.is_daemon_runner:
            self._send_lost_tasks(unstarted)

    def _send_lost_tasks(self, children: Sequence[orm.ProcessNode]) -> None:
        tasks = zeromq_tasks()
        # Two tasks could run a child twice, so only a list that has this chain's own task is believed.
        if self.node.pk not in tasks:
            return
        assert self.runner.controller is not None
        for child in children:
            if child.pk not in tasks and not has_started(child):
                self.report(f"the broker has lost {child.process_label}<{child.pk}>: sending it again")
                self.runner.controller.continue_process(child.pk, nowait=False, no_reply=True)


def _withdraw(child: orm.ProcessNode, reason: str) -> None:
    """End a child that may or may not have a task; workers drop the task of a process that has ended."""
    if not child.is_terminated:
        child.set_process_state(ProcessState.KILLED)
        child.set_process_status(reason)
    child.delete_checkpoint()
    child.seal()
