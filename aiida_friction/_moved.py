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
    "forces.problem": "problem",
    "io.cell_checks": "io.materials.cell_checks",
    "io.composition": "io.materials.composition",
    "io.delimited": "io.tabular.delimited",
    "io.density": "io.espresso.density",
    "io.formats": "",
    "io.formats.cif": "io.materials.formats.cif",
    "io.formats.frame": "io.materials.formats.frame",
    "io.formats.lammps": "io.materials.formats.lammps",
    "io.formats.pw": "io.materials.formats.pw",
    "io.formats.vasp": "io.materials.formats.vasp",
    "io.formats.xyz": "io.materials.formats.xyz",
    "io.json_table": "io.tabular.json_table",
    "io.md_output": "io.espresso.md_output",
    "io.model_potentials": "io.pseudopotentials.model_potentials",
    "io.namelists": "io.espresso.namelists",
    "io.naming": "io.materials.naming",
    "io.projectors": "io.pseudopotentials.projectors",
    "io.pseudo_sources": "io.pseudopotentials.sources",
    "io.psp8": "io.pseudopotentials.psp8",
    "io.pw_cards": "io.espresso.pw_cards",
    "io.pw_cell": "io.espresso.pw_cell",
    "io.pw_executable": "installation.pw_executable installation.cache io.espresso.command",
    "io.pw_failure": "io.espresso.pw_failure",
    "io.pw_input": "io.espresso.pw_input",
    "io.pw_match": "io.espresso.pw_match",
    "io.pw_record": "io.espresso.pw_record",
    "io.save_folder": "io.espresso.save_folder",
    "io.species": "io.materials.species",
    "io.structures": "io.materials.structures",
    "io.table_columns": "io.tabular.columns",
    "io.tables": "io.tabular.tables",
    "io.unit_expressions": "io.tabular.unit_expressions",
    "io.upf": "io.pseudopotentials.upf",
    "io.wavefunctions": "io.espresso.wavefunctions",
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
    "program.problem": "problem",
    "program.self_consistent": "forces.self_consistent",
    "program.streaming": "program.execution.streaming",
    "program.tensor": "program.estimates.tensor",
    "program.transition_sums": "program.sums.transition_sums",
    "provenance": "campaigns.queries results.nodes",
    "pseudos": "io.pseudopotentials.model_potentials",
    "pw_finder": "installation.pw_executable installation.cache io.espresso.command",
    "quantities": "io.quantities",
    "strict": "calculations.strict",
    "workflows._children": "workflows.children",
    "workflows._common": "workflows.basics",
    "workflows._friction_base": "workflows.friction_base",
    "workflows._ground_states": "workflows.ground_states",
    "workflows._inputs": "workflows.case_inputs",
    "workflows._keywords": "workflows.pw_keywords",
    "workflows._pw": "workflows.pw_inputs",
    "workflows._pw_base": "workflows.pw_base",
    "workflows._recovery": "workflows.recovery",
    "workflows._remote": "workflows.remote",
    "workflows._reuse": "workflows.reuse",
    "workflows._screenings": "workflows.screenings",
    "workflows._snapshot_inputs": "workflows.snapshot_inputs",
    "workflows._thermostat": "workflows.thermostat",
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
