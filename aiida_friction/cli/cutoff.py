"""`aiida-friction cutoff`."""

import shlex
from pathlib import Path

import click


@click.command("cutoff")
@click.argument("pseudopotential", type=click.Path(path_type=Path))
@click.option("--pw", help="The command that runs pw.x. [that on PATH, else one is installed]")
def command(pseudopotential: Path, pw: str | None) -> None:
    """Find the cutoff of a UPF file, by a short scan on one atom."""
    from aiida_friction.installation.pw_executable import find_pw
    from aiida_friction.program.cutoff_scan import scan_cutoff

    cutoff = scan_cutoff(pseudopotential, pw or shlex.quote(str(find_pw())), click.echo)
    click.echo(f"The energy is good to 0.001 Ha from {cutoff:g} Ry on: pass --cutoff {cutoff:g}Ry")
