"""The command behind workflows/temperature_sweep.py."""

from typing import Any

import click

from aiida_friction.campaigns import launch, options
from aiida_friction.campaigns.dry_run import describe_cases
from aiida_friction.provenance import results_of
from aiida_friction.quantities import DENSITY, TEMPERATURE
from aiida_friction.workflows.sweep import MODES, SweepWorkChain, known_results, sweep_cases


@click.command()
@click.option("--te", help="Electron temperatures, such as 0.1eV,5000K or 1eV:5eV:1eV.")
@click.option("--ti", help="Ion temperatures.")
@click.option("--density", help="Densities, such as 2.35g/cm3,2.7g/cm3.")
@click.option("--mode", help=f"{' or '.join(MODES)}. [{MODES[0]}]")
@click.option(
    "--md-at-each-te", is_flag=True, default=False, help="Run the dynamics at each T_e, not once at T_e = T_i."
)
@options.campaign_command
def command(values: dict[str, Any]) -> None:
    """Compute Γ and G_ei over T_e, T_i and density. CONFIG is a YAML file with the options as keys."""
    builder = SweepWorkChain.get_builder_from_protocol(
        te_eV=TEMPERATURE.parse_list(options.required(values, "te", "0.1eV,1eV")),
        ti_eV=None if values["ti"] is None else TEMPERATURE.parse_list(values["ti"]),
        densities_g_per_cm3=None if values["density"] is None else DENSITY.parse_list(values["density"]),
        mode=str(values["mode"] or MODES[0]).lower(),
        md_at_each_te=bool(values["md_at_each_te"]),
        **options.builder_arguments(values),
    )
    options.apply_run_options(builder, values)
    inputs = launch.checked_inputs(builder)
    if values["dry_run"]:
        click.echo(describe_cases(inputs, sweep_cases(inputs, known_results(inputs))))
    elif node := launch.run_or_submit(builder, values["submit"]):
        if "results" in node.outputs:
            click.echo(launch.format_points(results_of(node)))
        launch.finish(node)
