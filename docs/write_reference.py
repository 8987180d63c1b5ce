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
    "coupling": "The inputs of `friction.coupling`, but for those that this work chain sets.",
    "md": "The inputs of `friction.md`, and `te_eV` and `melt` if they are not to be the run's.",
    "snapshot": "The inputs of `friction.snapshot`, but for the structure and T_e.",
    "friction": "The inputs of the job that runs the friction program, but for its folders.",
    "pw": "The inputs of aiida-quantumespresso's `PwCalculation`, but for the structure and k-points.",
    "scf": "The inputs of aiida-quantumespresso's `PwBaseWorkChain`.",
    "nscf": "The same.",
    "crystal": "The inputs of `friction.crystal`, but for the structure and the temperatures.",
    "sweep": "The inputs of `friction.crystal_sweep`, with one state.",
}
_OF_RESTART_CHAINS = ("max_iterations", "handler_overrides", "on_unhandled_failure", "pause_on_max_iterations")

_COMMANDS = """# Commands

To look a flag up. Each command prints its part of this page:

```sh
aiida-friction sweep --help
```

A default stands in brackets. Every [quantity](input.md#quantities) needs its unit. The column “key” has the field of
the settings in Python, which is also the key in a protocol's `friction` or `displacements`.
"""
_PORTS = """# Ports and exit codes

To set an input on a [builder](../how-to/python.md), or to read an exit status. AiiDA prints them too:

```sh
verdi plugin list aiida.workflows friction.coupling
```
"""
_PROTOCOLS = """# Protocol keys

To change one choice of a protocol, give its key to `--set`, or in the `overrides` of a YAML file or a builder:

```sh
aiida-friction sweep atlas:Al --set md.replica=1 --dry-run
```

Other keys are refused. An empty cell has the value of `balanced`, the default.
"""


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


def commands_page() -> str:
    parts, described = [_COMMANDS], {}
    for name, command in _all_commands(main):
        usage = " ".join(command.collect_usage_pieces(click.Context(command)))
        parts += [f"## {name}\n", f"`aiida-friction {name} {usage}`\n", inspect.cleandoc(command.help or "") + "\n"]
        keys = {spec.metadata["flag"]: spec.name for spec in fields(_SETTINGS[name])} if name in _SETTINGS else {}
        rows = []
        for option in (parameter for parameter in command.params if isinstance(parameter, click.Option)):
            flags = ", ".join(f"`{flag}`" for flag in option.opts)
            text = (option.help or "") + (f" [{option.default}]" if option.show_default else "")
            key = keys.get(option.opts[0])
            rows.append([flags, text, *([f"`{key}`" if key else ""] if keys else [])])
        # Sweeps and studies share most of their flags.
        earlier = [row for row in rows if name == "sweep" and row in described["converge"]]
        if rows:
            parts.append(
                _table(["flag", "meaning", "key"][: len(rows[0])], [row for row in rows if row not in earlier])
            )
        if earlier:
            parts.append("It also has the flags of [converge](#converge) from `--element` on.\n")
        described[name] = rows
    return "\n".join(parts)


def _port_rows(ports: Mapping[str, Any]) -> Iterator[list[str]]:
    for name, port in ports.items():
        is_namespace = isinstance(port, Mapping)
        kinds = port.valid_type if isinstance(port.valid_type, tuple) else (port.valid_type,)
        kind = ", ".join(item.__name__ for item in kinds if item not in (None, type(None)))
        text = _EXPOSED[name] if is_namespace and name in _EXPOSED else port.help or ""
        if name in _OF_RESTART_CHAINS:
            text = "For the friction jobs, as in AiiDA's `BaseRestartWorkChain`."
        if is_namespace:
            kind = "namespace" if kind in ("", "Data") else f"namespace of {kind}"
        if name != "metadata":
            yield [f"`{name}`", kind, text]


def ports_page() -> str:
    parts = [_PORTS]
    for group, kind in (("aiida.workflows", "work chain"), ("aiida.calculations", "calculation")):
        ours = [point for point in entry_points(group=group) if point.name.startswith("friction.")]
        for point in sorted(ours, key=lambda point: point.name):
            process = point.load()
            parent = next(base for base in process.__mro__ if not base.__module__.startswith("aiida_friction"))
            spec, inherited = process.spec(), parent.spec()
            parts += [f"## {point.name} ({kind})\n", inspect.cleandoc(process.__doc__).split("\n\n")[0] + "\n"]
            is_job = issubclass(process, CalcJob)
            if is_job:
                parts.append(f"It has the ports and exit codes of `{parent.__name__}`, and these.\n")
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
                [str(status), f"`{label}`", re.sub(r"\{(\w+).*?\}", r"*\1*", message)]
                for status, label, message in sorted(codes)
            ]
            parts.append(_table(["exit status", "label", "message"], rows))
    return "\n".join(parts)


def _value_cells(values: Mapping[str, Any]) -> list[str]:
    def cell(name: str) -> str:
        text = yaml.safe_dump([values[name]], default_flow_style=True, width=1000).strip()[1:-1]
        return f"`{text}`" if name == "balanced" or values[name] != values["balanced"] else ""

    return [cell(name) for name in values]


def protocols_page() -> str:
    text = (files(protocols) / "protocols.yaml").read_text(encoding="utf-8")
    data = yaml.safe_load(text)
    meanings = {key: comment for comment, key in re.findall(r"^  # (.*)\n  (\w+):", text, re.MULTILINE)}
    values = {name: protocols.protocol_values(name) for name in data["protocols"]}
    headers = ["key", *values, "meaning"]
    keys = [
        [f"`{key}`", *_value_cells({name: each[key] for name, each in values.items()}), meanings[key]]
        for key in data["default_inputs"]
        if key not in ("md", "crystal")
    ]
    dynamics = {name: MdParameters.from_dict(each["md"]).model_dump() for name, each in values.items()}
    md_keys = [
        [f"`md.{key}`", *_value_cells({name: each[key] for name, each in dynamics.items()}), field.description or ""]
        for key, field in MdParameters.model_fields.items()
    ]
    crystal_meanings = re.findall(r"^((?:    # .*\n)+)    (\w+):", text.partition("\nprotocols:")[0], re.MULTILINE)
    crystal_keys = [
        [
            f"`crystal.{key}`",
            *_value_cells({name: each["crystal"][key] for name, each in values.items()}),
            comment.replace("#", ""),
        ]
        for comment, key in crystal_meanings
    ]
    smaller = ", ".join(f"`{key}: {value}`" for key, value in data["protocols"]["fast"]["many_electrons"].items())
    return "\n".join(
        [
            _PROTOCOLS,
            _table(["protocol", "aims at"], [[f"`{name}`", each["description"]] for name, each in values.items()]),
            f"From 8 valence electrons an atom, `fast` has {smaller}.\n",
            "## Sizes and jobs\n",
            _table(headers, keys),
            "## The dynamics\n",
            _table(headers, md_keys),
            "## Crystals\n",
            f"A crystal heeds only these keys, and {', '.join(f'`{key}`' for key in CRYSTAL_OVERRIDES[1:])}.\n",
            _table(headers, crystal_keys),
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
