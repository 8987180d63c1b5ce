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
@_folder_option("--scf", "The scf run of the primitive cell.", required=True)
@_folder_option("--warmer-scf", "The same run at a slightly higher T_e, for the heat capacity.", required=True)
@_folder_option("--displaced", "A supercell with one atom displaced. Repeat it for each one.", multiple=True)
@_folder_option("--coarse-displaced", "The same with the next smaller mesh of k-points.", multiple=True)
@_folder_option("--phonons", "The same with cold electrons, for the phonons. [--displaced]", multiple=True)
@_folder_option("--coarse-phonons", "The same with cold electrons and the next smaller mesh.", multiple=True)
@parsed_option("--te", "te_eV", quantities.TEMPERATURE.parse_list, "LIST", "The electron temperatures.")
@parsed_option("--ti", "ti_eV", quantities.TEMPERATURE.parse_list, "LIST", "The ion temperatures.")
@parsed_option("--accuracy", "accuracy", quantities.number, "X", "The relative error of G to aim at. [0.03]")
@parsed_option("--max-memory", "max_memory_MB", quantities.MEMORY.parse, "SIZE", "The peak memory. [2GB]")
@parsed_option("--threads", "threads", quantities.whole_number, "N", "The number of threads. [1]")
@_folder_option("--output", "The HDF5 result file to write.", required=True)
def command(output: Path, te_eV: list[float] | None, ti_eV: list[float] | None, **options: Any) -> None:
    """Evaluate the Kubo sum of a crystal from its finished pw.x runs.

    `sweep --phase crystal` makes those runs and calls this command. NSCF is the save folder of the primitive cell on
    a dense mesh of k-points.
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
