"""`aiida-friction crystal-sum`: the program that a crystal's work chain runs beside the pw.x folders."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from aiida_friction.cli._options import parsed_option
from aiida_friction.errors import FrictionError
from aiida_friction.io import quantities


def _folder_option(flag: str, text: str, **options: Any) -> Callable[..., Any]:
    return click.option(flag, type=click.Path(path_type=Path), help=text, **options)


@click.command("crystal-sum")
@click.argument("nscf", type=click.Path(path_type=Path))
@_folder_option("--scf", "The folder of the self-consistent (scf) run of the primitive cell.", required=True)
@_folder_option(
    "--warmer-scf",
    "The folder of an scf run of the primitive cell at a slightly higher electron temperature, which is needed for "
    "the electronic heat capacity.",
    required=True,
)
@_folder_option(
    "--displaced",
    "The folder of an scf run of the supercell with one atom displaced. Repeat the option for each displacement.",
    multiple=True,
)
@_folder_option(
    "--coarse-displaced",
    "The folder of a displaced supercell on the next coarser k-point mesh, which measures the error due to that "
    "mesh. Repeat the option for each displacement.",
    multiple=True,
)
@_folder_option(
    "--phonons",
    "The folder of a displaced supercell with cold electrons, whose forces give the phonons. Repeat the option for "
    "each displacement. [default: the runs of --displaced]",
    multiple=True,
)
@_folder_option(
    "--coarse-phonons",
    "The folder of a displaced supercell with cold electrons on the next coarser k-point mesh, which measures the "
    "error of the phonons. Repeat the option for each displacement.",
    multiple=True,
)
@parsed_option(
    "--te", "te_eV", quantities.TEMPERATURE.parse_list, "LIST", "The electron temperatures, such as 300K,1eV."
)
@parsed_option("--ti", "ti_eV", quantities.TEMPERATURE.parse_list, "LIST", "The ion temperatures, such as 300K.")
@parsed_option(
    "--accuracy",
    "accuracy",
    quantities.number,
    "X",
    "The target for the relative uncertainty of the coupling. States are sampled until the statistical error is a "
    "third of it. [default: 0.03]",
)
@parsed_option(
    "--max-memory",
    "max_memory_MB",
    quantities.MEMORY.parse,
    "SIZE",
    "The most memory that the command may use. [default: 2GB]",
)
@parsed_option("--threads", "threads", quantities.whole_number, "N", "The number of threads. [default: 1]")
@_folder_option("--output", "The HDF5 result file to write.", required=True)
def command(output: Path, te_eV: list[float] | None, ti_eV: list[float] | None, **options: Any) -> None:
    """Evaluate the Kubo formula of a crystal (used by `sweep`).

    This computes the electron-phonon coupling from finished pw.x runs. You rarely call it yourself, since `sweep
    --phase crystal` makes those runs and then calls it.

    NSCF is the save folder of a non-self-consistent run of the primitive cell on a dense k-point mesh.
    """
    from aiida_friction.crystal.driver import compute_crystal
    from aiida_friction.crystal.runs import CrystalFolders
    from aiida_friction.io.results import write_report

    given = {name: options.pop(name) for name in ("accuracy", "max_memory_MB", "threads")}
    settings = {name: value for name, value in given.items() if value is not None}
    try:
        report = compute_crystal(CrystalFolders(**options), te_eV or [], ti_eV or [], **settings)
    except OSError as error:
        raise FrictionError(f"{error}: check the file and its permissions") from error
    write_report(report, output)
    for warning in report.warnings:
        click.echo(f"Warning: {warning}", err=True)
