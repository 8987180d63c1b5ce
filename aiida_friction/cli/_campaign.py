"""The flags and the YAML file that sweeps and convergence studies share."""

import functools
import os
import re
import sys
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import click

from aiida_friction.cli import STOPPED_STATUS
from aiida_friction.cli._aiida_folder import require_writable_aiida_folder
from aiida_friction.cli._options import profile_option
from aiida_friction.errors import FrictionError, RunStopped
from aiida_friction.io.pseudopotentials.sources import pseudo_sources
from aiida_friction.io.settings_file import parse_yaml, read_settings
from aiida_friction.io.text import brief, excerpt
from aiida_friction.results import atlas
from aiida_friction.settings import CRYSTAL

# How a builder passes on what the validator of a port has said.
_PORT_REFUSAL = "invalid attribute value "
_MAPPINGS = ("overrides", "options")
#: The shared options that take a list, and so may be repeated.
LIST_FLAGS = ("--screening", "--types")
# The work chains name their ports, which a user of the commands has never seen.
_FLAGS_OF_PORTS = {
    **{"te_eV": "--te", "ti_eV": "--ti", "density_g_per_cm3": "--density", "densities_g_per_cm3": "--density"},
    **{
        name: f"--{name.replace('_', '-')}" for name in ("element", "atoms", "structure", "trajectory", "md_at_each_te")
    },
    **{name: f"--{name.replace('_', '-')}" for name in ("max_concurrent", "max_values", "tolerance", "values")},
    "snapshot_count": "--snapshots",
    "refinement_budget": "--budget",
}
_TEXT_OPTIONS = {
    "element": "Build the cell from this element or composition, such as Al, gold, D, CH2 or Ni80Fe20.",
    "atoms": "Atoms in the cell, or in a crystal's supercell. A structure is repeated to this count. [planned]",
    "phase": "crystal, which needs no dynamics; or liquid, solid, fcc, bcc or hcp, which take molecular dynamics. "
    "[crystal without a density and below the melting point, else liquid]",
    "structure": "Or take the crystal in this file, or start the dynamics from its last frame.",
    "trajectory": "Or select snapshots from this file of equilibrated frames, without dynamics.",
    "types": "The elements of a file that only numbers its atom types, such as Al,Cu or D.",
    "dynamics": "What moves the ions: pw for pw.x, the interatomic potential emt or chgnet, or the path of an EAM "
    "file. [pw.x, except where the protocol takes EMT]",
    "protocol": "fast, balanced or stringent. [balanced]",
    "accuracy": "The error to aim at, such as 5%, with the smallest runs that should meet it. [the protocol's]",
    "budget": "What a sweep may spend on a point that misses it, over the cost of its first run. [1]",
    "pseudo": "A UPF file, a family, gnh, coulomb or ashcroft:Z:RADIUS; for several elements Al=gnh,Cu=FILE. "
    "[built in for Al, H and He, else a family that is found or installed]",
    "cutoff": "The cutoff of the snapshots, such as 40Ry. [planned]",
    "functional": "Overrides that of the pseudopotential.",
    "screening": "Such as calibrated,pseudo-atom. [calibrated, and rpa too for local potentials]",
    "snapshots": "How many snapshots to average. [planned]",
    "pw-code": "The code of pw.x. [pw@localhost]",
    "friction-code": "The code of the friction program. [friction on the same computer]",
    "ranks": "MPI ranks on each machine. [the computer's default]",
    "max-concurrent": "Jobs at a time. [what the cores hold; 50 under a queue]",
    "label": "A label for the work chain.",
}
_FLAGS = {
    "conductivity": "Also compute σ and κ_e, by Kubo and Greenwood.",
    "keep-wavefunctions": "Do not clean the remote folders.",
    "recompute": "Run every step, even those that have finished before.",
    "submit": "Hand the work to the daemon instead of running it here.",
    "dry-run": "Show the jobs with their memory, disk and core hours, and run nothing.",
}


def campaign_command(function: Callable[[dict[str, Any]], None]) -> Callable[..., None]:
    """Add the common options, and call `function` with the flags laid over the YAML file."""

    @functools.wraps(function)
    def command(
        config: Path | None, changes: tuple[str, ...], profile: str | None, yes: bool, allow_code: bool, **flags: Any
    ) -> None:
        values: dict[str, Any] = {}
        try:
            require_writable_aiida_folder()
            if config and atlas.is_named_by(config) and not config.is_file():
                config = _atlas_settings(str(config), flags, changes)
            values = _file_values(config, flags) if config else {}
            if config and not allow_code:
                _require_no_code(config, values, functools.reduce(_merged, map(_nested, changes), {}))
            values |= {name: value for name, value in flags.items() if value not in (None, False)}
            for change in changes:
                values["overrides"] = _merged(values.get("overrides", {}), _nested(change))
            _prepare(profile, yes, needs_local_codes=not values.get("pw_code"))
            function(dict.fromkeys(flags) | values)
        except ValueError as error:
            if not (isinstance(error, FrictionError) or str(error).startswith(_PORT_REFUSAL)):
                raise
            message = _with_flags(str(error).removeprefix(_PORT_REFUSAL), _keys(values.get("overrides")))
            raise click.ClickException(message) from error
        except RunStopped as stop:
            click.echo(str(stop), err=True)
            raise SystemExit(STOPPED_STATUS) from None

    options = [
        click.argument("config", type=click.Path(path_type=Path), required=False),
        *(click.option(f"--{name}", help=text) for name, text in _TEXT_OPTIONS.items()),
        click.option(
            "--set",
            "changes",
            multiple=True,
            metavar="KEY=VALUE",
            help="Override the protocol, as in md.melt_steps=100.",
        ),
        *(click.option(f"--{name}", is_flag=True, default=False, help=text) for name, text in _FLAGS.items()),
        click.option(
            "--allow-code",
            is_flag=True,
            help="Let CONFIG run code: any calculator, and job options such as prepend_text.",
        ),
        profile_option,
        click.option("--yes", "-y", is_flag=True, help="On first use, make the profile and the codes without asking."),
    ]
    return functools.reduce(lambda decorated, option: option(decorated), reversed(options), command)  # type: ignore[arg-type, return-value]


def _atlas_settings(source: str, flags: Mapping[str, Any], changes: tuple[str, ...]) -> Path:
    """Return the settings file of a table. With an option of the dynamics, a crystal takes that of its snapshots."""
    from aiida_friction.campaigns.crystal_builders import asks_for_snapshots

    entry = atlas.find_entry(source)
    typed = {**flags, "overrides": functools.reduce(_merged, map(_nested, changes), {})}
    is_of_snapshots = asks_for_snapshots(typed) or str(flags["phase"] or CRYSTAL).lower() != CRYSTAL
    if entry.phase == "solid" and is_of_snapshots and entry.snapshot_settings_file.exists():
        return entry.snapshot_settings_file
    return entry.settings_file


def _file_values(config: Path, flags: Mapping[str, Any]) -> dict[str, Any]:
    values = read_settings(config, [*flags, *_MAPPINGS])
    for name in ("structure", "trajectory"):
        if values.get(name):
            values[name] = config.parent / Path(str(values[name])).expanduser()
    if values.get("dynamics"):
        values["dynamics"] = _beside(config, "dynamics", values["dynamics"])
    if values.get("pseudo"):
        values["pseudo"] = pseudo_sources(values["pseudo"], config.parent)
    for name, value in values.items():
        if name in _MAPPINGS and not isinstance(value, Mapping):
            raise FrictionError(f"`{name}` cannot be {value!r}: give a mapping")
        if isinstance(flags.get(name), bool) and not isinstance(value, bool):
            raise FrictionError(f"`{name}` cannot be {value!r}: give true or false")
    dynamics = values.get("overrides", {}).get("md")
    if isinstance(dynamics, dict) and isinstance(arguments := dynamics.get("calculator_arguments"), Mapping):
        dynamics["calculator_arguments"] = {name: _beside(config, name, value) for name, value in arguments.items()}
    return values


def _beside(config: Path, name: str, value: Any) -> Any:
    """Return a calculator's argument with its path counted from the settings file, if it names a file there."""
    if not isinstance(value, str):
        return value
    # Unlike pathlib's, these functions bear any text.
    path = os.path.join(config.parent, os.path.expanduser(value))  # noqa: PTH111, PTH118
    is_missing = name == "potential" and not os.path.isfile(value)  # noqa: PTH113
    return path if os.path.isfile(path) or is_missing else value  # noqa: PTH113


def _require_no_code(config: Path, values: Mapping[str, Any], typed: Mapping[str, Any]) -> None:
    """Refuse a settings file that would run code. What the user has typed with --set replaces the file's."""
    from aiida_friction.campaigns.foreign_code import calculator_runs_code, options_with_code

    of_file, of_flags = (overrides.get("md") for overrides in (values.get("overrides", {}), typed))
    is_replaced = isinstance(of_flags, Mapping) and "calculator" in of_flags
    found = [f"options.{name}" for name in options_with_code(values.get("options", {}))]
    if isinstance(of_file, Mapping) and not is_replaced and calculator_runs_code(of_file.get("calculator")):
        found.insert(0, f"md.calculator = {excerpt(of_file['calculator'])}")
    if found:
        raise FrictionError(
            f"{config} could run any code through {brief(', '.join(found))}: if you trust the file, add --allow-code"
        )


def _with_flags(message: str, overridden: Collection[str]) -> str:
    """Return a message with the flag for each port that it names. A key that the user has overridden keeps its name."""
    flags = {port: flag for port, flag in _FLAGS_OF_PORTS.items() if port not in overridden}
    return re.sub(r"`(\w+)`|^(?:coupling\.)?(\w+)(?=: )", lambda port: flags.get(port[1] or port[2], port[0]), message)


def _keys(values: Any) -> set[str]:
    """Return the keys of nested mappings."""
    return (
        {key for name, value in values.items() for key in (name, *_keys(value))}
        if isinstance(values, Mapping)
        else set()
    )


def _prepare(profile: str | None, yes: bool, needs_local_codes: bool) -> None:
    """Load the profile. What is missing on first use is made, if the user agrees."""
    from aiida_friction.campaigns import first_use
    from aiida_friction.results.nodes import load_profile

    def require_consent(lack: str, offer: str) -> None:
        if not (yes or (sys.stdin.isatty() and click.confirm(f"{lack}. {offer}?", default=True, err=True))):
            raise FrictionError(f"{lack}: run `aiida-friction setup`, or add --yes")

    if profile is None and not first_use.has_profile():
        require_consent("AiiDA has no profile yet", "Make one, and register pw.x in it")
        first_use.make_profile()
        yes = True
    load_profile(profile)
    if needs_local_codes and not first_use.has_local_pw():
        require_consent("This profile has no pw@localhost", "Register the pw.x on PATH, or else install one")
        for line in first_use.register_local_codes():
            click.echo(line, err=True)


def _merged(values: Any, change: Any) -> Any:
    if not (isinstance(values, Mapping) and isinstance(change, Mapping)):
        return change
    return {**values, **{key: _merged(values.get(key), value) for key, value in change.items()}}


def _nested(change: str) -> dict[str, Any]:
    path, equals, text = change.partition("=")
    if not equals:
        raise FrictionError(f"cannot read --set {change!r}: write it like md.melt_steps=100")
    return functools.reduce(
        lambda value, key: {key: value}, reversed(path.split(".")), parse_yaml(text, f"--set {path}")
    )
