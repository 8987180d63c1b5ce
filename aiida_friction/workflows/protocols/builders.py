"""From the conditions of a point and a protocol to the inputs of its run."""

from collections.abc import Mapping
from typing import Any

from aiida import orm

from aiida_friction import units
from aiida_friction.calculations.structures import nearest_atom_count, repeated
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.composition import spelled_composition
from aiida_friction.physics.kpoints import CRYSTAL_SHIFT
from aiida_friction.settings import CALIBRATED
from aiida_friction.workflows import basics
from aiida_friction.workflows.case_inputs import Inputs, example_structure, needs_md
from aiida_friction.workflows.planning import sizes
from aiida_friction.workflows.planning.cases import Plan, matter_of, planned
from aiida_friction.workflows.protocols import Protocol, protocol_values


def coupling_inputs(
    pw_code: Any,
    friction_code: Any,
    *,
    te_eV: float,
    ti_eV: float | None = None,
    element: str | None = None,
    density_g_per_cm3: float | None = None,
    atoms: int | None = None,
    phase: str = "liquid",
    structure: orm.StructureData | None = None,
    trajectory: orm.TrajectoryData | None = None,
    snapshots: Mapping[str, orm.StructureData] | None = None,
    protocol: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    pseudos: Any = None,
    options: Mapping[str, Any] | None = None,
    accuracy: float | None = None,
) -> Inputs:
    """Return the inputs of `CouplingWorkChain`, with the sizes that nobody has set planned."""
    overrides = {**(overrides or {}), **({} if accuracy is None else {"accuracy": accuracy})}
    values = protocol_values(protocol, overrides)
    element = element if element is None else spelled_composition(element)
    if structure is not None and element is None and (atoms is not None or len(structure.sites) == 1):
        # A single atom has nothing to move against.
        structure, atoms = repeated(structure, values["atoms"] if atoms is None else atoms), None
    given = {
        "element": element,
        "density_g_per_cm3": density_g_per_cm3,
        "phase": phase,
        "te_eV": te_eV,
        "ti_eV": ti_eV,
    }
    # A count that the user has not chosen is fitted to the lattice.
    free_count = element is not None and atoms is None and "atoms" not in overrides
    given["atoms"] = values["atoms"] if element and atoms is None else atoms
    if free_count:
        given["atoms"] = nearest_atom_count(str(element), phase, values["atoms"])
    inputs: dict[str, Any] = {
        name: orm.to_aiida_type(float(value) if name.endswith(("_eV", "_cm3")) else value)
        for name, value in given.items()
        if value is not None
    }
    sources = {"structure": structure, "trajectory": trajectory, "snapshots": snapshots}
    inputs |= {name: value for name, value in sources.items() if value is not None}
    chosen = Protocol(example_structure(inputs), protocol, overrides, pseudos, options)
    if needs_md(inputs):
        inputs["md"] = chosen.md_inputs(pw_code, friction_code)
    elif values["md"].get("calculator_arguments"):
        raise FrictionError(
            "no molecular dynamics is run for given frames, so md.calculator_arguments would be ignored: leave them out"
        )
    inputs["snapshot"] = chosen.snapshot_inputs(pw_code, friction_code)
    inputs["snapshot_count"] = orm.Int(chosen.snapshot_count)
    named = "screening" in values["friction"]
    if not named and inputs["snapshot"]["friction"]["parameters"]["screening"] == [CALIBRATED]:
        inputs["self_consistent_alias"] = orm.Bool(True)
    if phase != "liquid":
        inputs["snapshot"]["mesh_shift"] = orm.List(list(CRYSTAL_SHIFT))
    inputs["plan"] = chosen.plan(inputs, free_count)
    # Whatever is missing or out of range is for the ports to name.
    temperatures = [inputs.get(name) for name in ("te_eV", "ti_eV")]
    can_plan = not any(map(basics.validate_temperature, temperatures))
    return planned(inputs) if can_plan else inputs


def atoms_for_structure(case: Mapping[str, Any], structure: orm.StructureData) -> int:
    """Return the multiple of a small structure's atoms that is nearest to the count planned for its material.

    `case` has the coupling inputs of that material at T_e = T_i. A structure with half the count or more is kept.
    """
    plan, own = Plan.from_node(case["plan"]), len(structure.sites)
    matter, temperature = matter_of(case, example_structure(case)), case["te_eV"].value / units.HARTREE_EV
    wanted = sizes.atoms_needed(matter, temperature, plan.accuracy)
    if plan.usual_atoms:
        affordable = sizes.atoms_affordable(matter, temperature, plan.usual_atoms)
        wanted = min(max(wanted, affordable), plan.usual_atoms)
    if own > 1 and own >= wanted / 2:
        return own
    return own * max(round(wanted / own), 2)
