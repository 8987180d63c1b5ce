"""From a material and a protocol to the inputs of a crystal's sweep."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from aiida import orm

from aiida_friction.calculations.crystal_cells import crystal_of, primitive_structure
from aiida_friction.calculations.resources import on_one_machine
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.composition import spelled_composition
from aiida_friction.io.materials.elements import magnetic_order
from aiida_friction.physics.electron_gas import fermi_energy
from aiida_friction.physics.valence import conduction_electrons, has_d_band
from aiida_friction.workflows.crystal.plan import CrystalPlan
from aiida_friction.workflows.protocols import Protocol, protocol_values
from aiida_friction.workflows.protocols.families import family_for
from aiida_friction.workflows.protocols.pseudos import choose_pseudos

#: The keys of a protocol that apply to a crystal. The others belong to the molecular dynamics and the snapshots.
CRYSTAL_OVERRIDES = (
    *("crystal", "accuracy", "refinement_budget", "atoms", "functional", "soft_pseudos", "magnetization"),
    *("cutoff_Ry", "cutoff_factor", "density_cutoff_ratio", "scf_pw", "scf_threshold_Ry_per_atom"),
)
# In Bohr magnetons: a little above the moment of iron, so that each ferromagnet reaches its own from above.
_STARTING_MOMENT = 2.5
# The Fermi velocity of free electrons over the cube root of the volume per atom, in atomic units, up to which the
# k-points of a d metal suffice. Al has twice this value, and needs twice as many k-points along each axis.
_FERMI_RATE_OF_D_METAL = 0.095


def sweep_inputs(
    pw_code: Any,
    friction_code: Any,
    *,
    te_eV: Sequence[float],
    ti_eV: Sequence[float],
    element: str | None = None,
    structure: orm.StructureData | None = None,
    densities_g_per_cm3: Sequence[float] | None = None,
    mode: str = "self-consistent",
    atoms: int | None = None,
    protocol: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    pseudos: Any = None,
    options: Mapping[str, Any] | None = None,
    accuracy: float | None = None,
) -> dict[str, Any]:
    """Return the inputs of `CrystalSweepWorkChain`."""
    if (element is None) == (structure is None):
        raise FrictionError("a crystal needs either an element or a structure: give one of --element and --structure")
    material = structure if structure is not None else spelled_composition(str(element))
    given = {"atoms": atoms, "accuracy": accuracy}
    overrides = {**(overrides or {}), **{key: value for key, value in given.items() if value is not None}}
    crystal = _crystal_inputs(
        pw_code, friction_code, primitive_structure(material), protocol, overrides, pseudos, options
    )
    lists = {"te_eV": te_eV, "ti_eV": ti_eV, "densities_g_per_cm3": densities_g_per_cm3}
    return {
        **({"element": orm.Str(material)} if isinstance(material, str) else {"structure": material}),
        **{port: orm.List(list(map(float, values))) for port, values in lists.items() if values is not None},
        "mode": orm.Str(mode),
        "crystal": crystal,
    }


def _screening_range_factor(structure: orm.StructureData) -> float:
    """Return how much further than in a d metal the Friedel oscillations reach, whose range is ħ v_F/π k_B T_e."""
    crystal, atomic_numbers = crystal_of(structure), structure.get_ase().numbers.tolist()
    if any(map(has_d_band, atomic_numbers)):
        return 1.0
    electron_density = sum(map(conduction_electrons, atomic_numbers)) / crystal.volume
    fermi_velocity = math.sqrt(2 * fermi_energy(electron_density))
    factor = fermi_velocity / crystal.atomic_length / _FERMI_RATE_OF_D_METAL
    return round(min(max(factor, 1.0), 2.0), 1)


def _crystal_inputs(
    pw_code: Any,
    friction_code: Any,
    structure: orm.StructureData,
    protocol: str | None,
    overrides: dict[str, Any],
    pseudos: Any,
    options: Mapping[str, Any] | None,
) -> dict[str, Any]:
    values = protocol_values(protocol, overrides)
    for key in overrides.keys() - set(CRYSTAL_OVERRIDES):
        raise FrictionError(
            f"`{key}` applies only to molecular dynamics and its snapshots, which a perfect crystal does not have: "
            "leave it out, or use --phase solid"
        )
    plan = values["crystal"] | {"refinement_budget": values["refinement_budget"]}
    plan |= {key: overrides[key] for key in ("accuracy", "atoms") if key in overrides}
    if "supercell_kpoint_distance" not in overrides.get("crystal", {}):
        plan["supercell_kpoint_distance"] *= _screening_range_factor(structure)
    # A crystal has many more runs than a snapshot, and so takes the soft family at its own cutoff.
    defaults = {"soft_pseudos": True, "cutoff_Ry": None, "cutoff_factor": plan.pop("cutoff_factor")}
    overrides = defaults | overrides
    if not pseudos:
        # The built-in local potential of aluminium is for liquids; the crystals share one family.
        pseudos = family_for(sorted(structure.get_symbols_set()), values["functional"], bool(overrides["soft_pseudos"]))
    if "magnetization" not in overrides:
        choices = choose_pseudos(structure, pseudos, values["functional"], bool(overrides["soft_pseudos"]))
        overrides["magnetization"] = {
            kind.name: round(_STARTING_MOMENT / choices[kind.name].node.z_valence, 3)
            for kind in structure.kinds
            if magnetic_order(kind.symbol) == "ferromagnetic"
        }
    snapshot = Protocol(structure, protocol, overrides, pseudos, options).snapshot_inputs(pw_code, friction_code)
    pw, code = snapshot["scf"]["pw"], snapshot["friction"]["code"]
    friction = {"code": code, "metadata": {"options": on_one_machine(code.computer, pw["metadata"]["options"])}}
    return {"scf": {"pw": pw}, "friction": friction, "plan": orm.Dict(CrystalPlan.from_dict(plan).model_dump())}
