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
    """Find stored results, and trace how they were computed.

    AiiDA records every result with all the inputs and jobs that led to it, which is called its provenance. Each record
    is a node, and has a number (PK) and a UUID. The subcommands take that of a result, or of a run that has a single
    result. The column “node” of `provenance find` shows the PK.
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
@click.option("--element", help="The material, such as Al, gold, TiN, or Al-Cu for a mixture.")
@click.option("--density", help="The mass density, as a value such as 2.7g/cm3 or a range LOW:HIGH.")
@click.option("--te", help="The electron temperature, as a value such as 0.1eV or a range LOW:HIGH.")
@click.option("--ti", help="The ion temperature, as a value such as 300K or a range LOW:HIGH.")
@click.option("--screening", help="The screening model, such as calibrated or rpa.")
@click.option(
    "--where",
    multiple=True,
    metavar="KEY=VALUE",
    help=f"A further condition, such as atoms=64. The option may be repeated. KEY is one of {', '.join(FILTERS)}.",
)
@click.option(
    "--json", "as_json", is_flag=True, help="Print all stored values of the results as JSON, instead of a table."
)
def find(config: Path | None, where: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """List the stored results that match all given conditions.

    CONFIG is an optional YAML file whose keys are the names of these options.
    """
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
    """Print how one result was computed, as JSON.

    The output has the structures, the pw.x inputs, the checksums of the pseudopotentials and the program versions. NODE
    is the number (PK) or UUID of the result.
    """
    from aiida_friction.campaigns.queries import lineage

    _load_profile()
    click.echo(json.dumps(lineage(node), indent=1, ensure_ascii=False))


@command.command()
@click.argument("first")
@click.argument("second")
def diff(first: str, second: str) -> None:
    """List the inputs and values in which two results differ.

    FIRST and SECOND are the numbers (PKs) or UUIDs of the results.
    """
    from aiida_friction.campaigns.queries import differences

    _load_profile()
    # tabulate's own wrapping fails on the texts True and False.
    rows = [
        [path, *(textwrap.fill(str(value), 40) for value in pair)] for path, pair in differences(first, second).items()
    ]
    click.echo(tabulate(rows, ["", first, second], disable_numparse=True) if rows else "No difference.")


@command.command()
@click.argument("nodes", nargs=-1, required=True)
@click.option(
    "--output",
    "-o",
    type=click.Path(path_type=Path),
    required=True,
    help="The archive file to write, such as results.aiida.",
)
def export(nodes: tuple[str, ...], output: Path) -> None:
    """Write results and their provenance to an AiiDA archive.

    Others can load the archive with `verdi archive import`. NODES are the numbers (PKs) or UUIDs of results or runs.
    """
    from aiida_friction.campaigns.queries import export_archive

    _load_profile()
    export_archive(nodes, output)
    click.echo(f"Wrote {output}.")


@command.command()
@click.argument("node")
@click.option(
    "--pw-code",
    help="The pw.x to run, by the label under which it is registered in AiiDA. [default: the one that computed the "
    "result]",
)
@click.option(
    "--friction-code",
    help="The aiida-friction executable to run, by the label under which it is registered in AiiDA. [default: the "
    "one that computed the result, or `friction` on the computer of --pw-code]",
)
@click.option(
    "--submit",
    is_flag=True,
    help="Hand the run to the AiiDA daemon, which carries it out in the background. Compare the results later with "
    "`provenance diff`.",
)
@click.option(
    "--allow-code",
    is_flag=True,
    help="Allow the shell commands that an imported archive holds in its codes and job options. Use this only for an "
    "archive that you trust.",
)
def recompute(node: str, pw_code: str | None, friction_code: str | None, submit: bool, allow_code: bool) -> None:
    """Compute a stored result again, and compare the two.

    The stored snapshots or the stored crystal are used, so no molecular dynamics is run. NODE is the number (PK) or
    UUID of the result.
    """
    from aiida_friction.campaigns.studies import recompute

    _load_profile()
    recompute(node, pw_code, friction_code, submit, allow_code)
