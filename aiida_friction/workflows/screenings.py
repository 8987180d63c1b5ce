"""The screenings that a snapshot gets, and whether its pw.x runs allow them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from aiida import orm

from aiida_friction.calculations.friction import settings_of
from aiida_friction.errors import FrictionError
from aiida_friction.forces.choice import require_no_jellium, require_treatable
from aiida_friction.physics.exchange_correlation import functional_name
from aiida_friction.settings import CALIBRATED, SELF_CONSISTENT, Settings
from aiida_friction.workflows import pw_inputs, pw_keywords


def _bound_term(job: Mapping[str, Any], structure: orm.StructureData | None) -> str | None:
    """Return a term of the job's Hamiltonian that moves with the ions, beyond their pseudopotentials."""
    if hasattr(structure, "hubbard"):
        return "Hubbard U"
    return next(iter(pw_keywords.bound_terms(pw_inputs.job_parameters(job))), None)


def pseudo_atom_obstacle(job: Mapping[str, Any], structure: orm.StructureData | None = None) -> str | None:
    """Return why the Hamiltonian of a pw.x job with these inputs cannot be rebuilt."""
    parameters = pw_inputs.job_parameters(job)
    if term := _bound_term(job, structure) or next(iter(pw_keywords.background_terms(parameters)), None):
        return f"the pseudo-atom force lacks the term of {term}: use self-consistent screening"
    try:
        for node in job["pseudos"].values():
            functional_name(parameters.get("SYSTEM", {}).get("input_dft") or pw_inputs.parsed_pseudo(node).functional)
    except FrictionError as error:
        return str(error)
    return None


def protocol_screenings(job: Mapping[str, Any], can_calibrate: bool) -> list[str]:
    """Return the screenings of a protocol: `rpa` costs next to nothing beside the calibrated one."""
    local = all(pw_inputs.parsed_pseudo(node).kind == "local" for node in job["pseudos"].values())
    if can_calibrate:
        return [CALIBRATED, "rpa"] if local else [CALIBRATED]
    # If nothing in the job bars the calibration of local potentials, the structure's Hubbard U does.
    can_use_jellium = local and pseudo_atom_obstacle(job) and not _bound_term(job, None)
    return ["rpa"] if can_use_jellium else [SELF_CONSISTENT]


def snapshot_settings(snapshot: Mapping[str, Any], parameters: orm.Dict | None) -> Settings:
    """Return the settings of one friction job, or refuse pw.x jobs that would give it a wrong force."""
    scf, nscf, structure = snapshot["scf"]["pw"], snapshot["nscf"]["pw"], snapshot.get("structure")
    settings, term = settings_of({} if parameters is None else {"parameters": parameters}), _bound_term(nscf, structure)
    if not settings.names_screening:
        displaces = term and not settings.names_paw_formula
        settings = replace(settings, screening=(SELF_CONSISTENT,)) if displaces else _with_default(snapshot, settings)
    if term:
        require_no_jellium(settings, term)
    if pw_keywords.fields(pw_inputs.job_parameters(scf)) != pw_keywords.fields(pw_inputs.job_parameters(nscf)):
        raise FrictionError(
            "the nscf run needs the same electric field as the scf run: give both the same tefield, dipfield and gate"
        )
    return settings


def _with_default(snapshot: Mapping[str, Any], settings: Settings) -> Settings:
    """Return the settings with calibrated screening, and with `rpa`, as far as each works."""
    job = snapshot["nscf"]["pw"]
    if settings.names_paw_formula or pseudo_atom_obstacle(job):
        return replace(settings, screening=("rpa",))
    try:
        require_treatable(
            [pw_inputs.parsed_pseudo(node) for node in job["pseudos"].values()], Settings(screening=("rpa",))
        )
    except FrictionError:
        return replace(settings, screening=(CALIBRATED,))
    return replace(settings, screening=(CALIBRATED, "rpa"))
