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
    "--sampling-tolerance", "sampling_tolerance", number, "X", "Go on until each factor has this relative error. [0.02]"
)
@parsed_option("--max-patterns", "max_patterns", whole_number, "N", "Stop there in any case. [20]")
@parsed_option("--step", "step_bohr", quantities.LENGTH.parse, "LENGTH", "The displacement. [0.01bohr]")
@click.option("--calibration", type=click.Path(path_type=Path), help="Where to keep the result. [PREFIX.calibration]")
def command(pw_input: Path, pw: str, calibration: Path | None, **options: Any) -> None:
    """Run pw.x with all atoms displaced, for `compute --screening calibrated`.

    PW_INPUT is the input file of a finished run, best the scf. Patterns that are done are not done again.
    """
    from aiida_friction.forces.calibrate import calibrate

    settings = CalibrationSettings(**{name: value for name, value in options.items() if value is not None})
    with folder_errors():
        summary = calibrate(pw_input, pw, settings, calibration, click.echo)
    factors = (f"{name} {value:.3f} ± {value * summary.errors[name]:.3f}" for name, value in summary.factors.items())
    click.echo(f"done: {summary.patterns} pattern(s), factor {', '.join(factors)}")
    if not summary.converged:
        click.echo("Warning: the sampling tolerance is not met: raise --max-patterns to go on", err=True)
