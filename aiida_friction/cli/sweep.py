"""`aiida-friction sweep`, which workflows/temperature_sweep.py runs too."""

from typing import Any

import click

from aiida_friction.cli._campaign import LIST_FLAGS, campaign_command
from aiida_friction.cli._typing import ForgivingCommand


@click.command("sweep", cls=ForgivingCommand, lists=("--te", "--ti", "--density", *LIST_FLAGS))
@click.option(
    "--te",
    help="The electron temperatures T_e, as a list such as 0.1eV,5000K or a range FIRST:LAST:STEP such as 1eV:5eV:1eV.",
)
@click.option("--ti", help="The ion temperatures T_i, as a value such as 300K, a list or a range.")
@click.option(
    "--density",
    help="The mass densities, such as 2.35g/cm3,2.7g/cm3. [default: the measured density of the element, or that of "
    "the structure file]",
)
@click.option(
    "--mode",
    help="How the Kohn-Sham states depend on T_e. `self-consistent` computes them anew at each T_e. `fixed-spectrum` "
    "computes them once, at T_e = T_i or for the cold crystal, and changes only their occupations, which is "
    "cheaper but less accurate for hot electrons. [default: self-consistent]",
)
@click.option(
    "--md-at-each-te",
    is_flag=True,
    default=False,
    help="Run separate molecular dynamics at each electron temperature. Otherwise all T_e share one trajectory, "
    "which is computed at T_e = T_i.",
)
@campaign_command
def command(values: dict[str, Any]) -> None:
    """Compute the coupling over temperatures and densities.

    This runs all pw.x calculations for a material, and gives the electronic friction coefficient Γ, the electron-ion
    (electron-phonon) coupling G_ei and the electronic heat capacity C_e. Each combination of density, ion temperature
    T_i and electron temperature T_e is one state point. State points that have been computed before are reused.

    CONFIG is an optional YAML file whose keys are the names of these options. Options on the command line take
    precedence over it. CONFIG may also be a table of the atlas, such as atlas:Cu, which is then computed again.
    """
    from aiida_friction.campaigns.studies import sweep

    sweep(values)
