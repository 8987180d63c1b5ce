"""`aiida-friction move-ions`: the program that a work chain runs for long dynamics with an interatomic potential."""

import json
import sys
from pathlib import Path

import click

from aiida_friction.errors import FrictionError


@click.command("move-ions")
@click.argument("request", type=click.Path(path_type=Path, exists=True, dir_okay=False))
@click.option(
    "--output",
    type=click.Path(path_type=Path),
    required=True,
    help="The NumPy archive (.npz) to which the trajectory is written.",
)
def command(request: Path, output: Path) -> None:
    """Run classical molecular dynamics (used by `sweep`).

    This runs one segment of molecular dynamics with an interatomic potential. You do not call it yourself: the workflow
    writes the JSON file REQUEST, with the atoms and the parameters, and calls this command in a job.
    """
    import numpy as np
    from ase import Atoms

    from aiida_friction.dynamics.andersen import run_segment

    try:
        given = json.loads(request.read_text(encoding="utf-8"))
        sys.path.extend(given["import_paths"])
        segment = run_segment(Atoms(**given["atoms"], pbc=True), given["parameters"], given["files"])
    except FrictionError:
        raise
    except Exception as error:  # The calculator may be the user's code.
        raise FrictionError((str(error).strip().splitlines() or [type(error).__name__])[0]) from error
    with output.open("wb") as stream:
        np.savez(stream, **segment._asdict())
