"""Starts a code from a script of our own just as AiiDA's submit script would."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from aiida.common.escaping import escape_for_bash

from aiida_friction.calculations.resources import job_resource


def mpi_launcher(computer: Any, options: Mapping[str, Any]) -> list[str]:
    """Return the computer's mpirun command for a job with these options."""
    resource = job_resource(computer, options["resources"])
    fields = {**resource, "tot_num_mpiprocs": resource.get_tot_num_mpiprocs()}
    words = [word.format(**fields) for word in computer.get_mpirun_command()]
    return [*words, *options.get("mpirun_extra_params", [])]


def command_line(code: Any, arguments: Sequence[str], launcher: Sequence[str] = (), forward: bool = False) -> str:
    """Return the shell line that runs a code, in its container if it has one; `forward` adds the script's arguments."""
    outer = code.get_prepend_cmdline_params(list(launcher))
    inner = code.get_executable_cmdline_params(list(arguments))
    prefix = [escape_for_bash(word, code.computer.get_use_double_quotes()) for word in outer]
    program = [escape_for_bash(word, code.use_double_quotes) for word in inner]
    if code.wrap_cmdline_params:
        # The container's shell takes the whole command as one word.
        wrapped = " ".join([*program, "$*"] if forward else program)
        return " ".join([*prefix, escape_for_bash(wrapped, use_double_quotes=True)])
    return " ".join([*prefix, *program, '"$@"'] if forward else [*prefix, *program])


def shell_variables(line: str) -> list[str]:
    """Return the names of the variables that a shell line mentions."""
    return sorted(set(re.findall(r"\$\{?([A-Za-z_]\w*)", line)))
