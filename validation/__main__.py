"""Runs the studies that have no result yet, and writes the pages of the validation and the atlas."""

from pathlib import Path

import click

from aiida_friction.errors import FrictionError
from validation import pages
from validation.studies import studies

_FILE = click.Path(path_type=Path, exists=True, dir_okay=False, resolve_path=True)


@click.command()
@click.argument("work", type=click.Path(path_type=Path, file_okay=False, resolve_path=True))
@click.argument("names", nargs=-1, type=click.Choice(list(studies())))
@click.option(
    "--blps",
    type=_FILE,
    help="al.lda.upf, the local potential of Al that Simoni and Daligault use, which DFTpy has in examples/DATA.",
)
@click.option(
    "--pseudo-dojo",
    type=click.Path(path_type=Path, exists=True, file_okay=False, resolve_path=True),
    help="A folder with PBE/Cu.upf, LDA/Cu.upf and the same for Au and W, from the standard set of PseudoDojo 0.4.",
)
@click.option("--again", is_flag=True, help="Also run the studies that have a result.")
def main(work: Path, names: tuple[str, ...], blps: Path | None, pseudo_dojo: Path | None, again: bool) -> None:
    """Run the named studies, or all, in the folder WORK. An interrupted run goes on from its finished steps."""
    work.mkdir(parents=True, exist_ok=True)
    available = studies(blps, pseudo_dojo)
    for name in names or available:
        if again or not available[name].result_file.exists():
            click.echo(f"Running {name}.")
            try:
                available[name].run(work)
            except FrictionError as error:
                raise click.ClickException(f"{name}: {error}") from error
    pages.write()


main(prog_name="python -m validation")
