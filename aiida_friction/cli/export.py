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
@click.option("--format", "kind", help=f"One of {', '.join(WRITERS)}. [from the output's suffix]")
@click.option(
    "--heat-capacity", "capacity_table", type=click.Path(path_type=Path), help="A table of C_e(T_e). [the source's]"
)
@parsed_option(
    "--conductivity", "conductivity", _table_or_conductivity, "KAPPA", "A table of κ_e, or 320W/m/K. [the source's]"
)
@parsed_option("--fit-range", "fit_range_K", _range_K, "T:T", "The T_e of fits and means, such as 1000K:2eV. [all]")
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
    """Write results for other programs.

    SOURCE is a result file, a table, atlas:NAME, or a node's PK or UUID. The output of dl-poly is a folder.
    """
    kind = (kind or _BY_SUFFIX.get(path.suffix.lower(), "")).lower()
    if not kind:
        raise FrictionError(f"the name {path.name} tells no format: give --format, one of {', '.join(WRITERS)}")
    require_choice("format", kind, list(WRITERS))
    given = {"--heat-capacity": capacity_table, "--conductivity": conductivity, "--fit-range": fit_range_K}
    for flag, kinds in _FORMATS_OF_OPTION.items():
        if given[flag] and kind not in kinds:
            raise FrictionError(f"the format {kind} has no use for {flag}: leave it out, or take {', '.join(kinds)}")
    if kind == "lammps" and atlas.is_named_by(dataset.label) and len(dataset.points) > 1:
        coldest_eV = dataset.curve()[0]["te_eV"]
        dataset = dataset.select(te_eV=coldest_eV)
        click.echo(
            f"Note: fix ttm takes constants, and these are for T_e = {coldest_eV * EV_KELVIN:.0f} K. Choose another "
            "T_e with --te, or let C_e follow T_e with --format lammps-ttm-mod.",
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
