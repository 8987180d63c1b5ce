"""`aiida-friction converge`, which workflows/convergence.py runs too."""

from typing import Any

import click

from aiida_friction.cli._campaign import LIST_FLAGS, campaign_command
from aiida_friction.cli._typing import ForgivingCommand


@click.command("converge", cls=ForgivingCommand, lists=("--values", *LIST_FLAGS))
@click.option(
    "--parameter",
    help="One of bands, kpoints, cutoff, atoms and functional; snapshots or screening with dynamics; or "
    "supercell-kpoints for a crystal.",
)
@click.option("--values", help="Such as 60,80,100 (bands), 2,3,4 (mesh size), 20Ry,30Ry, rpa,tf or PZ,PBE.")
@click.option("--tolerance", help="The relative change of Γ that counts as converged. [0.02]")
@click.option("--refine", is_flag=True, default=False, help="Go on from the last value until the tolerance holds.")
@click.option("--max-values", help="Where refining ends. [6]")
@click.option("--te", help="The electron temperature, such as 0.1eV.")
@click.option("--ti", help="The ion temperature.")
@click.option("--density", help="Such as 2.7g/cm3. [the element's measured one]")
@campaign_command
def command(values: dict[str, Any]) -> None:
    """Vary one parameter and recommend a value.

    CONFIG is a YAML file with the options as keys.
    """
    from aiida_friction.campaigns.studies import converge

    converge(values)
