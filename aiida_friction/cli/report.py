"""`aiida-friction report`."""

from pathlib import Path
from typing import Any

import click

from aiida_friction.cli._source import dataset_command
from aiida_friction.cli._typing import ForgivingCommand


@click.command("report", cls=ForgivingCommand)
@dataset_command
def command(dataset: Any, path: Path) -> None:
    """Write one self-contained HTML page.

    SOURCE is a result file, a table, atlas:NAME, or a node's PK or UUID.
    """
    from aiida_friction.results.report import render_report

    path.write_text(render_report(dataset), encoding="utf-8")
