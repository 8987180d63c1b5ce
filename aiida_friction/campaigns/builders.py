"""From the options of a sweep or a study, as a user has typed them, to its builder."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from aiida import orm
from aiida.common.exceptions import MultipleObjectsError, NotExistent
from aiida_quantumespresso.workflows.protocols.utils import recursive_merge
from ase import Atoms

from aiida_friction.calculations.structures import structure_from_atoms
from aiida_friction.calculations.trajectories import trajectory_from_frames
from aiida_friction.calculations.verdict import MODELS
from aiida_friction.campaigns.dynamics_choice import dynamics_overrides
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.composition import parse_composition
from aiida_friction.io.materials.densities import ambient_density_g_per_cm3
from aiida_friction.io.materials.elements import melting_point_K
from aiida_friction.io.materials.kinds import kind_names, kinds_by_label, starting_magnetizations, with_labels_as_kinds
from aiida_friction.io.materials.structures import read_frames
from aiida_friction.io.pseudopotentials.sources import pseudo_sources
from aiida_friction.io.quantities import DENSITY, ENERGY, TEMPERATURE, names, number, whole_number
from aiida_friction.settings import require_choice
from aiida_friction.units import RYDBERG_EV
from aiida_friction.workflows.basics import validate_temperature
from aiida_friction.workflows.convergence import PARAMETERS, ConvergenceWorkChain
from aiida_friction.workflows.protocols.builders import atoms_for_structure, coupling_inputs
from aiida_friction.workflows.pw_inputs import unconfigured
from aiida_friction.workflows.sweep import MODES, SweepWorkChain

#: Takes a sentence on what was chosen for the user.
Note = Callable[[str], None]


def _print_note(text: str) -> None:
    print(text, file=sys.stderr)


def required(values: Mapping[str, Any], name: str, example: str) -> Any:
    if values[name] is None:
        raise FrictionError(f"`{name}` is missing: give it, as in --{name} {example}")
    return values[name]


def _relative_error(given: Any) -> float:
    """Read `5%` or `0.05`."""
    text = str(given).strip().replace(",", ".")
    try:
        error = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        error = 0
    if not 0.002 <= error <= 0.5:
        raise FrictionError(
            f"the accuracy cannot be {given!r}: give a relative uncertainty from 0.2% to 50%, such as 5%"
        )
    return error


def composition_text(given: Any) -> str:
    """Return the text of a composition that YAML may have read as a mapping or a list."""
    if isinstance(given, Mapping):
        return ",".join(f"{name}:{amount}" for name, amount in given.items())
    return ",".join(map(composition_text, given)) if isinstance(given, list) else str(given)


def load_code(label: Any) -> Any:
    try:
        code = orm.load_code(label)
    except (NotExistent, MultipleObjectsError) as error:
        raise FrictionError(
            f"AiiDA knows no code (executable) with the label {label}, or knows several: run `aiida-friction setup`, "
            "or choose one from `verdi code list`"
        ) from error
    if problem := unconfigured(code):
        raise FrictionError(problem)
    return code


def builder_arguments(values: Mapping[str, Any], note: Note = _print_note) -> dict[str, Any]:
    """Return the arguments of `get_builder_from_protocol`, apart from temperatures and densities."""
    pw_code = load_code(values["pw_code"] or "pw@localhost")
    friction_code = load_code(values["friction_code"] or f"friction@{pw_code.computer.label}")
    overrides, options = dict(values.get("overrides", {})), dict(values.get("options", {}))
    if values["cutoff"]:
        overrides["cutoff_Ry"] = round(ENERGY.parse(values["cutoff"]) / RYDBERG_EV, 9)
    if values["accuracy"] is not None:
        overrides["accuracy"] = _relative_error(values["accuracy"])
    if values["budget"] is not None:
        overrides["refinement_budget"] = number(str(values["budget"]))
    if values["functional"]:
        overrides["functional"] = str(values["functional"]).upper()
    if values["snapshots"] is not None:
        overrides["snapshot_count"] = whole_number(str(values["snapshots"]))
    if values["screening"]:
        overrides = recursive_merge(
            overrides, {"friction": {"screening": [name.lower() for name in names(values["screening"])]}}
        )
    if values.get("dynamics"):
        overrides = recursive_merge(overrides, {"md": dynamics_overrides(values)})
    if values["conductivity"]:
        overrides = recursive_merge(overrides, {"friction": {"conductivity": True}})
    if values["ranks"] is not None:
        options = recursive_merge(
            options, {"resources": {"num_mpiprocs_per_machine": whole_number(str(values["ranks"]))}}
        )
    arguments = {
        "pw_code": pw_code,
        "friction_code": friction_code,
        "overrides": overrides,
        "options": options,
        "pseudos": pseudo_sources(values["pseudo"], Path()),
    }
    arguments |= {name: str(values[name]).lower() for name in ("protocol", "phase") if values[name]}
    if values["element"]:
        arguments["element"] = composition_text(values["element"])
    if values["atoms"] is not None:
        arguments["atoms"] = whole_number(str(values["atoms"]))
    types = names(values["types"]) if values["types"] else None
    if values["structure"]:
        (frame,) = _with_kinds(read_frames(values["structure"], types)[-1:], arguments, note)
        arguments["structure"] = structure_from_atoms(frame)
    if values["trajectory"]:
        frames = _with_kinds(read_frames(values["trajectory"], types), arguments, note)
        arguments["trajectory"] = trajectory_from_frames(frames)
    return arguments


def _with_kinds(frames: list[Atoms], arguments: dict[str, Any], note: Note) -> list[Atoms]:
    """Return the frames with a kind for each label that the arguments name, and give these the file's spin."""
    overrides, pseudos = arguments["overrides"], arguments["pseudos"]
    by_kind = [given for given in (overrides.get("magnetization"), pseudos) if isinstance(given, Mapping)]
    first = with_labels_as_kinds(frames[0], [str(name) for given in by_kind for name in given])
    # A label that pw.x could not read has another name as a kind.
    kinds = kinds_by_label(first)
    if isinstance(pseudos, Mapping):
        arguments["pseudos"] = {kinds.get(str(name).lower(), name): source for name, source in pseudos.items()}
    stated = starting_magnetizations(first)
    if isinstance(given := overrides.get("magnetization"), Mapping):
        given = {kinds.get(str(name).lower(), name): start for name, start in given.items()}
        # The value of an element replaces the file's for all of its kinds.
        elements = dict(zip(kind_names(first), first.get_chemical_symbols(), strict=True))
        kept = {kind: start for kind, start in stated.items() if elements[kind] not in given.keys() - elements.keys()}
        overrides["magnetization"] = kept | given
    elif stated and "magnetization" not in overrides:
        overrides["magnetization"] = stated
        note("The starting magnetisations are those of the file; --set magnetization=null turns the spin off.")
    return [first, *frames[1:]]


def _require_one_material(values: Mapping[str, Any]) -> None:
    sources = [f"--{name}" for name in ("element", "structure", "trajectory") if values[name]]
    if len(sources) != 1:
        problem = f"{' and '.join(sources)} each give the material" if sources else "no material is given"
        raise FrictionError(f"{problem}: give exactly one of --element, --structure and --trajectory")


def _ion_temperatures_eV(values: Mapping[str, Any]) -> list[float] | None:
    if values["ti"] is None and (values["element"] or values["structure"]):
        raise FrictionError("the molecular dynamics needs the ion temperature: give it, as in --ti 1200K")
    temperatures = None if values["ti"] is None else TEMPERATURE.parse_list(values["ti"])
    for ti_eV in temperatures or ():
        if problem := validate_temperature(orm.Float(ti_eV)):
            raise FrictionError(f"--ti: {problem}")
    return temperatures


def _densities(values: Mapping[str, Any], note: Note) -> list[float] | None:
    """Return the given densities, or for an element its measured one."""
    if values["density"] is not None and not values["element"]:
        raise FrictionError("the cell in the file already fixes the density: leave --density out")
    if values["density"] is not None or not values["element"]:
        return None if values["density"] is None else DENSITY.parse_list(values["density"])
    element, *others = parse_composition(composition_text(values["element"]))
    phase = "liquid" if str(values["phase"] or "liquid").lower() == "liquid" else "solid"
    density = None if others else ambient_density_g_per_cm3(element, is_liquid=phase == "liquid")
    if density is None:
        raise FrictionError(
            f"no measured density of {phase} {composition_text(values['element'])} is tabulated: "
            "give one, as in --density 2.7g/cm3"
        )
    where = f"its melting point, {melting_point_K(element):.0f} K" if phase == "liquid" else "room temperature"
    note(f"The density is the measured one of {phase} {element} at {where}. Use --density for another.")
    return [density]


def _with_enough_atoms(arguments: dict[str, Any], ti_eV: list[float] | None, note: Note) -> dict[str, Any]:
    """Return the arguments with the count of atoms that a small structure is repeated to."""
    structure = arguments.get("structure")
    if structure is None or not ti_eV:
        return arguments
    atoms = arguments.get("atoms")
    if atoms is None:
        case = coupling_inputs(**arguments, te_eV=min(ti_eV), ti_eV=min(ti_eV))
        atoms = atoms_for_structure(case, structure)
    if atoms > len(structure.sites) and not atoms % len(structure.sites):
        note(
            f"The structure of {len(structure.sites)} atom(s) is repeated to {atoms} atoms. Use --atoms for another "
            "number."
        )
    return arguments | {"atoms": atoms}


def apply_run_options(builder: Any, values: Mapping[str, Any]) -> None:
    builder.clean_workdir, builder.reuse = not values["keep_wavefunctions"], not values["recompute"]
    if values["max_concurrent"] is not None:
        limit = whole_number(str(values["max_concurrent"]))
        if not limit:
            raise FrictionError("no job could run: give --max-concurrent 1 or more")
        builder.max_concurrent = limit
    if values["label"]:
        builder.metadata.label = str(values["label"])


def sweep_builder(values: Mapping[str, Any], note: Note = _print_note) -> Any:
    te_eV, ti_eV = TEMPERATURE.parse_list(required(values, "te", "0.1eV,1eV")), _ion_temperatures_eV(values)
    _require_one_material(values)
    arguments = _with_enough_atoms(builder_arguments(values, note), ti_eV, note)
    builder = SweepWorkChain.get_builder_from_protocol(
        te_eV=te_eV,
        ti_eV=ti_eV,
        densities_g_per_cm3=_densities(values, note),
        mode=str(values["mode"] or MODES[0]).lower(),
        md_at_each_te=bool(values["md_at_each_te"]),
        **arguments,
    )
    apply_run_options(builder, values)
    return builder


def study_values(parameter: str, given: Any) -> list[Any]:
    if parameter == "cutoff":
        return [round(value / RYDBERG_EV, 9) for value in ENERGY.parse_list(given)]
    items = names(given)
    if parameter in MODELS:
        return [name.lower() if parameter == "screening" else name for name in items]
    return [whole_number(name) for name in items]


def _only(values: list[float] | None, flag: str) -> float | None:
    if values and len(values) > 1:
        raise FrictionError(f"a convergence study is made at one state point: give {flag} one value")
    return values[0] if values else None


def convergence_builder(values: Mapping[str, Any], note: Note = _print_note) -> Any:
    parameter = str(required(values, "parameter", "bands")).lower()
    require_choice("parameter", parameter, PARAMETERS)
    ti_eV = _ion_temperatures_eV(values)
    _require_one_material(values)
    arguments = _with_enough_atoms(builder_arguments(values, note), ti_eV, note)
    builder = ConvergenceWorkChain.get_builder_from_protocol(
        parameter=parameter,
        values=study_values(parameter, required(values, "values", "60,80,100")),
        te_eV=TEMPERATURE.parse(required(values, "te", "0.1eV")),
        ti_eV=_only(ti_eV, "--ti"),
        density_g_per_cm3=_only(_densities(values, note), "--density"),
        **arguments,
    )
    apply_study_options(builder, values)
    return builder


def apply_study_options(builder: Any, values: Mapping[str, Any]) -> None:
    builder.refine = bool(values["refine"])
    for port, parse in (("tolerance", number), ("max_values", whole_number)):
        if values[port] is not None:
            builder[port] = parse(str(values[port]))
    apply_run_options(builder, values)
