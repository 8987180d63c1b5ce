"""The `aiida-friction` command. Each module here with a `command` is the subcommand of its name."""

import importlib
import pkgutil
import warnings
from typing import Any

import click

from aiida_friction import __version__
from aiida_friction.errors import FrictionError, RunInterrupted, RunStopped

#: What a shell reports for a program that Ctrl-C has ended.
STOPPED_STATUS = 130


class OneLineErrors(click.Group):
    """Turns a `FrictionError` into one line on stderr and the exit status 1."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except RunInterrupted as error:
            # The parser of the friction job tells an interruption from a refusal by this word.
            click.echo(f"Interrupted: {error}", err=True)
            ctx.exit(1)
        except RunStopped as stop:
            click.echo(str(stop), err=True)
            ctx.exit(STOPPED_STATUS)
        except FrictionError as error:
            raise click.ClickException(str(error)) from error


class _LazyGroup(OneLineErrors):
    """Imports a subcommand only when it runs, so that `compute` never loads AiiDA."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        modules = (module.name for module in pkgutil.iter_modules(__path__))
        return sorted(name.replace("_", "-") for name in modules if not name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{__name__}.{cmd_name.replace('-', '_')}").command


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="aiida-friction")
def main() -> None:
    """Compute the electronic friction and the electron-ion (electron-phonon) coupling with Quantum ESPRESSO.

    Start with `atlas`, which lists ready-made tables, or with `sweep`, which computes a material of your own. Give
    every physical quantity with its unit, as in 300K, 1eV or 2.7g/cm3.
    """
    warnings.filterwarnings("ignore", "Creating AiiDA configuration folder")
