"""`aiida-friction demo`."""

import os
import shlex
import sys
import time
from pathlib import Path

import click

from aiida_friction.errors import FrictionError


@click.command("demo")
@click.option("--pw", help="The path of pw.x. [default: the pw.x on PATH; if there is none, one is installed]")
@click.option(
    "--directory",
    type=click.Path(path_type=Path, file_okay=False),
    default="friction-demo",
    show_default=True,
    help="The folder for the demo's files and its own AiiDA profile.",
)
def command(pw: str | None, directory: Path) -> None:
    """Run a small example, liquid aluminium, from start to end.

    This runs molecular dynamics of 14 atoms, and computes the electron-ion coupling G_ei from two snapshots. It uses an
    AiiDA profile (database) of its own, and leaves yours untouched.
    """
    start = time.monotonic()
    directory = directory.absolute()
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FrictionError(f"cannot make {directory} ({error.strerror}): choose another with --directory") from error
    # AiiDA reads this once, on import, and then never sees the user's profiles.
    os.environ["AIIDA_PATH"] = str(directory)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if os.geteuid() == 0:
        os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    from aiida_friction.campaigns.demo import run_demo
    from aiida_friction.installation.pw_executable import find_pw

    node = run_demo(find_pw(pw), directory)
    tools = shlex.quote(str(Path(sys.executable).parent))
    click.echo(
        f"\nDone in {time.monotonic() - start:.0f} s. "
        "To list the steps that AiiDA has recorded, and to write a report:\n"
        f"  export AIIDA_PATH={shlex.quote(str(directory))} PATH={tools}:$PATH\n"
        f"  verdi process status {node.pk}\n"
        f"  aiida-friction report {node.pk} -o report.html"
    )
