"""The calculator of the dynamics, before the first job: whether it can run, what it costs, and if it needs jobs."""

import inspect
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from aiida import orm
from ase.calculators.emt import EMT

from aiida_friction.calculations.model_dynamics import calculator_factory, import_path, symbols_of
from aiida_friction.dynamics.calculators import CHGNET, EAM, LINEAR_RESPONSE, OWN_CALCULATORS
from aiida_friction.dynamics.chgnet import Chgnet, chgnet_obstacle, require_chgnet
from aiida_friction.dynamics.embedded_atom import EmbeddedAtom
from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.eam import EamTables, read_eam
from aiida_friction.workflows import pw_inputs
from aiida_friction.workflows.md_plan import PW, MdParameters, calculator_of, stages_of

# ASE's calculator needed the last three, which the content of the file now tells.
_EAM_ARGUMENTS = ("potential", "form", "elements", "skin")
# Validators ask for the same file again and again.
_READ: dict[str, EamTables] = {}
# The seconds of a step on one core: a fixed part, and a part for each pair of atoms within the cutoff in Å.
_STEP_COSTS = {"emt": (1.6e-4, 1.1e-7, 5.9), EAM: (3e-4, 2.5e-7, 6.0), CHGNET: (5e-3, 7e-5, 6.0)}
_LINEAR_RESPONSE_SECONDS_FOR_EACH_ATOM, _OTHER_SECONDS_FOR_EACH_ATOM = 4e-5, 4e-4
# Shorter dynamics runs in the work chain itself, since the start of its jobs would take as long.
_LONGEST_WITHOUT_JOBS_SECONDS = 10


def require_usable_calculator(inputs: Mapping[str, Any], structure: orm.StructureData | None) -> None:
    """Refuse the inputs of a `MdWorkChain` whose calculator cannot run, or would ignore an argument."""
    name = calculator_of(inputs)
    arguments = {*MdParameters.from_node(inputs.get("parameters")).calculator_arguments}
    arguments |= {*inputs.get("calculator_files", {})}
    if name in (None, "auto", PW, LINEAR_RESPONSE):
        _require_read(name or "null", arguments, ())
    if name in (None, "auto", PW):
        return
    if pw_inputs.fixes_coordinates(inputs["pw"]):
        raise FrictionError(
            "md: an interatomic potential (md.calculator) would ignore FIXED_COORDS: leave out one of the two"
        )
    factory = calculator_factory(str(name), structure)
    if (known := _known_arguments(factory)) is not None:
        _require_read(str(name), arguments, known)
    if factory is Chgnet and _runs_here(inputs):
        require_chgnet()
    if factory is EmbeddedAtom:
        tables = eam_tables(inputs)
        if structure is not None and (lacking := structure.get_symbols_set() - set(tables.elements)):
            raise FrictionError(
                f"the EAM potential is for {', '.join(tables.elements)}, and lacks {', '.join(sorted(lacking))}: "
                "give one that has all the elements"
            )


def require_calculator_in_range(inputs: Mapping[str, Any]) -> None:
    """Refuse the inputs of a `MdWorkChain` in which CHGNet would move ions far from what it was trained on."""
    if str(calculator_of(inputs)).lower() != CHGNET:
        return
    structure = inputs["structure"]
    if obstacle := chgnet_obstacle(symbols_of(structure), structure.get_cell_volume(), inputs["ti_eV"].value):
        raise FrictionError(f"CHGNet cannot be used for these ions, since {obstacle}: use --dynamics pw")


def _runs_here(inputs: Mapping[str, Any]) -> bool:
    code = inputs.get("calculator_job", {}).get("code")
    return code is None or code.computer is None or code.computer.transport_type == "core.local"


def step_seconds(calculator: str, inputs: Mapping[str, Any]) -> float:
    """Return the estimated time of one step. An EAM potential that is not given yet counts with a usual cutoff."""
    name, structure = calculator.lower(), inputs["structure"]
    atoms = len(structure.sites)
    if name not in _STEP_COSTS:
        is_linear = name == LINEAR_RESPONSE
        return atoms * (_LINEAR_RESPONSE_SECONDS_FOR_EACH_ATOM if is_linear else _OTHER_SECONDS_FOR_EACH_ATOM)
    fixed, for_each_pair, cutoff = _STEP_COSTS[name]
    if name == EAM and _has_potential(inputs):
        cutoff = eam_tables(inputs).cutoff
    neighbours = 4 / 3 * math.pi * cutoff**3 * atoms / structure.get_cell_volume()
    return fixed + for_each_pair * atoms * neighbours


def _has_potential(inputs: Mapping[str, Any]) -> bool:
    arguments = MdParameters.from_node(inputs.get("parameters")).calculator_arguments
    return "potential" in {*arguments, *inputs.get("calculator_files", {})}


def runs_in_jobs(inputs: Mapping[str, Any]) -> bool:
    """Whether the calculator of a `MdWorkChain` runs in jobs, as it does if it is slow or of unknown speed."""
    stages = [stage for stage in stages_of(inputs) if stage.mover != PW]
    if not stages or "code" not in inputs.get("calculator_job", {}):
        return False
    calculator = stages[0].mover
    if calculator.lower() not in OWN_CALCULATORS:
        # Another computer may lack it, and a function of the running script is known to no other process.
        return _runs_here(inputs) and (":" not in calculator or import_path(calculator) is not None)
    seconds = step_seconds(calculator, inputs) * sum(stage.steps for stage in stages)
    return calculator.lower() == CHGNET or seconds > _LONGEST_WITHOUT_JOBS_SECONDS


def eam_tables(inputs: Mapping[str, Any]) -> EamTables:
    """Return the embedded-atom potential among the inputs of a `MdWorkChain`."""
    if (file := inputs.get("calculator_files", {}).get("potential")) is not None:
        if file.uuid not in _READ:
            with file.as_path() as path:
                _READ[file.uuid] = read_eam(path, file.filename)
        return _READ[file.uuid]
    path = MdParameters.from_node(inputs.get("parameters")).calculator_arguments.get("potential")
    if not isinstance(path, str):
        raise FrictionError("the calculator eam needs a file: give it as md.calculator_arguments.potential")
    return read_eam(Path(path))


def _known_arguments(factory: Any) -> Collection[str] | None:
    """Return the keywords that a calculator reads, or None if that cannot be told."""
    if factory is EmbeddedAtom:
        return _EAM_ARGUMENTS
    if factory is Chgnet:
        return ()
    try:
        parameters = inspect.signature(factory).parameters.values()
    except (TypeError, ValueError):
        return None
    named = [parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_KEYWORD]
    if len(named) == len(parameters):
        return named
    # These calculators of ASE take any keyword, and read only those that have a default.
    is_closed = factory is EMT or factory.__module__ in ("ase.calculators.lj", "ase.calculators.morse")
    return [*named, *factory.default_parameters] if is_closed else None


def _require_read(calculator: str, arguments: Collection[str], known: Collection[str]) -> None:
    if unread := sorted(set(arguments) - set(known)):
        cure = f"it reads only {', '.join(known)}" if known else "leave it out, or name a calculator that reads it"
        raise FrictionError(f"md.calculator is {calculator}, which would ignore the argument `{unread[0]}`: {cure}")
