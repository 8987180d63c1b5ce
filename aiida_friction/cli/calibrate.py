"""`aiida-friction calibrate`."""

from pathlib import Path
from typing import Any

import click

from aiida_friction.cli._options import folder_errors, parsed_option, pw_command_option
from aiida_friction.cli._typing import ForgivingCommand
from aiida_friction.io import quantities
from aiida_friction.io.quantities import number, whole_number
from aiida_friction.settings import CalibrationSettings


@click.command("calibrate", cls=ForgivingCommand)
@click.argument("pw_input", type=click.Path(path_type=Path))
@pw_command_option
@parsed_option(
    "--sampling-tolerance",
    "sampling_tolerance",
    number,
    "X",
    "Add displacement patterns until the calibration factor of each species has this relative statistical error. "
    "[default: 0.02]",
)
@parsed_option(
    "--max-patterns",
    "max_patterns",
    whole_number,
    "N",
    "The largest number of displacement patterns, each of which costs one scf run. [default: 20]",
)
@parsed_option(
    "--step",
    "step_bohr",
    quantities.LENGTH.parse,
    "LENGTH",
    "The displacement of the atoms along each axis. [default: 0.01bohr]",
)
@click.option(
    "--calibration",
    type=click.Path(path_type=Path),
    help="The folder in which the calibration is stored. [default: PREFIX.calibration, beside the save folder]",
)
def command(pw_input: Path, pw: str, calibration: Path | None, **options: Any) -> None:
    """Calibrate the electron-ion force of your own pw.x run.

    This prepares `compute --screening calibrated`. It repeats the self-consistent (scf) run with all atoms displaced in
    a random pattern. The exactly screened force of that pattern gives the factor that corrects the cheaper pseudo-atom
    force.

    PW_INPUT is the input file of a finished pw.x run, preferably the scf run. If you repeat the command, it keeps the
    finished patterns.
    """
    from aiida_friction.forces.calibrate import calibrate

    settings = CalibrationSettings(**{name: value for name, value in options.items() if value is not None})
    with folder_errors():
        summary = calibrate(pw_input, pw, settings, calibration, click.echo)
    factors = (f"{name} {value:.3f} ± {value * summary.errors[name]:.3f}" for name, value in summary.factors.items())
    click.echo(f"done: {summary.patterns} pattern(s), factor {', '.join(factors)}")
    if not summary.converged:
        click.echo(
            "Warning: the error of the calibration is still above the sampling tolerance: raise --max-patterns to "
            "add more patterns",
            err=True,
        )
