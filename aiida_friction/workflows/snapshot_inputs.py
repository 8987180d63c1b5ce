"""The jobs that follow from the inputs of a snapshot, and whether these inputs can give a result."""

import math
from collections.abc import Mapping
from typing import Any

from aiida import orm

from aiida_friction import units
from aiida_friction.calculations.friction import check_displacing
from aiida_friction.calculations.patterns import PatternParameters
from aiida_friction.calculations.structures import mesh_size
from aiida_friction.errors import FrictionError
from aiida_friction.forces.choice import require_treatable
from aiida_friction.physics.level_shifts import heat_capacity_feels_level_shifts
from aiida_friction.settings import CALIBRATED, PSEUDO_ATOM_SCREENINGS, SELF_CONSISTENT, Settings
from aiida_friction.workflows import pw_inputs
from aiida_friction.workflows.screenings import pseudo_atom_obstacle, snapshot_settings

#: The name of the friction job that is no variation.
MAIN = "main"
_MOST_EXTRA_BANDS = 1.4


def all_settings(inputs: Mapping[str, Any]) -> dict[str, Settings]:
    """Return the settings of each friction job of a snapshot."""
    nodes = {MAIN: inputs["friction"].get("parameters"), **inputs.get("variations", {})}
    return {name: snapshot_settings(inputs, node) for name, node in nodes.items()}


def pattern_count(inputs: Mapping[str, Any]) -> int:
    """Return how many displaced scf runs a snapshot takes."""
    calibrated = any(CALIBRATED in settings.screening for settings in all_settings(inputs).values())
    return calibrated * PatternParameters.from_node(inputs.get("calibration")).patterns


def friction_temperatures_eV(inputs: Mapping[str, Any], te_eV: float) -> list[float]:
    """Return the T_e that the friction jobs of a snapshot ask for."""
    return [value for settings in all_settings(inputs).values() for value in settings.te_eV or [te_eV]]


def hottest_eV(inputs: Mapping[str, Any], te_eV: float) -> float:
    return max(friction_temperatures_eV(inputs, te_eV))


def wants_cooler_scf(inputs: Mapping[str, Any], structure: orm.StructureData, te_eV: float) -> bool:
    """Whether one snapshot of a coupling run should measure how the Kohn-Sham eigenvalues shift with T_e."""
    if "self_consistent_heat_capacity" in inputs:
        return inputs["self_consistent_heat_capacity"].value
    job = inputs["scf"]["pw"]
    valence, spins = pw_inputs.valence_of(job, structure), pw_inputs.job_parameters(job)["SYSTEM"].get("nspin", 1)
    # A fixed spectrum may have no result at its own T_e.
    is_asked_for = any(math.isclose(value, te_eV) for value in friction_temperatures_eV(inputs, te_eV))
    return is_asked_for and heat_capacity_feels_level_shifts(valence.bound_states > 0, spins, te_eV / units.HARTREE_EV)


def scf_bands_without_nscf(inputs: Mapping[str, Any], structure: orm.StructureData, te_eV: float) -> int | None:
    """Return the number of bands with which the scf can replace the nscf, or None if a separate nscf is to be run."""
    steps, all_of_them = (inputs["scf"], inputs["nscf"]), all_settings(inputs).values()
    is_set = any("kpoints" in step or "nbnd" in pw_inputs.job_parameters(step["pw"])["SYSTEM"] for step in steps)
    is_set |= any(settings.bands or SELF_CONSISTENT in settings.screening for settings in all_of_them)
    if is_set or not (inputs.get("skip_needless_nscf") and pattern_count(inputs)):
        return None
    meshes = {tuple(mesh_size(structure, inputs[f"{step}_supercell_angstrom"].value)) for step in ("scf", "nscf")}
    own = pw_inputs.band_count(inputs["scf"]["pw"], structure, te_eV, "scf")
    needed = pw_inputs.band_count(inputs["nscf"]["pw"], structure, hottest_eV(inputs, te_eV), "friction")
    return max(own, needed) if len(meshes) == 1 and needed <= _MOST_EXTRA_BANDS * own else None


#: The name of this function in release 0.3.0.
bands_of_a_serving_scf = scf_bands_without_nscf


def check_snapshot_inputs(inputs: Mapping[str, Any], structure: orm.StructureData | None) -> str | None:
    """Return why these inputs could give no result."""
    scf, nscf, friction = inputs["scf"]["pw"], inputs["nscf"]["pw"], inputs["friction"]
    for name, job in (("scf", scf), ("nscf", nscf)):
        if problem := pw_inputs.check_pw_inputs(name, job, structure):
            return problem
    systems = [pw_inputs.job_parameters(job)["SYSTEM"] | {"nbnd": 0} for job in (scf, nscf)]
    checksums = [{name: pseudo.md5 for name, pseudo in job["pseudos"].items()} for job in (scf, nscf)]
    if systems[0] != systems[1] or checksums[0] != checksums[1]:
        return "the nscf reads the density of the scf: give both the same pseudopotentials and SYSTEM, apart from nbnd"
    if len({job["code"].computer.uuid for job in (scf, nscf, friction) if job["code"].computer}) > 1:
        return (
            "wavefunctions are not copied between computers: use codes on one computer for the scf, the nscf and the "
            "friction job"
        )
    variations = inputs.get("variations", {})
    if MAIN in variations:
        return f"a variation cannot be named `{MAIN}`, which is the name of the main friction job: choose another name"
    try:
        pseudos = [pw_inputs.parsed_pseudo(pseudo) for pseudo in nscf["pseudos"].values()]
        for settings in all_settings({**inputs, "structure": structure}).values():
            require_treatable(pseudos, settings)
            rebuilds = settings.conductivity or not set(settings.screening).isdisjoint(PSEUDO_ATOM_SCREENINGS)
            if rebuilds and (problem := pseudo_atom_obstacle(scf, structure)):
                return problem
            if structure is not None and max(settings.atoms or [0]) >= len(structure.sites):
                return f"the structure has {len(structure.sites)} atoms, counted from 0: choose among those"
            if problem := check_displacing(friction, settings):
                return problem
    except FrictionError as error:
        return str(error)
    return None
