"""The sizes in the inputs of a coupling run, which are called a case, and the `plan` that says which are still free."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from aiida import orm
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from aiida_friction import units
from aiida_friction.calculations.strict import StrictModel
from aiida_friction.calculations.structures import nearest_atom_count
from aiida_friction.workflows import pw_inputs
from aiida_friction.workflows.case_inputs import Inputs, example_structure, md_temperature, needs_md, plain_inputs
from aiida_friction.workflows.planning import sizes
from aiida_friction.workflows.snapshot_inputs import friction_temperatures_eV

Sizes = dict[str, float]
# A smaller cell needs dynamics of its own, so a hot point takes one only if that saves much.
_WORTH_A_CELL = 0.7


class Plan(StrictModel):
    """The `plan` input of a coupling run."""

    format_version: Literal[1] = 1
    #: The relative standard error to aim at.
    accuracy: float = Field(gt=0, lt=1)
    #: What a sweep may spend on improving a point, over the estimated cost of its first run.
    refinement_budget: NonNegativeFloat = 0
    #: What the planner has last chosen. A size that is missing here, or has been changed since, is the user's.
    sizes: Sizes = Field(default_factory=dict)
    #: The protocol's sizes, which are taken where they are cheap, and never exceeded at first.
    usual_atoms: PositiveInt | None = None
    usual_snapshot_count: PositiveInt | None = None
    #: What the pseudopotentials need, however cold the electrons.
    least_cutoff_Ry: PositiveFloat = 1
    least_md_cutoff_Ry: PositiveFloat = 1


def sizes_of(case: Mapping[str, Any]) -> Sizes:
    """Return the sizes that the inputs of a case determine."""
    snapshot, found = case["snapshot"], {}
    if "atoms" in case:
        found["atoms"] = case["atoms"].value
    if not case.get("snapshots"):
        found["snapshot_count"] = case["snapshot_count"].value
    for step in ("scf", "nscf"):
        if "kpoints" not in snapshot[step]:
            found[f"{step}_supercell_angstrom"] = snapshot[f"{step}_supercell_angstrom"].value
    found["cutoff_Ry"] = pw_inputs.job_parameters(snapshot["nscf"]["pw"])["SYSTEM"].get("ecutwfc")
    if needs_md(case) and case.get("md"):
        found["md_cutoff_Ry"] = pw_inputs.job_parameters(case["md"]["pw"])["SYSTEM"].get("ecutwfc")
    return found


def free_sizes(case: Mapping[str, Any]) -> set[str]:
    """Return the names of the sizes that the user has left to the planner."""
    if "plan" not in case:
        return set()
    current, planned = sizes_of(case), Plan.from_node(case["plan"]).sizes
    return {name for name, value in planned.items() if current.get(name) and math.isclose(current[name], value)}


def with_sizes(case: Mapping[str, Any], chosen: Mapping[str, float]) -> Inputs:
    """Return the case with other sizes; those that were the planner's stay so."""
    changed, before = plain_inputs(case), sizes_of(case)
    snapshot = changed["snapshot"]
    jobs = [(snapshot[step]["pw"], "cutoff_Ry") for step in ("scf", "nscf")]
    jobs += [(changed["md"]["pw"], "md_cutoff_Ry")] if "md_cutoff_Ry" in before else []
    for name, value in chosen.items():
        if name in ("atoms", "snapshot_count"):
            changed[name] = orm.Int(value)
        elif name.endswith("_angstrom"):
            snapshot[name] = orm.Float(value)
    growth = chosen["atoms"] / before["atoms"] if "atoms" in chosen else 1
    for job, name in jobs:
        if name in chosen or growth != 1:
            job["parameters"] = pw_inputs.resized_parameters(job, chosen.get(name), growth)
    if "plan" in case:
        planned = {name: chosen.get(name, before[name]) for name in sorted(free_sizes(case))}
        changed["plan"] = orm.Dict(case["plan"].get_dict() | {"sizes": planned})
    return changed


def matter_of(case: Mapping[str, Any], structure: orm.StructureData) -> sizes.Matter:
    atoms = len(structure.sites)
    valence = pw_inputs.valence_of(case["snapshot"]["nscf"]["pw"], structure).times(1 / atoms)
    volume = structure.get_cell_volume() / units.BOHR_ANGSTROM**3 / atoms
    return sizes.Matter(valence, volume, is_crystal=case["phase"].value != "liquid")


def cell_bohr(structure: orm.StructureData) -> np.ndarray:
    return np.array(structure.cell) / units.BOHR_ANGSTROM


def planned(case: Mapping[str, Any]) -> Inputs:
    """Return the case with its free sizes chosen for its material and temperatures."""
    free = free_sizes(case)
    if not free:
        return plain_inputs(case)
    plan, structure = Plan.from_node(case["plan"]), example_structure(case)
    matter = matter_of(case, structure)
    temperatures = np.array(friction_temperatures_eV(case["snapshot"], case["te_eV"].value)) / units.HARTREE_EV
    coldest, hottest = float(temperatures.min()), float(temperatures.max())
    if "atoms" in free:
        case = with_sizes(case, {"atoms": _atoms(case, plan, matter, coldest, hottest)})
        structure = example_structure(case)

    atoms, cell = len(structure.sites), cell_bohr(structure)
    # Fine meshes and many snapshots cannot make up for a cell that is too small.
    accuracy = float(np.clip(1.5 * sizes.cell_error(matter, coldest, atoms), plan.accuracy, 1.5 * plan.accuracy))
    snapshots = sizes.snapshots_needed(matter, coldest, atoms, accuracy)
    if plan.usual_snapshot_count:
        is_cheap = atoms <= sizes.atoms_affordable(matter, hottest, plan.usual_atoms or atoms) * 1.2
        snapshots = plan.usual_snapshot_count if is_cheap else min(snapshots, plan.usual_snapshot_count)
    nscf_width = sizes.nscf_supercell(matter, cell, coldest, accuracy)
    scf_width = min(sizes.scf_supercell(matter, cell, case["te_eV"].value / units.HARTREE_EV, accuracy), nscf_width)
    chosen = {
        "snapshot_count": snapshots,
        "scf_supercell_angstrom": round(scf_width * units.BOHR_ANGSTROM, 3),
        "nscf_supercell_angstrom": round(nscf_width * units.BOHR_ANGSTROM, 3),
        "cutoff_Ry": _cutoff(plan.least_cutoff_Ry, matter, atoms, max(hottest, case["te_eV"].value / units.HARTREE_EV)),
    }
    if "md_cutoff_Ry" in free:
        chosen["md_cutoff_Ry"] = _cutoff(
            plan.least_md_cutoff_Ry, matter, atoms, md_temperature(case) / units.HARTREE_EV
        )
    return with_sizes(case, {name: value for name, value in chosen.items() if name in free})


def _atoms(case: Mapping[str, Any], plan: Plan, matter: sizes.Matter, coldest: float, hottest: float) -> int:
    def wanted(lowest: float, highest: float) -> int:
        needed = sizes.atoms_needed(matter, lowest, plan.accuracy)
        if plan.usual_atoms is None:
            return needed
        return min(max(needed, sizes.atoms_affordable(matter, highest, plan.usual_atoms)), plan.usual_atoms)

    # The points of a sweep share the cell of T_e = T_i where they can, and so its dynamics.
    ions = case["ti_eV"].value / units.HARTREE_EV if "ti_eV" in case else coldest
    shared, own = wanted(ions, ions), wanted(coldest, hottest)
    count = shared if _WORTH_A_CELL * shared < own <= shared else own
    return nearest_atom_count(case["element"].value, case["phase"].value, count)


def _cutoff(least_Ry: float, matter: sizes.Matter, atoms: int, temperature: float) -> float:
    thermal_Ry = sizes.thermal_cutoff_Ry(matter, atoms, temperature)
    return least_Ry if thermal_Ry <= least_Ry else float(math.ceil(thermal_Ry))
