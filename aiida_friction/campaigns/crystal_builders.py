"""Whether a user's options mean a crystal, and the builders of its sweep and its convergence study."""

from collections.abc import Mapping
from typing import Any

from aiida_friction import units
from aiida_friction.calculations.crystal_cells import crystal_of
from aiida_friction.calculations.structures import structure_from_atoms
from aiida_friction.campaigns import builders
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.composition import parse_composition
from aiida_friction.io.materials.elements import melting_point_K
from aiida_friction.io.materials.species import element_and_mass
from aiida_friction.io.materials.structures import read_frames
from aiida_friction.io.quantities import DENSITY, TEMPERATURE, names, number
from aiida_friction.settings import CRYSTAL, require_choice
from aiida_friction.workflows.crystal.convergence import PARAMETERS, CrystalConvergenceWorkChain
from aiida_friction.workflows.crystal.protocol import CRYSTAL_OVERRIDES
from aiida_friction.workflows.crystal.sweep import CrystalSweepWorkChain

_SNAPSHOT_OPTIONS = ("trajectory", "snapshots", "screening", "dynamics", "md_at_each_te")
# A conventional cell holds up to this many primitive ones. A larger cell was made for molecular dynamics.
_MOST_PRIMITIVE_CELLS = 4


def asks_for_snapshots(values: Mapping[str, Any]) -> bool:
    """Whether some option belongs to molecular dynamics or to its snapshots."""
    has_option = any(values.get(name) for name in _SNAPSHOT_OPTIONS)
    has_override = not set(values.get("overrides", {})) <= set(CRYSTAL_OVERRIDES)
    return has_option or has_override or str(values.get("parameter") or PARAMETERS[0]).lower() not in PARAMETERS


def means_crystal(values: Mapping[str, Any]) -> bool:
    """Whether the phase is `crystal`, by name or by default.

    It is the default for an element, or the unit cell of a crystal, that has no density and a T_i below its melting
    point, unless some option belongs to molecular dynamics.
    """
    if values["phase"]:
        return str(values["phase"]).lower() == CRYSTAL
    if asks_for_snapshots(values) or values["density"] is not None or values["ti"] is None:
        return False
    # No melting point of a compound is tabulated, so that of its most refractory element stands in.
    melting_K = max((melting_point_K(symbol) or 0 for symbol in _elements_of_a_unit_cell(values)), default=0)
    return max(TEMPERATURE.parse_list(values["ti"])) * units.EV_KELVIN < melting_K


def _elements_of_a_unit_cell(values: Mapping[str, Any]) -> list[str]:
    """Return the elements of the material, or none if it is a file that holds no unit cell of a crystal."""
    if values["element"]:
        return [element_and_mass(name)[0] for name in parse_composition(builders.composition_text(values["element"]))]
    if not values["structure"]:
        return []
    frame = read_frames(values["structure"], names(values["types"]) if values["types"] else None)[-1]
    crystal = crystal_of(structure_from_atoms(frame)).primitive()
    is_unit_cell = len(frame) <= _MOST_PRIMITIVE_CELLS * len(crystal.species)
    # Inversion alone is what any two like atoms have, wherever they are.
    has_symmetry = len(crystal.space_group.rotations) > 2
    return frame.get_chemical_symbols() if is_unit_cell and has_symmetry else []


def _arguments(values: Mapping[str, Any], note: builders.Note) -> dict[str, Any]:
    for name in filter(values.get, _SNAPSHOT_OPTIONS):
        flag = name.replace("_", "-")
        raise FrictionError(
            f"a perfect crystal is computed without molecular dynamics and has no snapshots: leave --{flag} out, or "
            "use --phase solid"
        )
    # A crystal always gets its conductivities.
    arguments = builders.builder_arguments({**values, "phase": None, "conductivity": False}, note)
    return arguments | {
        "te_eV": TEMPERATURE.parse_list(builders.required(values, "te", "300K,1eV")),
        "ti_eV": TEMPERATURE.parse_list(builders.required(values, "ti", "300K")),
        "densities_g_per_cm3": None if values["density"] is None else DENSITY.parse_list(values["density"]),
    }


def sweep_builder(values: Mapping[str, Any], note: builders.Note) -> Any:
    mode = {"mode": str(values["mode"]).lower()} if values["mode"] else {}
    builder = CrystalSweepWorkChain.get_builder_from_protocol(**_arguments(values, note), **mode)
    builders.apply_run_options(builder, values)
    return builder


def convergence_builder(values: Mapping[str, Any], note: builders.Note) -> Any:
    parameter = str(builders.required(values, "parameter", "kpoints")).lower()
    require_choice("parameter of a crystal", parameter, PARAMETERS)
    given = builders.required(values, "values", "24,32,40")
    tried = (
        list(map(number, names(given))) if parameter == "supercell-kpoints" else builders.study_values(parameter, given)
    )
    builder = CrystalConvergenceWorkChain.get_builder_from_protocol(
        parameter=parameter, values=tried, **_arguments(values, note)
    )
    builders.apply_study_options(builder, values)
    return builder
