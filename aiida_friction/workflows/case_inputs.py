"""The cell and the molecular dynamics that follow from the inputs of a coupling run. These inputs are called a case."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from aiida import orm

from aiida_friction.calculations.structures import make_cell
from aiida_friction.calculations.trajectories import frame_structure
from aiida_friction.errors import FrictionError

Inputs = dict[str, Any]
CELL_PORTS = ("element", "density_g_per_cm3", "atoms", "phase")
_SOURCES = ("element", "structure", "trajectory", "snapshots")
# A sweep asks for the same few cells thousands of times, and never stores or changes them.
_example_cell = lru_cache(maxsize=64)(make_cell)


def plain_inputs(inputs: Mapping[str, Any]) -> Inputs:
    """Return nested inputs as dictionaries that may be changed, sharing the nodes."""
    return {key: plain_inputs(value) if isinstance(value, Mapping) else value for key, value in inputs.items()}


def with_friction(case: Inputs, **settings: Any) -> Inputs:
    """Return coupling inputs with changed `Settings`."""
    case = plain_inputs(case)
    friction = case["snapshot"]["friction"]
    friction["parameters"] = orm.Dict(
        {**(friction["parameters"].get_dict() if "parameters" in friction else {}), **settings}
    )
    return case


def example_structure(inputs: Mapping[str, Any]) -> orm.StructureData:
    """Return a structure like the snapshots that these inputs will have."""
    sources = [name for name in _SOURCES if inputs.get(name) is not None and inputs[name] != {}]
    if len(sources) != 1:
        raise FrictionError(f"give exactly one of {', '.join(f'`{name}`' for name in _SOURCES)}")
    if "element" in sources:
        if not ("density_g_per_cm3" in inputs and "atoms" in inputs):
            raise FrictionError("a cell is built from `element` only with `density_g_per_cm3` and `atoms`: give both")
        return _example_cell(*(inputs[name].value for name in CELL_PORTS))
    if "density_g_per_cm3" in inputs or "atoms" in inputs:
        raise FrictionError(f"`{sources[0]}` fixes the density and the atoms: leave them out")
    if "trajectory" in sources:
        if "cells" not in inputs["trajectory"].get_arraynames():
            raise FrictionError("the trajectory has no cells: give a periodic one")
        return frame_structure(inputs["trajectory"], -1)
    first, *others = inputs["snapshots"].values() if "snapshots" in sources else [inputs["structure"]]
    for other in others:
        same_atoms = sorted(other.get_site_kindnames()) == sorted(first.get_site_kindnames())
        if not (same_atoms and np.isclose(other.get_cell_volume(), first.get_cell_volume(), rtol=0.1)):
            raise FrictionError(
                "the snapshots differ in their atoms or density, so they cannot be averaged: give each material and "
                "density a run of its own"
            )
    return first


def needs_md(inputs: Mapping[str, Any]) -> bool:
    return "element" in inputs or "structure" in inputs


def md_inputs(inputs: Mapping[str, Any], structure: orm.StructureData) -> dict[str, Any]:
    """Return the inputs of the `MdWorkChain` that belongs to these inputs."""
    temperatures = {"ti_eV": inputs["ti_eV"], "te_eV": inputs["md"].get("te_eV", inputs["te_eV"])}
    melt = inputs["md"].get("melt", orm.Bool(inputs["phase"].value == "liquid"))
    return {**inputs["md"], **temperatures, "structure": structure, "melt": melt}


def md_temperature(inputs: Mapping[str, Any]) -> float:
    """Return T_e of the dynamics, in eV."""
    return inputs["md"].get("te_eV", inputs["te_eV"]).value
