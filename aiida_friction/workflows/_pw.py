"""The pw.x parameters that the method fixes, and the checks on those that users give."""

from collections.abc import Mapping
from typing import Any, Literal

from aiida import orm
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.upf import Pseudopotential, parse_upf
from aiida_friction.physics.bands import estimate_bands

_OWNED = {
    "CONTROL": ("calculation", "restart_mode", "nstep", "dt", "disk_io"),
    "SYSTEM": ("occupations", "smearing", "degauss", "nosym", "noncolin", "tot_magnetization"),
    # With this off, pw.x reports an SCF that has failed as converged.
    "ELECTRONS": ("scf_must_converge",),
    "IONS": ("ion_temperature", "tempw", "nraise", "refold_pos"),
}
# Room for the majority spin.
_MAGNETIC_BANDS = 1.2
_PARSED: dict[str, Pseudopotential] = {}


def parsed_pseudo(node: Any) -> Pseudopotential:
    """Return the content of a UPF node; validators ask for the same few again and again."""
    if node.md5 not in _PARSED:
        _PARSED[node.md5] = parse_upf(node.filename, node.get_content("rb"))
    return _PARSED[node.md5]


def normalised(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {name.upper(): {key.lower(): value for key, value in values.items()} for name, values in parameters.items()}


def check_pw_inputs(name: str, inputs: Mapping[str, Any], structure: orm.StructureData | None) -> str | None:
    """Return what is wrong with the inputs of a pw.x job."""
    parameters = normalised(inputs["parameters"].get_dict())
    for namelist, keys in _OWNED.items():
        for key in set(keys) & set(parameters.get(namelist, {})):
            return f"{name}: the work chain sets {namelist}.{key}, or does not support it: leave it out"
    if inputs["code"].with_mpi not in (None, inputs["metadata"]["options"].get("withmpi", inputs["code"].with_mpi)):
        return f"{name}: the option `withmpi` contradicts the code {inputs['code'].full_label}: leave it out"
    if "ecutwfc" not in parameters.get("SYSTEM", {}):
        return f"{name}: SYSTEM.ecutwfc is missing: give the cutoff in Ry"
    if structure is not None and set(structure.get_kind_names()) != set(inputs["pseudos"]):
        return f"{name}: give one pseudopotential for each of the kinds {', '.join(structure.get_kind_names())}"
    if structure is not None and not all(structure.pbc):
        return f"{name}: the structure must be periodic in three directions"
    try:
        pseudos = [parsed_pseudo(node) for node in inputs["pseudos"].values()]
    except FrictionError as error:
        return str(error)
    for pseudo in pseudos:
        # pw.x averages the projectors of a norm-conserving file over j, and stops at any other.
        if pseudo.fully_relativistic and pseudo.kind in ("ultrasoft", "paw"):
            return f"{pseudo.name} is fully relativistic, which needs spinors: give a scalar-relativistic file"
    return None


def band_count(
    inputs: Mapping[str, Any], structure: orm.StructureData, te_eV: float, purpose: Literal["friction", "scf"]
) -> int:
    """Return the user's `nbnd`, or the bands that this temperature needs."""
    system = normalised(inputs["parameters"].get_dict())["SYSTEM"]
    electrons = sum(inputs["pseudos"][name].z_valence for name in structure.get_site_kindnames())
    electrons *= _MAGNETIC_BANDS if system.get("nspin") == 2 else 1
    volume = structure.get_cell_volume() / units.BOHR_ANGSTROM**3
    return system.get("nbnd") or estimate_bands(electrons, volume, te_eV / units.HARTREE_EV, purpose)


def pw_parameters(inputs: Mapping[str, Any], calculation: str, te_eV: float, bands: int, **namelists: Any) -> orm.Dict:
    """Return the user's parameters with Fermi-Dirac electrons and without symmetry."""
    system = {
        "occupations": "smearing",
        "smearing": "fd",
        "degauss": te_eV / units.RYDBERG_EV,
        "nosym": True,
        "nbnd": bands,
    }
    parameters = recursive_merge(
        normalised(inputs["parameters"].get_dict()), {"CONTROL": {"calculation": calculation}, "SYSTEM": system}
    )
    return orm.Dict(recursive_merge(parameters, namelists))
