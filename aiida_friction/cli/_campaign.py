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
    "te_eV": "--te",
    "ti_eV": "--ti",
    "density_g_per_cm3": "--density",
    "densities_g_per_cm3": "--density",
    "element": "--element",
    "atoms": "--atoms",
    "structure": "--structure",
    "trajectory": "--trajectory",
    "md_at_each_te": "--md-at-each-te",
    "max_concurrent": "--max-concurrent",
    "max_values": "--max-values",
    "tolerance": "--tolerance",
    "values": "--values",
    "snapshot_count": "--snapshots",
    "refinement_budget": "--budget",
}
_TEXT_OPTIONS = {
    "element": (
        "The material, as an element or a composition, such as Al, gold, D, CH2 or Ni80Fe20. Give exactly one of "
        "--element, --structure and --trajectory."
    ),
    "atoms": (
        "The number of atoms in the simulation cell, or in the supercell of a crystal. The cell of --structure is "
        "repeated to this number. [default: chosen for the target accuracy]"
    ),
    "phase": (
        "The phase of the material. `crystal` is a perfect lattice with harmonic phonons, and needs no molecular "
        "dynamics. `liquid`, `solid`, `fcc`, `bcc` and `hcp` average over snapshots of a molecular dynamics run. "
        "[default: crystal if T_i is below the melting point and neither --density nor an option of the dynamics is "
        "given, otherwise liquid]"
    ),
    "structure": (
        "A structure file with the material, such as a CIF file, a POSCAR or a pw.x input. It gives the unit cell of "
        "a crystal, or its last frame is the start of the molecular dynamics."
    ),
    "trajectory": (
        "A file with an equilibrated trajectory of your own. The snapshots are selected from its frames, and no "
        "molecular dynamics is run."
    ),
    "types": (
        "The elements of the atom types 1, 2, ... of a file that only numbers them, as LAMMPS does. Examples are "
        "Al,Cu and D."
    ),
    "dynamics": (
        "The source of the forces in the molecular dynamics: `pw` for DFT forces from pw.x, `emt` for the "
        "effective-medium potential, `chgnet` for the machine-learned potential CHGNet, or the path of an "
        "embedded-atom (EAM) potential file. [default: pw.x, except where the protocol chooses a cheaper model]"
    ),
    "protocol": (
        "The set of numerical defaults: `fast` for a first estimate, `balanced`, or `stringent` for the smallest "
        "uncertainty. [default: balanced]"
    ),
    "accuracy": (
        "The target for the relative uncertainty of G_ei, such as 5%. The smallest cell, k-point meshes and number "
        "of snapshots that should reach it are chosen. [default: that of the protocol]"
    ),
    "budget": (
        "The extra computing time that a sweep may spend on a state point whose uncertainty is above the target "
        "accuracy, as a multiple of the estimated cost of that point's first run. The point is then repeated with "
        "more snapshots, k-points or atoms, or a higher cutoff. 0 turns this refinement off. [default: 1]"
    ),
    "pseudo": (
        "The pseudopotential: a UPF file, the label of an aiida-pseudo family, or one of the built-in local "
        "potentials `gnh` (Goodwin-Needs-Heine, for Al), `coulomb` (the bare nucleus) and `ashcroft:Z:RADIUS` (an "
        "empty core with the valence Z and a radius in bohr). For several elements, write Al=gnh,Cu=FILE. [default: "
        "a standard family, which is installed on first use; molecular dynamics of Al, H and He uses the built-in "
        "potentials]"
    ),
    "cutoff": (
        "The plane-wave cutoff of the wavefunctions, such as 40Ry. It does not apply to the molecular dynamics. "
        "[default: chosen from the pseudopotential and T_e]"
    ),
    "functional": "The exchange-correlation functional, such as PBE or PZ. [default: that of the pseudopotential]",
    "screening": (
        "The models for the screening of the electron-ion force, such as calibrated,pseudo-atom. Each gives a result "
        "of its own, and `compute --help` describes them. [default: calibrated, and also rpa for local "
        "pseudopotentials]"
    ),
    "snapshots": (
        "The number of snapshots (configurations of the ions) to average over. [default: chosen for the target "
        "accuracy]"
    ),
    "pw-code": (
        "The pw.x to run, by the label under which it is registered in AiiDA. `verdi code list` shows the labels. "
        "[default: pw@localhost]"
    ),
    "friction-code": (
        "The aiida-friction executable that evaluates the Kubo formula, by the label under which it is registered in "
        "AiiDA. [default: `friction` on the computer of pw.x]"
    ),
    "ranks": "The number of MPI ranks of a job on each machine. [default: as set for the computer in AiiDA]",
    "max-concurrent": (
        "The largest number of jobs that run at the same time. [default: as many as fit on this machine's cores, up "
        "to 4, or 50 with a batch scheduler]"
    ),
    "label": "A name for this run. AiiDA stores it, and reports use it as their title.",
}
_FLAGS = {
    "conductivity": (
        "Also compute the electrical conductivity σ and the electronic thermal conductivity κ_e of the snapshots, "
        "with the Kubo-Greenwood formula. The conductivities of a crystal are always computed."
    ),
    "keep-wavefunctions": (
        "Keep the working folders of the jobs, which hold the wavefunctions. Otherwise they are deleted once the "
        "result is stored."
    ),
    "recompute": "Run every step again. Otherwise a step that has finished before with the same inputs is reused.",
    "submit": (
        "Hand the run to the AiiDA daemon, which carries it out in the background, and return at once. Follow it "
        "with `aiida-friction status`."
    ),
    "dry-run": "List the planned jobs with their estimated memory, disk space and core hours, and run nothing.",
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
                _require_no_code(config, values, _overrides_of(changes))
            values |= {name: value for name, value in flags.items() if value not in (None, False)}
            for change in changes:
                values["overrides"] = _merged(values.get("overrides", {}), _nested(change))
            _prepare(profile, yes, needs_local_codes=not values.get("pw_code"))
            function(dict.fromkeys(flags) | values)
        except ValueError as error:
            if not (isinstance(error, FrictionError) or str(error).startswith(_PORT_REFUSAL)):
                raise
            refusal = str(error).removeprefix(_PORT_REFUSAL)
            message = _with_flags(refusal, overridden=_keys(values.get("overrides")))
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
            help="Change one key of the protocol, as in md.melt_steps=100. Repeat the option for several keys. The "
            "manual lists them under “Protocol keys”.",
        ),
        *(click.option(f"--{name}", is_flag=True, default=False, help=text) for name, text in _FLAGS.items()),
        click.option(
            "--allow-code",
            is_flag=True,
            help="Allow the settings in CONFIG that can execute arbitrary code: any ASE calculator, and job options "
            "such as prepend_text. Use this only for a file that you trust.",
        ),
        profile_option,
        click.option(
            "--yes",
            "-y",
            is_flag=True,
            help="On first use, create the AiiDA profile (the database of your runs) and register pw.x in it without "
            "asking.",
        ),
    ]
    return functools.reduce(lambda decorated, option: option(decorated), reversed(options), command)  # type: ignore[arg-type, return-value]


def _atlas_settings(source: str, flags: Mapping[str, Any], changes: tuple[str, ...]) -> Path:
    """Return the settings file of a table. With an option of the dynamics, a crystal takes that of its snapshots."""
    from aiida_friction.campaigns.crystal_builders import asks_for_snapshots

    entry = atlas.find_entry(source)
    typed = {**flags, "overrides": _overrides_of(changes)}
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
    # Unlike pathlib's, these functions accept any text without raising.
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
    if not isinstance(values, Mapping):
        return set()
    return {key for name, value in values.items() for key in (name, *_keys(value))}


def _prepare(profile: str | None, yes: bool, needs_local_codes: bool) -> None:
    """Load the profile. What is missing on first use is made, if the user agrees."""
    from aiida_friction.campaigns import first_use
    from aiida_friction.results.nodes import load_profile

    def require_consent(lack: str, offer: str) -> None:
        if not (yes or (sys.stdin.isatty() and click.confirm(f"{lack}. {offer}?", default=True, err=True))):
            raise FrictionError(f"{lack}: run `aiida-friction setup`, or add --yes")

    if profile is None and not first_use.has_profile():
        require_consent(
            "AiiDA has no profile yet (the database that stores your runs)", "Create one, and register pw.x in it"
        )
        first_use.make_profile()
        yes = True
    load_profile(profile)
    if needs_local_codes and not first_use.has_local_pw():
        require_consent(
            "No pw.x is registered as pw@localhost in this AiiDA profile",
            "Register the pw.x on PATH, or else install one",
        )
        for line in first_use.register_local_codes():
            click.echo(line, err=True)


def _overrides_of(changes: tuple[str, ...]) -> dict[str, Any]:
    """Return the nested overrides that the --set options stand for."""
    return functools.reduce(_merged, map(_nested, changes), {})


def _merged(values: Any, change: Any) -> Any:
    if not (isinstance(values, Mapping) and isinstance(change, Mapping)):
        return change
    return {**values, **{key: _merged(values.get(key), value) for key, value in change.items()}}


def _nested(change: str) -> dict[str, Any]:
    path, equals, text = change.partition("=")
    if not equals:
        raise FrictionError(f"cannot read --set {change!r}: write it like md.melt_steps=100")
    nested = parse_yaml(text, f"--set {path}")
    for key in reversed(path.split(".")):
        nested = {key: nested}
    return nested
