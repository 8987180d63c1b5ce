"""`aiida-friction sweep`, which workflows/temperature_sweep.py runs too."""

from typing import Any

import click

from aiida_friction.cli._campaign import LIST_FLAGS, campaign_command
from aiida_friction.cli._typing import ForgivingCommand


@click.command("sweep", cls=ForgivingCommand, lists=("--te", "--ti", "--density", *LIST_FLAGS))
@click.option("--te", help="Electron temperatures, such as 0.1eV,5000K or 1eV:5eV:1eV.")
@click.option("--ti", help="Ion temperatures.")
@click.option("--density", help="Densities, such as 2.35g/cm3,2.7g/cm3. [the element's measured one]")
@click.option("--mode", help="self-consistent or fixed-spectrum. [self-consistent]")
@click.option(
    "--md-at-each-te", is_flag=True, default=False, help="Run the dynamics at each T_e, not once at T_e = T_i."
)
@campaign_command
def command(values: dict[str, Any]) -> None:
    """Compute Γ and G_ei over T_e, T_i and density.

    CONFIG is a YAML file with the options as keys, or a table of the atlas to make again, such as atlas:Cu.
    """
    from aiida_friction.campaigns.studies import sweep

    sweep(values)
