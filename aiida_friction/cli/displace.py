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
@parsed_option("--atoms", "atoms", atom_indices, "LIST", "Displace these, such as 0,1,4-7. [a random sample]")
@parsed_option(
    "--sampling-tolerance", "sampling_tolerance", number, "X", "Sample until Γ has this relative error. [0.05]"
)
@parsed_option("--max-atoms", "max_atoms", whole_number, "N", "Sample at most this many atoms.")
@parsed_option("--step", "step_bohr", quantities.LENGTH.parse, "LENGTH", "The displacement. [0.02bohr]")
@click.option("--displaced", type=click.Path(path_type=Path), help="Where to keep the result. [PREFIX.displaced]")
def command(pw_input: Path, pw: str, displaced: Path | None, **options: Any) -> None:
    """Run pw.x on displaced atoms, for `compute --screening self-consistent`.

    PW_INPUT is the input file of a finished nscf run. Atoms that are done are not done again.
    """
    from aiida_friction.program.displace import displace

    settings = DisplacementSettings(**{name: value for name, value in options.items() if value is not None})
    with folder_errors():
        atoms = displace(pw_input, pw, settings, displaced, click.echo)
    click.echo(f"done: atoms {', '.join(map(str, atoms))}")
