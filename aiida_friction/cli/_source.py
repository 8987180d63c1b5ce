"""The argument and options of the commands that read results and write one file."""

import functools
import re
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from aiida_friction.cli._aiida_folder import require_writable_aiida_folder
from aiida_friction.cli._options import parsed_option, profile_option
from aiida_friction.errors import FrictionError
from aiida_friction.io.quantities import DENSITY, ION_DENSITY, TEMPERATURE


def dataset_command(function: Callable[..., Any]) -> Callable[..., None]:
    """Call `function(dataset, path, ...)` with a temporary path that becomes the output, then repeat the warnings.

    The function makes a file or a folder there. One that has used only a part of the dataset returns that part.
    """

    @click.argument("source")
    @click.option("--output", "-o", type=click.Path(path_type=Path), required=True, help="The path of the output file.")
    @parsed_option(
        "--screening",
        "screening",
        str.lower,
        "NAME",
        "Use only the results with this screening model, such as calibrated or rpa.",
    )
    @parsed_option(
        "--te",
        "te_eV",
        TEMPERATURE.parse,
        "T",
        "Use only the results at this electron temperature, such as 1eV. A table of the atlas is interpolated to it.",
    )
    @parsed_option(
        "--ti", "ti_eV", TEMPERATURE.parse, "T", "Use only the results at this ion temperature, such as 300K."
    )
    @parsed_option(
        "--density",
        "density_g_per_cm3",
        DENSITY.parse,
        "RHO",
        "Use only the results at this mass density, such as 2.7g/cm3. A table that states no density is taken to "
        "have this one.",
    )
    @profile_option
    @functools.wraps(function)
    def command(source: str, output: Path, profile: str | None, **options: Any) -> None:
        from aiida_friction.results import atlas
        from aiida_friction.results.sources import load_dataset

        if re.fullmatch(r"[0-9a-fA-F-]{1,36}", source) and not Path(source).is_file():
            require_writable_aiida_folder(only_if_missing=True)
        inputs = [Path(source), *(value for value in options.values() if isinstance(value, Path))]
        _require_no_input(output, inputs)
        wanted = {name: options.pop(name) for name in ("screening", "te_eV", "ti_eV", "density_g_per_cm3")}
        try:
            dataset = load_dataset(source, profile)
            states_density = any(row.get("density_g_per_cm3") for row in dataset.points)
            if (density := wanted["density_g_per_cm3"]) and not states_density:
                dataset = replace(dataset, points=[row | {"density_g_per_cm3": density} for row in dataset.points])
            dataset = atlas.select(dataset, **wanted) if atlas.is_named_by(dataset.label) else dataset.select(**wanted)
            with tempfile.TemporaryDirectory() as scratch:
                draft = Path(scratch) / ("output" if output.name in ("", "..") else output.name)
                used = function(dataset, draft, **options) or dataset
                _publish(draft, output, inputs)
        except OSError as error:
            raise FrictionError(
                f"cannot read {source} or write {output} ({error.strerror}): check the paths"
            ) from error
        if len(used.screenings) < len(dataset.screenings):
            name_best_screening(dataset, "Took")
        for warning in used.warnings:
            click.echo(f"Warning: {warning}", err=True)

    return command


def material_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add `element` and `ions_per_m3`, for `with_given_material`."""
    text = (
        "The material of a table that does not state it, such as Au. Its atomic mass converts between the mass "
        "density and the ion density. If neither is known, the measured density of the element is used."
    )
    ions = parsed_option(
        "--ion-density",
        "ions_per_m3",
        ION_DENSITY.parse,
        "N",
        "The number density of the ions, such as 6.03e28/m3. [default: that of SOURCE]",
    )
    return click.option("--element", help=text)(ions(function))


def with_given_material(dataset: Any, element: str | None, ions_per_m3: float | None) -> Any:
    from aiida_friction.results.table_material import with_material

    dataset, notes = with_material(dataset, element, ions_per_m3)
    for note in notes:
        click.echo(f"Note: {note}", err=True)
    return dataset


def _require_no_input(output: Path, inputs: list[Path]) -> None:
    if output.resolve() in [path.resolve() for path in inputs]:
        raise FrictionError(f"{output} is an input of this command, and would be lost: choose another output")


def _publish(draft: Path, output: Path, inputs: list[Path]) -> None:
    """Make a file the output, or put the files of a folder beside those that the output already holds."""
    from aiida_friction.io.results import atomic_path

    targets = {draft: output}
    if draft.is_dir():
        targets = {file: output / file.name for file in draft.iterdir()}
        for target in targets.values():
            _require_no_input(target, inputs)
        output.mkdir(exist_ok=True)
    for file, target in targets.items():
        with atomic_path(target) as partial:
            shutil.copyfile(file, partial)


def name_best_screening(dataset: Any, lead: str) -> None:
    """Say which of several screenings was taken."""
    if len(best := dataset.best().screenings) < len(dataset.screenings):
        among = ", ".join(dataset.screenings)
        click.echo(f"{lead} the screening {best[0]}, the best of {among}; --screening chooses another.", err=True)
