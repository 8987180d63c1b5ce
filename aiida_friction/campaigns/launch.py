"""Runs a work chain in the foreground, and prints results."""

import logging
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import kiwipy
from aiida import engine, orm
from aiida.manage import get_manager
from tabulate import tabulate

from aiida_friction.calculations.averages import mixed_versions_warning
from aiida_friction.campaigns.engine_shortcuts import engine_shortcuts
from aiida_friction.campaigns.progress_bar import ProgressBar
from aiida_friction.campaigns.stopping import execute_until_stopped
from aiida_friction.errors import FrictionError
from aiida_friction.workflows.basics import failure_of

_POLL_SECONDS = 5


class _Progress(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self._start = time.time()

    def format(self, record: logging.LogRecord) -> str:
        source, _, text = record.getMessage().partition("]: ")
        # AiiDA starts a report with [PK|work chain|step].
        pk_and_chain = source.lstrip("[").rpartition("|")[0].replace("|", " ")
        return f"{record.created - self._start:5.0f} s  {pk_and_chain}: {text}"


class _LocalCommunicator(kiwipy.LocalCommunicator):
    """Calls its subscribers with positional arguments, as plumpy needs."""

    def add_broadcast_subscriber(self, subscriber: Any, identifier: Any = None) -> Any:
        def by_position(communicator: Any, body: Any, sender: Any, subject: Any, correlation_id: Any) -> Any:
            return subscriber(communicator, body, sender, subject, correlation_id)

        return super().add_broadcast_subscriber(by_position, identifier)


def _not_about_persistence(record: logging.LogRecord) -> bool:
    return "Disabling persistence" not in record.getMessage()


def run_with_progress(builder: Any) -> orm.ProcessNode:
    """Run in this process, and return the node. stderr gets a progress bar if it is a terminal, else a line a step.

    Ctrl-C ends all jobs and raises `RunStopped`.
    """
    manager = get_manager()
    manager.reset_runner()
    # Without a communicator, a work chain learns that a child has ended only by polling, which is slow or costly.
    # Nothing could resume from a checkpoint here, and writing them is a fifth of the engine's work.
    runner = manager.create_runner(
        poll_interval=_POLL_SECONDS, communicator=_LocalCommunicator(), broker_submit=False, with_persistence=False
    )
    logging.getLogger("plumpy.processes").addFilter(_not_about_persistence)
    manager.set_runner(runner)
    try:
        if runner.loop.is_running():
            # In a notebook the loop is not ours to stop.
            with _reports_to(_plain_lines()):
                return runner.run_get_node(builder).node
        with engine_shortcuts(), ExitStack() as stack:
            process = runner.instantiate_process(builder)
            is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
            if is_terminal and isinstance(process.node, orm.WorkChainNode):
                stack.enter_context(_reports_to(stack.enter_context(ProgressBar(process.node, runner.loop))))
            else:
                stack.enter_context(_reports_to(_plain_lines()))
            execute_until_stopped(process)
        return process.node
    finally:
        manager.reset_runner()


def _plain_lines() -> logging.Handler:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Progress())
    return handler


@contextmanager
def _reports_to(handler: logging.Handler) -> Iterator[None]:
    """Let this handler have the reports of our work chains, in place of AiiDA's own output on the console."""
    handler.addFilter(
        lambda record: "WorkChain|" in record.getMessage() and "|PwBaseWorkChain|" not in record.getMessage()
    )
    logger = logging.getLogger("aiida")
    consoles = [item for item in logger.handlers if type(item).__name__ in ("StreamHandler", "CliHandler")]
    handlers, level = logger.handlers, logger.level
    logger.handlers = [handler, *(item for item in handlers if item not in consoles)]
    logger.setLevel(min(level, logging.getLevelName("REPORT")))
    try:
        yield
    finally:
        logger.handlers = handlers
        logger.setLevel(level)


def format_points(points: Iterable[Any], **extra_columns: list[Any]) -> str:
    """Return a table of averaged results, and their warnings."""
    points = list(points)
    columns = {
        **extra_columns,
        "element": [point["element"] for point in points],
        "ρ (g/cm³)": [f"{point['density_g_per_cm3']:.4g}" for point in points],
        "T_i (eV)": [f"{point['ti_eV']:.4g}" if point["ti_eV"] else "" for point in points],
        "T_e (eV)": [f"{point['te_eV']:.4g}" for point in points],
        "screening": [point["screening"] for point in points],
        "Γ (1/fs)": [f"{point['friction_per_fs']:.3e} ± {point['friction_error_per_fs']:.1e}" for point in points],
        "G_ei (W/m³K)": [
            f"{point['coupling_W_per_m3K']:.3e} ± {point['coupling_error_W_per_m3K']:.1e}" for point in points
        ],
        "node": [point["pk"] if isinstance(point, dict) else point.pk for point in points],
    }
    warnings = dict.fromkeys(f"Warning: {warning}" for point in points for warning in point["warnings"])
    if mixed := mixed_versions_warning(points):
        warnings[f"Warning: {mixed}"] = None
    origins = dict.fromkeys(line for point in points for line in _origin(point))
    species = [_species_line(point) for point in points if len(point["species"]) > 1]
    return "\n".join([tabulate(columns, "keys", disable_numparse=True), *species, *origins, *warnings])


def _species_line(point: Any) -> str:
    frictions = (f"{name} {values['friction_per_fs']:.3e}" for name, values in point["species"].items())
    return f"Γ (1/fs) of node {point['pk'] if isinstance(point, dict) else point.pk}: {', '.join(frictions)}."


def _origin(point: Any) -> Iterator[str]:
    """Yield the pseudopotentials and the dynamics, where a result records them."""
    for name, pseudo in point.get("pseudopotentials", {}).items():
        family = f" of {pseudo['family']}" if pseudo["family"] else ""
        yield f"{name}: {pseudo['file']}{family}, {pseudo['kind']}, frozen core {pseudo['frozen_core']}."
    if point.get("ion_dynamics", "imported") != "imported":
        yield f"The forces of the molecular dynamics came from {point['ion_dynamics']}."


def checked_inputs(builder: Any) -> Any:
    """Return a builder's inputs with their defaults, or refuse them."""
    ports = builder.process_class.spec().inputs
    inputs = ports.pre_process(builder._inputs(prune=True))
    if (problem := ports.validate(inputs)) is not None:
        raise FrictionError(f"{problem.port.removeprefix('inputs').lstrip('.')}: {problem.message}".lstrip(": "))
    return inputs


def run_or_submit(builder: Any, submit: bool) -> orm.ProcessNode | None:
    """Run and return the node, or hand the work to the daemon and return None."""
    if not submit:
        return run_with_progress(builder)
    manager = get_manager()
    if manager.get_broker() is None:
        raise FrictionError(
            "this AiiDA profile has no message broker, so it cannot run work in the background: leave --submit out, "
            "or create a profile with `verdi presto --use-zeromq`"
        )
    if not manager.get_daemon_client().is_daemon_running:
        raise FrictionError(
            "the AiiDA daemon, which runs submitted work in the background, is not running: start it with `verdi "
            "daemon start`"
        )
    node = engine.submit(builder)
    print(f"Submitted {node.process_label}<{node.pk}>; follow it with `aiida-friction status {node.pk}`.")
    return None


def finish(node: orm.ProcessNode) -> None:
    """Name the work chain, and fail unless it succeeded in full."""
    if not node.is_finished_ok:
        raise FrictionError(failure_of(node))
    print(f"{node.process_label}<{node.pk}> has finished.")
