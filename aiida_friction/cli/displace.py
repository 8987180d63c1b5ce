"""`aiida-friction displace`."""

from pathlib import Path
from typing import Any

import click

from aiida_friction.cli._options import (
    atom_indices,
    folder_errors,
    number,
    parsed_option,
    pw_command_option,
    whole_number,
)
from aiida_friction.cli._typing import ForgivingCommand
from aiida_friction.io import quantities
from aiida_friction.settings import DisplacementSettings


@click.command("displace", cls=ForgivingCommand, lists=("--atoms",))
@click.argument("pw_input", type=click.Path(path_type=Path))
@pw_command_option
@parsed_option(
    "--atoms",
    "atoms",
    atom_indices,
    "LIST",
    "The atoms to displace, counted from 0, such as 0,1,4-7. [default: a random sample]",
)
@parsed_option(
    "--sampling-tolerance",
    "sampling_tolerance",
    number,
    "X",
    "Add atoms to the random sample until the friction coefficient Γ has this relative statistical error. [default: "
    "0.05]",
)
@parsed_option(
    "--max-atoms",
    "max_atoms",
    whole_number,
    "N",
    "The largest number of atoms in the random sample. [default: no limit]",
)
@parsed_option(
    "--step",
    "step_bohr",
    quantities.LENGTH.parse,
    "LENGTH",
    "The distance by which an atom is displaced. [default: 0.02bohr]",
)
@click.option(
    "--displaced",
    type=click.Path(path_type=Path),
    help="The folder in which the force matrix elements are stored. [default: PREFIX.displaced, beside the save "
    "folder]",
)
def command(pw_input: Path, pw: str, displaced: Path | None, **options: Any) -> None:
    """Compute the exactly screened force of your own pw.x run.

    This prepares `compute --screening self-consistent`. It displaces one atom at a time in both directions along each
    axis, which takes six self-consistent pw.x runs for each atom.

    PW_INPUT is the input file of a finished nscf run. If you repeat the command, it keeps the finished atoms.
    """
    from aiida_friction.program.displace import displace

    settings = DisplacementSettings(**{name: value for name, value in options.items() if value is not None})
    with folder_errors():
        atoms = displace(pw_input, pw, settings, displaced, click.echo)
    click.echo(f"done: atoms {', '.join(map(str, atoms))}")
