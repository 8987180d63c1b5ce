"""The screenings that a snapshot gets, and whether its pw.x runs allow them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from aiida import orm

from aiida_friction.calculations.friction import settings_of
from aiida_friction.errors import FrictionError
from aiida_friction.forces.choice import require_treatable
from aiida_friction.physics.exchange_correlation import functional_name
from aiida_friction.settings import CALIBRATED, SELF_CONSISTENT, Settings
from aiida_friction.workflows import _pw

# Keywords of pw.x that add to the Hamiltonian what the pseudo-atoms lack.
_EXTRA_TERMS = {"SYSTEM": ("lda_plus_u", "hubbard_u", "exx_fraction"), "CONTROL": ("tefield", "lelfield", "gate")}


def pseudo_atom_obstacle(job: Mapping[str, Any], structure: orm.StructureData | None = None) -> str | None:
    """Return why the Hamiltonian of a pw.x job with these inputs cannot be rebuilt."""
    parameters = _pw.normalised(job["parameters"].get_dict())
    terms = [key for name, keys in _EXTRA_TERMS.items() for key in keys if parameters.get(name, {}).get(key)]
    if terms or hasattr(structure, "hubbard"):
        return f"the pseudo-atom force lacks the term of {(terms or ['Hubbard U'])[0]}: use self-consistent screening"
    try:
        for node in job["pseudos"].values():
            functional_name(parameters.get("SYSTEM", {}).get("input_dft") or _pw.parsed_pseudo(node).functional)
    except FrictionError as error:
        return str(error)
    return None


def protocol_screenings(job: Mapping[str, Any], can_calibrate: bool) -> list[str]:
    """Return the screenings of a protocol: `rpa` costs next to nothing beside the calibrated one."""
    local = all(_pw.parsed_pseudo(node).kind == "local" for node in job["pseudos"].values())
    if can_calibrate:
        return [CALIBRATED, "rpa"] if local else [CALIBRATED]
    return ["rpa"] if local else [SELF_CONSISTENT]


def snapshot_settings(snapshot: Mapping[str, Any], parameters: orm.Dict | None) -> Settings:
    """Return the settings of one friction job; if they name no screening, it is calibrated, and `rpa` if that works."""
    settings, job = settings_of({} if parameters is None else {"parameters": parameters}), snapshot["nscf"]["pw"]
    if settings.names_screening:
        return settings
    if settings.names_paw_formula or pseudo_atom_obstacle(job):
        return replace(settings, screening=("rpa",))
    try:
        require_treatable([_pw.parsed_pseudo(node) for node in job["pseudos"].values()], Settings(screening=("rpa",)))
    except FrictionError:
        return replace(settings, screening=(CALIBRATED,))
    return replace(settings, screening=(CALIBRATED, "rpa"))
