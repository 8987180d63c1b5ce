"""`aiida-friction relax`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from aiida_friction.cli._options import parsed_option
from aiida_friction.cli._source import dataset_command, material_options, with_given_material
from aiida_friction.cli._typing import ForgivingCommand
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.elements import melting_point_K
from aiida_friction.io.quantities import TEMPERATURE, TIME, number
from aiida_friction.units import EV_KELVIN


@click.command("relax", cls=ForgivingCommand)
@dataset_command
@parsed_option(
    "--initial-te", "initial_te_eV", TEMPERATURE.parse, "T", "The electron temperature at the start, such as 2eV."
)
@parsed_option(
    "--initial-ti",
    "initial_ti_eV",
    TEMPERATURE.parse,
    "T",
    "The ion temperature at the start, such as 300K. [default: that of SOURCE, if it has only one]",
)
@parsed_option(
    "--duration",
    "duration_fs",
    TIME.parse,
    "TIME",
    "The time span to integrate over, such as 5ps. [default: until the two temperatures have met]",
)
@parsed_option(
    "--ion-heat-capacity",
    "capacity",
    number,
    "X",
    "The heat capacity per ion, in units of k_B. [default: that of the phonons for a crystal, 3 for any other solid, "
    "otherwise 1.5]",
)
@click.option(
    "--heat-capacity",
    "capacity_table",
    type=click.Path(path_type=Path),
    help="A table of the electronic heat capacity C_e against T_e. [default: the C_e of SOURCE]",
)
@material_options
@click.option(
    "--extrapolate",
    is_flag=True,
    help="Allow temperatures outside the table. There the coupling is held constant, and the electronic heat "
    "capacity is proportional to T_e.",
)
def command(
    dataset: Any,
    path: Path,
    initial_te_eV: float | None,
    initial_ti_eV: float | None,
    duration_fs: float | None,
    capacity: float | None,
    capacity_table: Path | None,
    element: str | None,
    ions_per_m3: float | None,
    extrapolate: bool,
) -> Any:
    """Solve the two-temperature model for T_e(t) and T_i(t).

    The electrons and the ions are spatially uniform, and exchange energy through the coupling G_ei of SOURCE. The two
    temperatures are written against time to a CSV file.

    SOURCE is a table of the atlas such as atlas:Cu, the number (PK) or UUID of a sweep in the AiiDA database, a result
    file of `compute`, or a CSV or JSON table.
    """
    import numpy as np

    dataset = dataset.with_heat_capacities(capacity_table) if capacity_table else dataset.all_curves()
    dataset = with_given_material(dataset, element, ions_per_m3)
    table_ti_eV = [curve.points[0].get("ti_eV") for curve in dataset.curves_by_ti()]
    if len(table_ti_eV) == 1:
        initial_ti_eV = initial_ti_eV or table_ti_eV[0]
    if not (initial_te_eV and initial_ti_eV):
        raise FrictionError(
            "an initial temperature is missing: give --initial-te and --initial-ti, such as 2eV and 1160K"
        )
    temperatures = (initial_te_eV * EV_KELVIN, initial_ti_eV * EV_KELVIN)
    result = dataset.relaxation(*temperatures, duration_fs and duration_fs / 1e3, capacity, extrapolate)
    columns = np.column_stack([result.times * 1e12, result.electrons, result.ions])
    np.savetxt(path, columns, "%.9g", ",", header="time_ps,te_K,ti_K", comments="")
    click.echo("After {:.4g} ps, T_e = {:.0f} K and T_i = {:.0f} K.".format(*columns[-1]))
    click.echo(f"The heat capacity of the ions was {dataset.ion_heat_capacity(capacity).description}.")
    if len(table_ti_eV) > 1:
        listed = ", ".join(f"{ti_eV * EV_KELVIN:.0f}" for ti_eV in table_ti_eV)
        click.echo(f"Took G(T_e, T_i) from the curves of T_i = {listed} K; --ti chooses one.", err=True)
    for warning in result.warnings:
        click.echo(f"Warning: {warning}", err=True)
    used = dataset.up_to(result.electrons.max() / EV_KELVIN) if len(table_ti_eV) == 1 else dataset
    for note in _limits_of_a_solid(used.points, result.ions.max()):
        click.echo(f"Note: {note}", err=True)
    return used


def _limits_of_a_solid(points: list[dict[str, Any]], hottest_ti_K: float) -> Iterator[str]:
    if points[0].get("phase") in (None, "liquid"):
        return
    melting_K = melting_point_K(str(points[0].get("element")))
    if melting_K and hottest_ti_K > melting_K:
        yield (
            f"T_i passes the melting point of {melting_K:g} K. The model has no latent heat, and keeps the coupling "
            "of the solid."
        )
    if unstable_eV := [point["te_eV"] for point in points if "unstable_phonons" in (point.get("flags") or ())]:
        yield f"The lattice is unstable at T_e = {min(unstable_eV):.2g} eV, so it may melt before it is heated."
