"""Writes the reference of the commands, ports and protocol keys from the code: `python -m docs.write_reference`."""

import inspect
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path
from typing import Any

import click
import yaml
from aiida.engine import CalcJob

from aiida_friction.cli import main
from aiida_friction.settings import CalibrationSettings, DisplacementSettings, Settings
from aiida_friction.workflows import protocols
from aiida_friction.workflows.crystal.protocol import CRYSTAL_OVERRIDES
from aiida_friction.workflows.md_plan import MdParameters

FOLDER = Path(__file__).parent / "reference"
_MARK = "<!-- Written by docs/write_reference.py. -->"
_SETTINGS = {"compute": Settings, "calibrate": CalibrationSettings, "displace": DisplacementSettings}
#: Namespaces that repeat the inputs of another process.
_EXPOSED = {
    "coupling": "The inputs of `friction.coupling`, except those that this work chain sets itself.",
    "md": (
        "The inputs of `friction.md`, which runs the molecular dynamics. They are needed with `element` or "
        "`structure`. Here `md.te_eV` is optional and defaults to `te_eV`, and `md.melt` defaults to melting only a "
        "liquid."
    ),
    "snapshot": "The inputs of `friction.snapshot`, except the structure and the electron temperature.",
    "friction": "The inputs of the job that evaluates the Kubo formula, except the folders of the pw.x runs.",
    "pw": (
        "The inputs of the pw.x jobs, as for `PwCalculation` of aiida-quantumespresso, except the structure and the "
        "k-points."
    ),
    "scf": "The inputs of the self-consistent (scf) pw.x runs, as for `PwBaseWorkChain` of aiida-quantumespresso.",
    "nscf": "The inputs of the non-self-consistent (nscf) pw.x run, as for `PwBaseWorkChain` of aiida-quantumespresso.",
    "crystal": "The inputs of `friction.crystal`, except the structure and the temperatures.",
    "sweep": "The inputs of `friction.crystal_sweep`, for a single state point.",
}
#: The ports that a snapshot inherits from AiiDA's `BaseRestartWorkChain`.
_OF_RESTART_CHAINS = {
    "max_iterations": "The largest number of attempts at each friction job, if it is interrupted or has too few bands.",
    "handler_overrides": (
        "Turns the error handlers of the friction jobs on or off by name, such as `handle_too_few_bands`, as in "
        "AiiDA's `BaseRestartWorkChain`."
    ),
    "on_unhandled_failure": (
        "What happens when a friction job fails in a way that no error handler covers, as in AiiDA's "
        "`BaseRestartWorkChain`."
    ),
    "pause_on_max_iterations": (
        "Pause the work chain for inspection, instead of ending it, when a friction job has used up `max_iterations`."
    ),
}
_SYMBOL_WITH_SUBSCRIPT = re.compile(r"\b([TCGkκ])_(ei|e|i|B)\b")
_FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")

_COMMANDS = """# Commands

This page describes every subcommand of `aiida-friction` and its options. A command prints its own section when you
give it `--help`, as in `aiida-friction sweep --help`.

Give every [physical quantity](input.md#quantities) with its unit, as in `300K`, `1eV` or `2.7g/cm3`.
These symbols are used:

| symbol | meaning |
|---|---|
| T_e, T_i | The electron temperature and the ion temperature. Together with the density they define a state point. |
| Γ | The electronic friction coefficient, the rate at which the electrons damp the velocity of an ion. |
| G_ei | The electron-ion coupling of the two-temperature model. In a solid it is the electron-phonon coupling. |
| C_e, κ_e | The heat capacity and the thermal conductivity of the electrons. |
| g(t), t* | The correlation function of the electron-ion force, and the time up to which it is integrated to give Γ. |

The tables of `calibrate`, `compute` and `displace` have a column “key”, with the name of each setting in Python.
The keys of `compute` and `displace` can also be set under `friction` and `displacements` in a
[protocol](protocols.md).
"""

_PORTS = """# Ports and exit codes

This page lists the inputs, outputs and exit codes of the plugin's AiiDA processes. You need it if you run them
[from Python](../how-to/python.md), or want to know why one has stopped. It uses these terms of AiiDA:

| term | meaning |
|---|---|
| calculation | One job on a computer, such as a pw.x run. |
| work chain | A workflow that runs calculations and other work chains. |
| port | A named input or output. Its type is the AiiDA data class that it takes, such as `Float` or `StructureData`. |
| namespace | A group of ports under one name, such as `md` in `md.parameters`. |
| exit status | The number with which a process ends. It is 0 for success. |

A work chain that ends with a label `WARNING_…` has results, but they are incomplete or not converged. Words in italics
in an exit message stand for the details of the case.

Γ is the electronic friction coefficient, G_ei the electron-ion (electron-phonon) coupling and C_e the electronic heat
capacity. T_e and T_i are the electron and ion temperatures. The friction program is `aiida-friction compute`, or
`aiida-friction crystal-sum` for a crystal, and a friction job is one run of it.

AiiDA prints the ports of a process too:

```sh
verdi plugin list aiida.workflows friction.coupling
```
"""

_PROTOCOLS = """# Protocol keys

A protocol is a named set of numerical defaults, such as the number of atoms, the cutoff and the length of the molecular
dynamics. This page lists the three protocols and every value that they set.
T_e and T_i are the electron and ion temperatures.

Choose a protocol with `--protocol`, and change one of its values with `--set KEY=VALUE`. In a YAML file or in Python,
put the same keys under `overrides`. This command lists the jobs of the protocol `fast` with more snapshots
(configurations of the ions) from a longer trajectory:

```sh
aiida-friction sweep --element Al --phase liquid --ti 1200K --te 1eV --protocol fast \\
    --set snapshot_count=6 --set md.production_steps=400 --dry-run
```

A key that is not on this page is refused. In the tables of keys, an empty cell means the same value as in `balanced`.
"""


def _markdown(text: str) -> str:
    """Return Markdown for a text that is plain apart from its `code spans`."""
    pieces = re.split(r"(`[^`]*`)", text)
    for index in range(0, len(pieces), 2):
        escaped = pieces[index].replace("*", r"\*").replace("<", "&lt;")
        with_subscripts = _SYMBOL_WITH_SUBSCRIPT.sub(r"\1<sub>\2</sub>", escaped)
        pieces[index] = _FLAG.sub(r"`\g<0>`", with_subscripts)
    return "".join(pieces)


def _introduction(text: str) -> str:
    """Return the opening of a page, with `_markdown` applied to all but its blocks of code."""
    blocks = text.split("\n\n")
    return "\n\n".join(block if block.startswith("```") else _markdown(block) for block in blocks)


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(cell.split()).replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(headers), "|---" * len(headers) + "|", *map(line, rows)]) + "\n"


def _all_commands(group: click.Group, prefix: str = "") -> Iterator[tuple[str, click.Command]]:
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        assert command is not None
        yield prefix + name, command
        if isinstance(command, click.Group):
            yield from _all_commands(command, f"{name} ")


def _option_rows(name: str, command: click.Command) -> Iterator[list[str]]:
    """Yield the flags and the meaning of each option, and its key if the command has settings in Python."""
    keys = {spec.metadata["flag"]: spec.name for spec in fields(_SETTINGS[name])} if name in _SETTINGS else {}
    for option in command.params:
        if not isinstance(option, click.Option):
            continue
        default = f" [default: {option.default}]" if option.show_default else ""
        row = [", ".join(f"`{flag}`" for flag in option.opts), _markdown(f"{option.help or ''}{default}")]
        if keys:
            key = keys.get(option.opts[0])
            row.append(f"`{key}`" if key else "")
        yield row


def commands_page() -> str:
    parts = [_introduction(_COMMANDS)]
    commands = dict(_all_commands(main))
    rows_of_sweep = list(_option_rows("sweep", commands["sweep"]))
    for name, command in commands.items():
        usage = " ".join(command.collect_usage_pieces(click.Context(command)))
        description = _markdown(inspect.cleandoc(command.help or ""))
        parts += [f"## {name}\n", f"`aiida-friction {name} {usage}`\n", f"{description}\n"]
        rows = list(_option_rows(name, command))
        # Sweeps and convergence studies share most of their options, which are listed only once.
        if name == "converge":
            rows = [row for row in rows if row not in rows_of_sweep]
        if rows:
            parts.append(_table(["option", "meaning", "key"][: len(rows[0])], rows))
        if name == "converge":
            parts.append("This command also has all options of [sweep](#sweep) from `--element` on.\n")
    return "\n".join(parts)


def _port_rows(ports: Mapping[str, Any]) -> Iterator[list[str]]:
    for name, port in ports.items():
        is_namespace = isinstance(port, Mapping)
        kinds = port.valid_type if isinstance(port.valid_type, tuple) else (port.valid_type,)
        kind = ", ".join(item.__name__ for item in kinds if item not in (None, type(None)))
        text = _EXPOSED[name] if is_namespace and name in _EXPOSED else port.help or ""
        text = _OF_RESTART_CHAINS.get(name, text)
        if is_namespace:
            kind = "namespace" if kind in ("", "Data") else f"namespace of {kind}"
        if name != "metadata":
            yield [f"`{name}`", kind, _markdown(text)]


def ports_page() -> str:
    parts = [_introduction(_PORTS)]
    for group, kind in (("aiida.workflows", "work chain"), ("aiida.calculations", "calculation")):
        ours = [point for point in entry_points(group=group) if point.name.startswith("friction.")]
        for point in sorted(ours, key=lambda point: point.name):
            process = point.load()
            parent = next(base for base in process.__mro__ if not base.__module__.startswith("aiida_friction"))
            spec, inherited = process.spec(), parent.spec()
            summary = inspect.cleandoc(process.__doc__).split("\n\n")[0]
            parts += [f"## {point.name} ({kind})\n", _markdown(summary) + "\n"]
            is_job = issubclass(process, CalcJob)
            if is_job:
                parts.append(
                    f"It has the ports and exit codes of the class `{parent.__name__}`, and also the following ones.\n"
                )
            for title, ports, others in (
                ("input", spec.inputs, inherited.inputs),
                ("output", spec.outputs, inherited.outputs),
            ):
                if own := {name: port for name, port in ports.items() if not (is_job and name in others)}:
                    parts.append(_table([title, "type", "meaning"], _port_rows(own)))
            codes = [
                (code.status, label, code.message)
                for label, code in spec.exit_codes.items()
                if label not in inherited.exit_codes
            ]
            rows = [
                [str(status), f"`{label}`", re.sub(r"\{(\w+).*?\}", r"*\1*", _markdown(message))]
                for status, label, message in sorted(codes)
            ]
            parts.append(_table(["exit status", "label", "message"], rows))
    return "\n".join(parts)


def _value_cells(values: Mapping[str, Any]) -> list[str]:
    def cell(name: str) -> str:
        text = yaml.safe_dump([values[name]], default_flow_style=True, width=1000).strip()[1:-1]
        return f"`{text}`" if name == "balanced" or values[name] != values["balanced"] else ""

    return [cell(name) for name in values]


def _comments_above_keys(text: str, indent: int) -> dict[str, str]:
    """Return the comment above each YAML key that is indented by so many spaces."""
    found = re.findall(rf"^((?: {{{indent}}}# .*\n)+) {{{indent}}}(\w+):", text, re.MULTILINE)
    return {key: comment.replace("#", "") for comment, key in found}


def _key_table(prefix: str, meanings: Mapping[str, str], values: Mapping[str, Mapping[str, Any]]) -> str:
    """Return a row for each key of `meanings`. `values` has the values of these keys in each protocol."""
    rows = []
    for key, meaning in meanings.items():
        cells = _value_cells({protocol: its_values[key] for protocol, its_values in values.items()})
        rows.append([f"`{prefix}{key}`", *cells, _markdown(meaning)])
    return _table(["key", *values, "meaning"], rows)


def protocols_page() -> str:
    text = (files(protocols) / "protocols.yaml").read_text(encoding="utf-8")
    data = yaml.safe_load(text)
    defaults_text = text.partition("\nprotocols:")[0]
    values = {name: protocols.protocol_values(name) for name in data["protocols"]}
    purposes = [[f"`{name}`", _markdown(each["description"])] for name, each in values.items()]
    smaller = " and ".join(f"`{key}: {value}`" for key, value in data["protocols"]["fast"]["many_electrons"].items())

    comments = _comments_above_keys(defaults_text, indent=2)
    meanings = {key: comments[key] for key in data["default_inputs"] if key not in ("md", "crystal")}
    md_meanings = {key: field.description or "" for key, field in MdParameters.model_fields.items()}
    md_values = {name: MdParameters.from_dict(each["md"]).model_dump() for name, each in values.items()}
    crystal_values = {name: each["crystal"] for name, each in values.items()}
    shared_with_crystals = ", ".join(f"`{key}`" for key in CRYSTAL_OVERRIDES[1:])
    return "\n".join(
        [
            _introduction(_PROTOCOLS),
            _table(["protocol", "purpose"], purposes),
            f"For materials with 8 or more valence electrons per atom, `fast` has {smaller} instead.\n",
            "## Sizes and jobs\n",
            (
                "These keys set the size of the calculation and the inputs of pw.x for a liquid or a solid that is "
                "sampled by molecular dynamics.\n"
            ),
            _key_table("", meanings, values),
            "## The dynamics\n",
            (
                "The molecular dynamics has three stages: melting, equilibration at the ion temperature, and "
                "production, from which the snapshots are selected.\n"
            ),
            _key_table("md.", md_meanings, md_values),
            "## Crystals\n",
            (
                "A perfect crystal (`--phase crystal`) needs no molecular dynamics, and has the keys below. Of the "
                f"other keys, it accepts only {shared_with_crystals}. It uses the soft pseudopotentials in every "
                "protocol, unless you set `soft_pseudos`.\n"
            ),
            _key_table("crystal.", _comments_above_keys(defaults_text, indent=4), crystal_values),
        ]
    )


@click.command()
@click.option("--check", is_flag=True, help="Write nothing, and fail if a page is out of date.")
def write(check: bool) -> None:
    for name, page in (("commands", commands_page()), ("ports", ports_page()), ("protocols", protocols_page())):
        path, text = FOLDER / f"{name}.md", f"{page}\n{_MARK}\n"
        if not check:
            path.write_text(text, encoding="utf-8")
        elif path.read_text(encoding="utf-8") != text:
            raise click.ClickException(f"{path} is out of date: run `python -m docs.write_reference`")


if __name__ == "__main__":
    write()
