"""`aiida-friction cutoff`."""

import shlex
from pathlib import Path

import click


@click.command("cutoff")
@click.argument("pseudopotential", type=click.Path(path_type=Path))
@click.option(
    "--pw", help="The command that runs pw.x. [default: the pw.x on PATH; if there is none, one is installed]"
)
def command(pseudopotential: Path, pw: str | None) -> None:
    """Find the plane-wave cutoff that a pseudopotential needs.

    This runs pw.x on one atom with increasing cutoffs, until the total energy is converged to 0.001 Ha. PSEUDOPOTENTIAL
    is a UPF file.
    """
    from aiida_friction.installation.pw_executable import find_pw
    from aiida_friction.program.cutoff_scan import scan_cutoff

    cutoff = scan_cutoff(pseudopotential, pw or shlex.quote(str(find_pw())), click.echo)
    click.echo(f"The total energy is converged to 0.001 Ha from {cutoff:g} Ry on: pass --cutoff {cutoff:g}Ry")
