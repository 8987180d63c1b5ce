"""The argument and options of the commands that read results and write one file."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from aiida_friction.cli._options import parsed_option, profile_option
from aiida_friction.errors import FrictionError
from aiida_friction.quantities import DENSITY, TEMPERATURE


def dataset_command(function: Callable[..., Any]) -> Callable[..., None]:
    """Call `function(dataset, path, ...)` with a temporary path that becomes the output, then repeat the warnings.

    A function that has used only a part of the dataset returns that part.
    """

    @click.argument("source")
    @click.option("--output", "-o", type=click.Path(path_type=Path), required=True, help="The file to write.")
    @parsed_option("--screening", "screening", str.lower, "NAME", "Use only the results with this screening,")
    @parsed_option("--te", "te_eV", TEMPERATURE.parse, "T", "this T_e,")
    @parsed_option("--ti", "ti_eV", TEMPERATURE.parse, "T", "this T_i,")
    @parsed_option("--density", "density_g_per_cm3", DENSITY.parse, "RHO", "or this density.")
    @profile_option
    @functools.wraps(function)
    def command(source: str, output: Path, profile: str | None, **options: Any) -> None:
        from aiida_friction.dataset import load_dataset
        from aiida_friction.io.results import atomic_path

        inputs = [Path(source), *(value for value in options.values() if isinstance(value, Path))]
        if output.resolve() in [path.resolve() for path in inputs]:
            raise FrictionError(f"{output} is the source, which would be lost: choose another output")
        wanted = {name: options.pop(name) for name in ("screening", "te_eV", "ti_eV", "density_g_per_cm3")}
        try:
            dataset = load_dataset(source, profile).select(**wanted)
            with atomic_path(output) as path:
                used = function(dataset, path, **options) or dataset
        except OSError as error:
            raise FrictionError(
                f"cannot read {source} or write {output} ({error.strerror}): check the paths"
            ) from error
        if len(used.screenings) < len(dataset.screenings):
            name_best_screening(dataset, "Took")
        for warning in used.warnings:
            click.echo(f"Warning: {warning}", err=True)

    return command


def name_best_screening(dataset: Any, lead: str) -> None:
    """Say which of several screenings was taken."""
    if len(best := dataset.best().screenings) < len(dataset.screenings):
        among = ", ".join(dataset.screenings)
        click.echo(f"{lead} the screening {best[0]}, the best of {among}; --screening chooses another.", err=True)
