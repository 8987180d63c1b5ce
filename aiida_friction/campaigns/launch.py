"""Runs a work chain in the foreground, and prints results."""

import logging
import sys
import time
from collections.abc import Iterable
from typing import Any

from aiida import orm
from aiida.manage import get_manager
from tabulate import tabulate

from aiida_friction.errors import FrictionError

_POLL_SECONDS = 0.2


class _Progress(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self._start = time.time()

    def format(self, record: logging.LogRecord) -> str:
        source, _, text = record.getMessage().partition("]: ")
        return (
            f"{record.created - self._start:5.0f} s  {source.lstrip('[').rpartition('|')[0].replace('|', ' ')}: {text}"
        )


def run_with_progress(builder: Any) -> orm.ProcessNode:
    """Run in this process with a line on stderr for each step, and return the node."""
    manager = get_manager()
    # The profile's own interval, a minute by default, would be waited out after every step.
    runner = manager.create_runner(poll_interval=_POLL_SECONDS, communicator=None, broker_submit=False)
    manager.set_runner(runner)
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Progress())
    handler.addFilter(
        lambda record: "WorkChain|" in record.getMessage() and "|PwBaseWorkChain|" not in record.getMessage()
    )
    logger = logging.getLogger("aiida")
    consoles = [item for item in logger.handlers if type(item).__name__ in ("StreamHandler", "CliHandler")]
    handlers, level = logger.handlers, logger.level
    logger.handlers = [handler, *(item for item in handlers if item not in consoles)]
    logger.setLevel(min(level, logging.getLevelName("REPORT")))
    try:
        try:
            process = runner.instantiate_process(builder)
        except ValueError as error:
            raise FrictionError(str(error).rpartition("': ")[2]) from error
        return runner.run_get_node(process).node
    finally:
        logger.handlers = handlers
        logger.setLevel(level)
        manager.reset_runner()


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
        "node": [point.pk for point in points],
    }
    warnings = dict.fromkeys(f"Warning: {warning}" for point in points for warning in point["warnings"])
    return "\n".join([tabulate(columns, "keys", disable_numparse=True), *warnings])
