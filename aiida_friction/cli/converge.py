"""`aiida-friction converge`, which workflows/convergence.py runs too."""

from typing import Any

import click

from aiida_friction.cli._campaign import LIST_FLAGS, campaign_command
from aiida_friction.cli._typing import ForgivingCommand


@click.command("converge", cls=ForgivingCommand, lists=("--values", *LIST_FLAGS))
@click.option(
    "--parameter",
    help="The parameter to vary: `bands`, `kpoints`, `cutoff`, `atoms` or `functional`. With molecular dynamics it "
    "may also be `snapshots` or `screening`, and for a crystal `supercell-kpoints`.",
)
@click.option(
    "--values",
    help="The values of the parameter, such as 60,80,100 for bands, 2,3,4 for the k-points along an axis, 20Ry,30Ry "
    "for the cutoff, rpa,tf for the screening or PZ,PBE for the functional.",
)
@click.option(
    "--tolerance",
    help="A value counts as converged if its Γ, and that of every larger value, is within this relative difference "
    "of Γ at the last value. [default: 0.02]",
)
@click.option(
    "--refine", is_flag=True, default=False, help="Keep adding larger values until Γ has converged within --tolerance."
)
@click.option("--max-values", help="The largest number of values that a study with --refine computes. [default: 6]")
@click.option("--te", help="The electron temperature T_e, such as 0.1eV or 5000K.")
@click.option("--ti", help="The ion temperature T_i, such as 300K.")
@click.option(
    "--density",
    help="The mass density, such as 2.7g/cm3. [default: the measured density of the element, or that of the "
    "structure file]",
)
@campaign_command
def command(values: dict[str, Any]) -> None:
    """Test how the result converges with one parameter.

    This computes the friction coefficient Γ and the electron-ion coupling G_ei at one state point (density, T_i, T_e)
    for several values of the parameter, and recommends the cheapest value that is converged.

    CONFIG is an optional YAML file whose keys are the names of these options. Options on the command line take
    precedence over it.
    """
    from aiida_friction.campaigns.studies import converge

    converge(values)
