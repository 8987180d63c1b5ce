"""The pw.x parameters that the method fixes, and the checks on those that users give."""

import re
import shlex
from collections import Counter
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from aiida import orm
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge
from ase.data import atomic_numbers

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.pseudopotentials.upf import Pseudopotential, parse_upf
from aiida_friction.physics.bands import Purpose, Valence
from aiida_friction.physics.valence import bound_states, conduction_electrons
from aiida_friction.settings import require_choice
from aiida_friction.workflows import pw_keywords
from aiida_friction.workflows.remote import pw_version

# The `settings` that aiida-quantumespresso knows: those for any job, and the jobs and reasons that rule the others out.
_PASSED_SETTINGS = (
    *("CMDLINE", "FIXED_COORDS", "GAMMA_ONLY", "FORCE_KPOINTS_LIST", "IBRAV_CELL_TOLERANCE", "NAMELISTS"),
    *("NO_BANDS", "ALSO_BANDS", "PARENT_FOLDER_SYMLINK"),
)
_REFUSED_SETTINGS = {
    "ENVIRON": (("md", "scf", "nscf"), "adds a surrounding medium, which the electron-ion force does not include"),
    "ONLY_INITIALIZATION": (("md", "scf", "nscf"), "stops pw.x before it has any states"),
    "ATOMIC_FORCES": (("md",), "pushes the ions out of equilibrium"),
    "ATOMIC_VELOCITIES": (("md",), "starts every segment alike"),
    "PARSER_OPTIONS": (("md",), "is for another parser"),
}
# The other flags of pw.x bring in plugins, or another input.
_PARALLEL_FLAG = re.compile(
    r"--?(n[ikbtdh]|nimages?|npot|npools?|nband|nbgrp|nband_group|ntg|ntask_groups|nyfft|ndiag|northo|nproc_diag"
    r"|nproc_ortho|nhw|n_howmany|howmany|pd|use_pd|pencil_decomposition|use_pencil_decomposition)"
)
_FIRST_WITH_HUBBARD_CARD = (7, 1)
_READS_HUBBARD_CARD: set[str] = set()
_PARSED: dict[str, Pseudopotential] = {}


def parsed_pseudo(node: Any) -> Pseudopotential:
    """Return the content of a UPF node; validators ask for the same few again and again."""
    if node.md5 not in _PARSED:
        _PARSED[node.md5] = parse_upf(node.filename, node.get_content("rb"))
    return _PARSED[node.md5]


def normalised(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {name.upper(): {key.lower(): value for key, value in values.items()} for name, values in parameters.items()}


def job_parameters(inputs: Mapping[str, Any]) -> dict[str, Any]:
    return normalised(inputs["parameters"].get_dict())


def job_settings(inputs: Mapping[str, Any]) -> dict[str, Any]:
    settings = inputs["settings"].get_dict() if "settings" in inputs else {}
    return {key.upper(): value for key, value in settings.items()}


def fixes_coordinates(inputs: Mapping[str, Any]) -> bool:
    """Whether the user holds some ions in place."""
    return bool(np.any(job_settings(inputs).get("FIXED_COORDS")))


def check_pw_inputs(name: str, inputs: Mapping[str, Any], structure: orm.StructureData | None) -> str | None:
    """Return what is wrong with the inputs of a pw.x job, which is `md`, `scf` or `nscf`."""
    parameters = job_parameters(inputs)
    try:
        problem = pw_keywords.keyword_problem(parameters) or _settings_problem(name, job_settings(inputs))
    except FrictionError as error:
        problem = str(error)
    if problem:
        return f"{name}: {problem}"
    wfcdir = PurePosixPath(str(parameters.get("CONTROL", {}).get("wfcdir", ".")).strip())
    if wfcdir.is_absolute() or ".." in wfcdir.parts:
        return f"{name}: jobs would overwrite each other's files in CONTROL.wfcdir = {wfcdir}: leave it out"
    if inputs["code"].with_mpi not in (None, inputs["metadata"]["options"].get("withmpi", inputs["code"].with_mpi)):
        return f"{name}: the option `withmpi` contradicts the code {inputs['code'].full_label}: leave it out"
    if problem := unconfigured(inputs["code"]):
        return problem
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
        if name != "md" and pw_keywords.has_exact_exchange(parameters, pseudo.functional):
            return (
                f"{name}: pw.x cannot do an nscf run with a hybrid functional: choose a functional without exact "
                "exchange"
            )
    if name == "md" and (problem := _dynamics_problem(inputs, structure)):
        return problem
    return _hubbard_problem(inputs) if hasattr(structure, "hubbard") else None


def unconfigured(code: orm.AbstractCode) -> str | None:
    """Return why no job of a code could start, if its computer is not set up for this user."""
    computer: Any = code.computer
    if computer is None or (computer.is_configured and computer.is_user_enabled(orm.User.collection.get_default())):
        return None
    label = shlex.quote(computer.label)
    if computer.is_configured:
        return f"the computer {label} is disabled: enable it with `verdi computer enable`, or give other codes"
    return (
        f"the computer {label} of {code.label} is not configured, as after the import of an archive: "
        "give codes of your own, or if the computer is yours run "
        f"`verdi computer configure {computer.transport_type} {label}`"
    )


def _hubbard_problem(inputs: Mapping[str, Any]) -> str | None:
    """Return why pw.x would ignore the HUBBARD card. One that tells no version outside a job gets its chance."""
    code = inputs["code"]
    if code.uuid in _READS_HUBBARD_CARD or (version := pw_version(inputs)) is None:
        return None
    if version < _FIRST_WITH_HUBBARD_CARD:
        return (
            f"{code.full_label} is pw.x {version[0]}.{version[1]}, which ignores the Hubbard parameters of a "
            "HubbardStructureData: use QE 7.1 or later, or a plain structure with SYSTEM.lda_plus_u"
        )
    _READS_HUBBARD_CARD.add(code.uuid)
    return None


def _settings_problem(name: str, settings: Mapping[str, Any]) -> str | None:
    for key, value in settings.items():
        require_choice("key of `settings`", key, [*_PASSED_SETTINGS, *_REFUSED_SETTINGS])
        jobs, reason = _REFUSED_SETTINGS.get(key, ((), ""))
        if name in jobs and value is not False:
            return f"the setting {key} {reason}: leave it out"
    for word in " ".join(settings.get("CMDLINE", [])).split():
        if word.startswith("-") and not _PARALLEL_FLAG.fullmatch(word):
            return f"the setting CMDLINE may only hold the parallelisation flags of pw.x: leave out {word}"
    return None


def _dynamics_problem(inputs: Mapping[str, Any], structure: orm.StructureData | None) -> str | None:
    parameters, hubbard = job_parameters(inputs), getattr(structure, "hubbard", None)
    couples = hubbard.parameters if hubbard else []
    intersite = any(couple.atom_index != couple.neighbour_index or any(couple.translation) for couple in couples)
    if intersite or pw_keywords.has_intersite_hubbard(parameters):
        return (
            "md: an intersite Hubbard V belongs to fixed pairs of neighbours, which change during the molecular "
            "dynamics: keep only U, or give `snapshots`"
        )
    if (fields := pw_keywords.fields(parameters)) and not fixes_coordinates(inputs):
        return f"md: the cell would drift through the field of {fields[0]}: hold some ions with FIXED_COORDS"
    return None


def valence_of(inputs: Mapping[str, Any], structure: orm.StructureData) -> Valence:
    """Return the electrons of a job's cell."""
    electrons = free = -job_parameters(inputs)["SYSTEM"].get("tot_charge", 0)
    bound = 0.0
    for name, count in Counter(structure.get_site_kindnames()).items():
        pseudo = inputs["pseudos"][name]
        atomic_number, valence = atomic_numbers[pseudo.element], pseudo.z_valence
        electrons += count * valence
        free += count * min(conduction_electrons(atomic_number), valence)
        bound += count * bound_states(atomic_number, valence)
    return Valence(electrons, max(free, 1), bound)


def band_count(inputs: Mapping[str, Any], structure: orm.StructureData, te_eV: float, purpose: Purpose) -> int:
    """Return the user's `nbnd`, or the bands that this temperature needs."""
    system, volume = job_parameters(inputs)["SYSTEM"], structure.get_cell_volume() / units.BOHR_ANGSTROM**3
    needed = valence_of(inputs, structure).bands(volume, te_eV / units.HARTREE_EV, purpose, system.get("nspin", 1))
    return system.get("nbnd") or needed


def resized_parameters(inputs: Mapping[str, Any], cutoff_Ry: float | None, more_atoms: float = 1) -> orm.Dict:
    """Return a job's parameters for another cutoff, and for this many times the atoms."""
    parameters = job_parameters(inputs)
    system, electrons = parameters["SYSTEM"], parameters.get("ELECTRONS", {})
    if cutoff_Ry:
        ratio = system.get("ecutrho", 4 * system["ecutwfc"]) / system["ecutwfc"]
        system.update(ecutwfc=float(cutoff_Ry), ecutrho=round(cutoff_Ry * ratio, 9))
    if "conv_thr" in electrons and more_atoms != 1:
        electrons["conv_thr"] = float(f"{electrons['conv_thr'] * more_atoms:.9g}")
    return orm.Dict(parameters)


def pw_parameters(inputs: Mapping[str, Any], calculation: str, te_eV: float, bands: int, **namelists: Any) -> orm.Dict:
    """Return the user's parameters with Fermi-Dirac electrons and without symmetry."""
    system = {
        "occupations": "smearing",
        "smearing": "fd",
        "degauss": te_eV / units.RYDBERG_EV,
        "nosym": True,
        "nbnd": bands,
    }
    parameters = recursive_merge(job_parameters(inputs), {"CONTROL": {"calculation": calculation}, "SYSTEM": system})
    return orm.Dict(recursive_merge(parameters, namelists))
