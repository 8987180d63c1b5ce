"""The option `--dynamics`, which chooses the forces of the molecular dynamics, and its cheaper alternatives."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from aiida import orm

from aiida_friction.calculations.model_dynamics import emt_suits, symbols_of
from aiida_friction.dynamics.calculators import CHGNET, EAM
from aiida_friction.dynamics.chgnet import chgnet_obstacle
from aiida_friction.errors import FrictionError
from aiida_friction.workflows import pw_inputs
from aiida_friction.workflows.case_inputs import Inputs, example_structure, plain_inputs

_NAMES_OF_PW = ("pw", "pw.x")
_POTENTIALS = ("emt", CHGNET)


def dynamics_overrides(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of the protocol's `md` that the option `dynamics` stands for."""
    given = str(values["dynamics"])
    chosen: dict[str, Any]
    if given.lower() in _NAMES_OF_PW:
        chosen = {"calculator": None}
    elif given.lower() in _POTENTIALS:
        chosen = {"calculator": given.lower(), "calculator_production": True}
    elif Path(given).expanduser().is_file():
        chosen = {"calculator": EAM, "calculator_production": True, "calculator_arguments": {"potential": given}}
    else:
        raise FrictionError(f"--dynamics cannot be {given!r}: give pw, emt, chgnet, or the path of an EAM file")
    if values["trajectory"]:
        raise FrictionError("the frames of --trajectory need no dynamics: leave --dynamics out")
    if values.get("md_at_each_te") and chosen["calculator"]:
        raise FrictionError(
            "an interatomic potential does not depend on T_e: use --dynamics pw, or leave --md-at-each-te out"
        )
    overridden = values.get("overrides", {}).get("md")
    overridden = overridden if isinstance(overridden, Mapping) else {}
    if "calculator" in overridden or "potential" in (overridden.get("calculator_arguments") or {}):
        raise FrictionError(
            "--dynamics and md.calculator both choose the forces of the molecular dynamics: leave one of them out"
        )
    # With md.calculator_production=false, the potential only prepares the cell for pw.x.
    return chosen | {key: overridden[key] for key in ("calculator_production",) if key in overridden}


def cheaper_choices(case: Inputs) -> Iterator[str]:
    """Yield the calculators that are fit to run the whole dynamics of these coupling inputs."""
    structure, ti_eV = example_structure(case), case["ti_eV"].value
    if pw_inputs.fixes_coordinates(case["md"]["pw"]):
        return
    if emt_suits(structure, ti_eV, pure_aluminium_too=True):
        yield "emt"
    if chgnet_obstacle(symbols_of(structure), structure.get_cell_volume(), ti_eV) is None:
        # Embedded-atom potentials are fitted to the same range: solids and liquids near ambient pressure.
        yield from (CHGNET, EAM)


def with_calculator(case: Inputs, calculator: str) -> Inputs:
    """Return coupling inputs in which this calculator runs the whole dynamics."""
    case = plain_inputs(case)
    changes = {"calculator": calculator, "calculator_production": True, "calculator_arguments": {}}
    case["md"]["parameters"] = orm.Dict({**case["md"].get("parameters", {}), **changes})
    return case
