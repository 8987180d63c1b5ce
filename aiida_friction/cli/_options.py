"""Options whose errors take one line."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from aiida_friction.errors import FrictionError
from aiida_friction.io.quantities import number, whole_number

profile_option = click.option(
    "--profile",
    "-p",
    help="The AiiDA profile, which is the database that stores your runs. [default: AiiDA's default profile]",
)
pw_command_option = click.option(
    "--pw", default="pw.x", show_default=True, help="The command that runs pw.x, such as 'mpirun -np 8 pw.x'."
)


@contextmanager
def folder_errors() -> Iterator[None]:
    """Give one line for a folder that pw.x runs cannot be kept in."""
    try:
        yield
    except OSError as error:
        raise FrictionError(f"{error}: check the folder's permissions and free space") from error


def atom_indices(text: str) -> list[int]:
    atoms: list[int] = []
    for item in text.split(","):
        first, _, last = item.partition("-") if item.strip()[:1] != "-" else (item, "", "")
        span = range(whole_number(first), whole_number(last or first) + 1)
        if not 0 < span.stop - span.start <= 1_000_000:
            raise FrictionError(f"cannot use the atoms {item!r}: write an ascending range like 0-7")
        atoms += span
    return atoms


def masses(text: str) -> dict[str, float]:
    if not all("=" in item for item in text.split(",")):
        raise FrictionError(f"cannot read the masses {text!r}: write them in amu like H=2.014,Al=26.98")
    return {name.strip(): number(mass) for name, _, mass in (item.partition("=") for item in text.split(","))}


def parsed_option(flag: str, name: str, parse: Callable[[str], Any], metavar: str, text: str) -> Callable[..., Any]:
    """An option whose errors take one line, unlike click's own."""
    return click.option(
        flag,
        name,
        metavar=metavar,
        help=text,
        callback=lambda _ctx, _param, value: None if value is None else parse(value),
    )
