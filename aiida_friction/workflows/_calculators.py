"""Whether the calculator of the dynamics can run with its arguments and files, told before the first job."""

import inspect
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from aiida import orm
from ase.calculators.emt import EMT

from aiida_friction.calculations.embedded_atom import EmbeddedAtom
from aiida_friction.calculations.model_dynamics import LINEAR_RESPONSE, calculator_factory
from aiida_friction.errors import FrictionError
from aiida_friction.io.eam import EamTables, read_eam
from aiida_friction.workflows import _pw
from aiida_friction.workflows.md_plan import PW, MdParameters, calculator_of

# ASE's calculator needed the last three, which the content of the file now tells.
_EAM_ARGUMENTS = ("potential", "form", "elements", "skin")
# Validators ask for the same file again and again.
_READ: dict[str, EamTables] = {}


def require_usable_calculator(inputs: Mapping[str, Any], structure: orm.StructureData | None) -> None:
    """Refuse the inputs of a `MdWorkChain` whose calculator cannot run, or would ignore an argument."""
    name = calculator_of(inputs)
    arguments = {*MdParameters.from_node(inputs.get("parameters")).calculator_arguments}
    arguments |= {*inputs.get("calculator_files", {})}
    if name in (None, "auto", PW, LINEAR_RESPONSE):
        _require_read(name or "null", arguments, ())
    if name in (None, "auto", PW):
        return
    if _pw.fixes_coordinates(inputs["pw"]):
        raise FrictionError("md: a calculator does not heed FIXED_COORDS: leave out one of them")
    factory = calculator_factory(str(name), structure)
    if (known := _known_arguments(factory)) is not None:
        _require_read(str(name), arguments, known)
    if factory is EmbeddedAtom:
        tables = eam_tables(inputs)
        if structure is not None and (lacking := structure.get_symbols_set() - set(tables.elements)):
            raise FrictionError(
                f"the EAM potential is for {', '.join(tables.elements)}, and lacks {', '.join(sorted(lacking))}: "
                "give one that has all the elements"
            )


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
        cure = f"it reads only {', '.join(known)}" if known else "name the calculator that reads it, such as eam"
        raise FrictionError(f"md.calculator is {calculator}, which would ignore the argument `{unread[0]}`: {cure}")
