"""`aiida-friction export`."""

import re
from pathlib import Path

import click

from aiida_friction.cli._options import parsed_option
from aiida_friction.cli._source import dataset_command, material_options, with_given_material
from aiida_friction.cli._typing import ForgivingCommand
from aiida_friction.errors import FrictionError
from aiida_friction.io.quantities import CONDUCTIVITY, TEMPERATURE
from aiida_friction.results import atlas
from aiida_friction.results.dataset import Dataset
from aiida_friction.results.exports import TABLE_KINDS, WRITERS
from aiida_friction.settings import require_choice
from aiida_friction.units import EV_KELVIN

_BY_SUFFIX = {".csv": "csv", ".json": "json", ".xyz": "extxyz", ".extxyz": "extxyz", ".lmp": "lammps"}
_OF_OTHER_PROGRAMS = ("lammps", "lammps-ttm-mod", "dl-poly", "udkm1dsim")
_FORMATS_OF_OPTION = {
    "--heat-capacity": _OF_OTHER_PROGRAMS,
    "--conductivity": _OF_OTHER_PROGRAMS,
    "--fit-range": ("lammps-ttm-mod", "dl-poly"),
}


def _table_or_conductivity(text: str) -> Path | float:
    if Path(text).is_file():
        return Path(text)
    if not re.match(r"\s*[-+]?\.?\d", text):
        raise FrictionError(f"{text} is neither a file nor a conductivity like {CONDUCTIVITY.example}: check the name")
    return CONDUCTIVITY.parse(text)


def _range_K(text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise FrictionError(f"cannot read the range {text!r}: write it like 1000K:2eV")
    lowest, highest = map(TEMPERATURE.parse, text.split(":"))
    return lowest * EV_KELVIN, highest * EV_KELVIN


@click.command("export", cls=ForgivingCommand)
@dataset_command
@click.option(
    "--format",
    "kind",
    help=f"The output format, one of {', '.join(WRITERS)}. [default: inferred from the suffix of the output file]",
)
@click.option(
    "--heat-capacity",
    "capacity_table",
    type=click.Path(path_type=Path),
    help="A table of the electronic heat capacity C_e against T_e. [default: the C_e of SOURCE]",
)
@parsed_option(
    "--conductivity",
    "conductivity",
    _table_or_conductivity,
    "KAPPA",
    "The electronic thermal conductivity κ_e, as a table against T_e or as a constant such as 320W/m/K. [default: "
    "the κ_e of SOURCE]",
)
@parsed_option(
    "--fit-range",
    "fit_range_K",
    _range_K,
    "T:T",
    "The range of electron temperatures over which a quantity is fitted or averaged, where the format cannot hold a "
    "table. An example is 1000K:2eV. [default: the whole table]",
)
@material_options
def command(
    dataset: Dataset,
    path: Path,
    kind: str | None,
    capacity_table: Path | None,
    conductivity: Path | float | None,
    fit_range_K: tuple[float, float] | None,
    element: str | None,
    ions_per_m3: float | None,
) -> Dataset:
    """Write results as a table or as input for another program.

    The formats include CSV, JSON and the two-temperature models of LAMMPS, DL_POLY and udkm1Dsim. With `--format
    dl-poly` the output is a folder.

    SOURCE is a table of the atlas such as atlas:Cu, the number (PK) or UUID of a run in the AiiDA database, a result
    file of `compute`, or a CSV or JSON table.
    """
    kind = (kind or _BY_SUFFIX.get(path.suffix.lower(), "")).lower()
    if not kind:
        raise FrictionError(
            f"cannot infer the format from the name {path.name}: give --format, one of {', '.join(WRITERS)}"
        )
    require_choice("format", kind, list(WRITERS))
    given = {"--heat-capacity": capacity_table, "--conductivity": conductivity, "--fit-range": fit_range_K}
    for flag, kinds in _FORMATS_OF_OPTION.items():
        if given[flag] and kind not in kinds:
            raise FrictionError(
                f"the format {kind} has no use for {flag}: leave it out, or choose one of the formats "
                f"{', '.join(kinds)}"
            )
    if kind == "lammps" and atlas.is_named_by(dataset.label) and len(dataset.points) > 1:
        coldest_eV = dataset.curve()[0]["te_eV"]
        dataset = dataset.select(te_eV=coldest_eV)
        click.echo(
            f"Note: LAMMPS's fix ttm takes constant coefficients, and those for T_e = {coldest_eV * EV_KELVIN:.0f} K "
            "are written. Choose another T_e with --te, or use --format lammps-ttm-mod to let the heat capacity "
            "depend on T_e.",
            err=True,
        )
    if kind == "lammps":
        # Checked first, since a second table changes which T_e there are.
        dataset.only_point()
    if capacity_table or conductivity:
        dataset = dataset.one_curve()
    if capacity_table:
        dataset = dataset.with_heat_capacities(capacity_table)
    if conductivity:
        dataset = dataset.with_conductivity(conductivity)
    if element or ions_per_m3 or kind in _OF_OTHER_PROGRAMS:
        dataset = with_given_material(dataset, element, ions_per_m3)
    options = {"fit_range_K": fit_range_K} if fit_range_K else {}
    for note in WRITERS[kind](dataset, path, **options) or ():
        click.echo(f"Note: {note}", err=True)
    return dataset if kind in TABLE_KINDS else dataset.one_curve()
