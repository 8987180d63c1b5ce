"""`aiida-friction provenance`, which workflows/provenance.py runs too."""

import json
import textwrap
from pathlib import Path
from typing import Any

import click
from tabulate import tabulate

from aiida_friction.cli import OneLineErrors
from aiida_friction.cli._aiida_folder import require_writable_aiida_folder
from aiida_friction.cli._options import profile_option
from aiida_friction.cli._typing import ForgivingCommand
from aiida_friction.errors import FrictionError
from aiida_friction.io.quantities import DENSITY, TEMPERATURE
from aiida_friction.io.settings_file import parse_yaml, read_settings
from aiida_friction.io.tabular.columns import FILTERS

_QUANTITIES = {"te": ("te_eV", TEMPERATURE), "ti": ("ti_eV", TEMPERATURE), "density": ("density_g_per_cm3", DENSITY)}


@click.group("provenance", cls=OneLineErrors)
@profile_option
@click.pass_context
def command(context: click.Context, profile: str | None) -> None:
    """Find results and trace them.

    NODE is the PK or UUID of a result, or of a work chain that has one.
    """
    context.meta["profile"] = profile
    require_writable_aiida_folder(only_if_missing=True)


def _elements(text: str) -> str:
    """Return the elements of a formula, a name or a list such as Al-Cu, as a result names them."""
    from aiida_friction.io.materials.composition import parse_composition
    from aiida_friction.io.materials.species import element_and_mass

    names = [name for part in text.split("-") for name in parse_composition(part)]
    return "-".join(sorted({element_and_mass(name)[0] for name in names}))


def _load_profile() -> None:
    """Each subcommand calls this, so that its --help needs no profile."""
    from aiida_friction.results.nodes import load_profile

    load_profile(click.get_current_context().meta["profile"])


@command.command(cls=ForgivingCommand)
@click.argument("config", type=click.Path(path_type=Path), required=False)
@click.option("--element", help="Such as Al, gold, TiN, or Al-Cu for a mixture.")
@click.option("--density", help="A value such as 2.7g/cm3, or a range LOW:HIGH.")
@click.option("--te", help="A value such as 0.1eV, or a range LOW:HIGH.")
@click.option("--ti", help="A value or a range.")
@click.option("--screening", help="Such as calibrated.")
@click.option("--where", multiple=True, metavar="KEY=VALUE", help=f"Any of {', '.join(FILTERS)}.")
@click.option("--json", "as_json", is_flag=True, help="Print all values as JSON.")
def find(config: Path | None, where: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """List the results that match. CONFIG is a YAML file with the options as keys."""
    values = read_settings(config, list(flags)) if config else {}
    values |= {name: value for name, value in flags.items() if value is not None}
    for name in set(values) & set(_QUANTITIES):
        key, dimension = _QUANTITIES[name]
        ends = [dimension.parse(text) for text in str(values.pop(name)).split(":", 1)]
        values[key] = (ends[0], ends[-1])
    if "element" in values:
        values["element"] = _elements(str(values["element"]))
    for key, equals, text in (item.partition("=") for item in where):
        if not equals:
            raise FrictionError(f"cannot read --where {key!r}: write it like atoms=64")
        values[key] = text if key.endswith("version") else parse_yaml(text, f"--where {key}")
    from aiida_friction.campaigns.launch import format_points
    from aiida_friction.campaigns.queries import find_results

    _load_profile()
    results = find_results(**values)
    click.echo(json.dumps(results) if as_json else format_points(results) if results else "No result matches.")


@command.command()
@click.argument("node")
def show(node: str) -> None:
    """Print everything behind one result, as JSON."""
    from aiida_friction.campaigns.queries import lineage

    _load_profile()
    click.echo(json.dumps(lineage(node), indent=1, ensure_ascii=False))


@command.command()
@click.argument("first")
@click.argument("second")
def diff(first: str, second: str) -> None:
    """Say how two results differ."""
    from aiida_friction.campaigns.queries import differences

    _load_profile()
    # tabulate's own wrapping fails on the texts True and False.
    rows = [
        [path, *(textwrap.fill(str(value), 40) for value in pair)] for path, pair in differences(first, second).items()
    ]
    click.echo(tabulate(rows, ["", first, second], disable_numparse=True) if rows else "No difference.")


@command.command()
@click.argument("nodes", nargs=-1, required=True)
@click.option("--output", "-o", type=click.Path(path_type=Path), required=True, help="Such as results.aiida.")
def export(nodes: tuple[str, ...], output: Path) -> None:
    """Write an archive for `verdi archive import`."""
    from aiida_friction.campaigns.queries import export_archive

    _load_profile()
    export_archive(nodes, output)
    click.echo(f"Wrote {output}.")


@command.command()
@click.argument("node")
@click.option("--pw-code", help="The code of pw.x. [the stored one]")
@click.option("--friction-code", help="The code of the friction program. [the stored one]")
@click.option("--submit", is_flag=True, help="Hand the work to the daemon; compare later with `diff`.")
@click.option("--allow-code", is_flag=True, help="Also run the shell commands in an archive's codes and job options.")
def recompute(node: str, pw_code: str | None, friction_code: str | None, submit: bool, allow_code: bool) -> None:
    """Compute a result again from its stored snapshots, and compare."""
    from aiida_friction.campaigns.studies import recompute

    _load_profile()
    recompute(node, pw_code, friction_code, submit, allow_code)
