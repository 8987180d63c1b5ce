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
    "--figure",
    "figures",
    metavar="LIST",
    help="The figures to draw, such as coupling,integral,dos. The manual lists them with the exports. [default: all "
    "for which SOURCE has the data]",
)
def command(dataset: Any, path: Path, figures: str | None) -> None:
    """Plot results into a PNG, PDF or SVG file.

    SOURCE is a table of the atlas such as atlas:Cu, the number (PK) or UUID of a run in the AiiDA database, a result
    file of `compute`, or a CSV or JSON table.
    """
    from aiida_friction.results.figures import COMPARING_FIGURES, FIGURES, draw, fillable

    require_choice("file type", path.suffix.lower(), (".png", ".pdf", ".svg"))
    names = [name.strip().lower() for name in figures.split(",")] if figures else list(FIGURES)
    for name in names if figures else ():
        require_choice("figure", name, list(FIGURES))
        if not fillable(dataset, [name]):
            raise FrictionError(
                f"{dataset.label} lacks the data of the figure {name}: leave --figure out to draw all figures that it "
                "has the data for"
            )
    names = fillable(dataset, names)
    figure = draw(dataset, names)
    assert figure is not None  # every dataset has a coupling or a convergence curve
    figure.savefig(path, dpi=120)
    if not set(names) <= set(COMPARING_FIGURES):
        name_best_screening(dataset, "The figures of one result show")
