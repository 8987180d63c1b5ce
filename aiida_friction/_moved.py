"""Keeps the released names of modules that have moved."""

import importlib
import importlib.abc
import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = "aiida_friction"
#: Each old module, and the modules that now have its names.
_MOVED = {
    "calculations.convergence": "calculations.verdict",
    "calculations.linear_response": "dynamics.linear_response",
    "campaigns.convergence": "cli.converge",
    "campaigns.options": "campaigns.builders cli._campaign",
    "campaigns.provenance": "cli.provenance",
    "campaigns.sweep": "cli.sweep",
    "codes": "campaigns.codes",
    "dataset": "results.dataset results.sources",
    "demo": "campaigns.demo",
    "exports": "results.exports",
    "node_dataset": "results.nodes",
    "pictures": "",
    "pictures.figures": "results.figures",
    "pictures.report": "results.report",
    "profile": "results.nodes",
    "program.blocks": "program.execution.blocks",
    "program.checkpoint": "program.execution.checkpoint",
    "program.estimate": "program.estimates.friction",
    "program.forces": "forces.model",
    "program.jellium": "forces.jellium",
    "program.memory": "forces.memory",
    "program.models": "forces.choice",
    "program.parallel": "program.execution.parallel",
    "program.paw": "forces.paw",
    "program.problem": "forces.problem",
    "program.self_consistent": "forces.self_consistent",
    "program.streaming": "program.execution.streaming",
    "program.tensor": "program.estimates.tensor",
    "program.transition_sums": "program.sums.transition_sums",
    "provenance": "campaigns.queries results.nodes",
    "pseudos": "io.model_potentials",
    "pw_finder": "io.pw_executable",
    "quantities": "io.quantities",
    "strict": "calculations.strict",
}


class MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Answers the import of an old name with the very module that has the new one, or with the names of several."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package != _PACKAGE or name not in _MOVED:
            return None
        return importlib.util.spec_from_loader(fullname, self, is_package=not _MOVED[name])

    def exec_module(self, module: ModuleType) -> None:
        names = _MOVED[module.__name__.partition(".")[2]].split()
        successors = [importlib.import_module(f"{_PACKAGE}.{name}") for name in names]
        if len(successors) == 1:
            sys.modules[module.__name__] = successors[0]
            return
        for successor in reversed(successors):
            vars(module).update((name, value) for name, value in vars(successor).items() if not name.startswith("__"))


def stored_under(module: str) -> Callable[[Function], Function]:
    """Let a calcfunction that has moved keep the `process_type` of its nodes, which AiiDA takes from its module."""

    def rename(function: Function) -> Function:
        function.__module__ = module
        return function

    return rename
