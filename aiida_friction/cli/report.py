"""`aiida-friction report`."""

from pathlib import Path
from typing import Any

import click

from aiida_friction.cli._source import dataset_command
from aiida_friction.cli._typing import ForgivingCommand


@click.command("report", cls=ForgivingCommand)
@dataset_command
def command(dataset: Any, path: Path) -> None:
    """Write a report on results, as a single HTML file.

    The report has the material, the results with their uncertainties, the warnings, the figures and a paragraph on the
    methods.

    SOURCE is a table of the atlas such as atlas:Cu, the number (PK) or UUID of a run in the AiiDA database, a result
    file of `compute`, or a CSV or JSON table.
    """
    from aiida_friction.results.report import render_report

    path.write_text(render_report(dataset), encoding="utf-8")
