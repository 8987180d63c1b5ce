"""`aiida-friction plot`."""

from pathlib import Path
from typing import Any

import click

from aiida_friction.cli._source import dataset_command, name_best_screening
from aiida_friction.cli._typing import ForgivingCommand
from aiida_friction.errors import FrictionError
from aiida_friction.settings import require_choice


@click.command("plot", cls=ForgivingCommand)
@dataset_command
@click.option(
    "--figure", "figures", metavar="LIST", help="Such as coupling,integral,dos. [all that the source can fill]"
)
def command(dataset: Any, path: Path, figures: str | None) -> None:
    """Draw results into a PNG, PDF or SVG file.

    SOURCE is a result file, a table, atlas:NAME, or a node's PK or UUID.
    """
    from aiida_friction.results.figures import COMPARING_FIGURES, FIGURES, draw, fillable

    require_choice("file type", path.suffix.lower(), (".png", ".pdf", ".svg"))
    names = [name.strip().lower() for name in figures.split(",")] if figures else list(FIGURES)
    for name in names if figures else ():
        require_choice("figure", name, list(FIGURES))
        if not fillable(dataset, [name]):
            raise FrictionError(
                f"{dataset.label} lacks the data of the figure {name}: see the manual's reference of exports"
            )
    names = fillable(dataset, names)
    figure = draw(dataset, names)
    assert figure is not None  # every dataset has a coupling or a convergence curve
    figure.savefig(path, dpi=120)
    if not set(names) <= set(COMPARING_FIGURES):
        name_best_screening(dataset, "The figures of one result show")
