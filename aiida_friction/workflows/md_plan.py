"""The stages of the molecular dynamics, and what moves the ions in each."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from aiida import orm
from pydantic import ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt

from aiida_friction import units
from aiida_friction.calculations.model_dynamics import emt_suits
from aiida_friction.calculations.strict import StrictModel
from aiida_friction.calculations.structures import masses_amu
from aiida_friction.dynamics.calculators import CHGNET, EAM, LINEAR_RESPONSE
from aiida_friction.dynamics.linear_response import linear_response_suits
from aiida_friction.physics.trajectory import ion_sphere_radius
from aiida_friction.workflows import pw_inputs

PW = "pw.x"
_MELT_EV = 0.6
# At the Γ point fewer atoms may freeze or draw together.
_FEWEST_ATOMS_AT_GAMMA = 48
# The ions of a cold solid vibrate no slower than those at this temperature move.
_SLOWEST_EV = 0.1
# A step of CHGNet costs as much as hundreds of EMT's, so it takes this share of `calculator_step_factor`.
_CHGNET_STEP_SHARE = 0.25


class MdParameters(StrictModel):
    """The `parameters` input, and the key `md` of a protocol. The manual quotes each field's text."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    melt_steps: NonNegativeInt = 200
    """Only a liquid is melted; a built one starts randomly packed."""
    equilibration_steps: NonNegativeInt = 300
    """At T_i, before the production."""
    production_steps: PositiveInt = 1200
    """The steps that snapshots are selected from."""
    segment_steps: PositiveInt = 500
    """The most steps in one job."""
    step_fraction: float = Field(0.02, gt=0, le=0.1)
    """In one step the lightest ion flies this share of the ion-sphere radius, at T_i or at 0.1 eV if that is more.
    0.02 is 5.3 fs in liquid Al. Take less for molecular hydrogen."""
    time_step_fs: PositiveFloat | None = None
    """Or the step itself."""
    melt_temperature_eV: PositiveFloat | None = None
    """By default 0.6 eV or 2 T_i, whichever is more."""
    collision_steps: int = Field(50, ge=2)
    """Steps between an ion's collisions in the production. The earlier stages collide more often."""
    replica: NonNegativeInt = 0
    """Change it to get an independent run where a finished one would be reused."""
    kpoint: Literal["gamma", "baldereschi", "auto"] = "gamma"
    """`gamma`, `baldereschi` for (¼, ¼, ¼) at up to twice the cost, or `auto` for the latter below 48 atoms."""
    calculator: str | None = None
    """An ASE calculator that melts and equilibrates: `auto`, a name such as `emt`, `eam` or `chgnet`,
    `linear-response`, `MODULE:NAME`, or null for pw.x."""
    calculator_arguments: dict[str, Any] = Field(default_factory=dict)
    """Its keyword arguments. Those that name a file store it in the provenance.
    With `auto`, a `potential` means `eam`."""
    calculator_production: bool | None = None
    """It does the production too. A sweep with dynamics at each T_e turns this off, unless the plasma is hot."""
    auto_beyond_d_metals: bool = False
    """Let `auto` take a calculator for pure Al and for hot plasmas too."""
    calculator_step_factor: PositiveInt = 1
    """A calculator's stages and segments take this many times the steps. CHGNet takes a quarter as many."""
    handover_steps: NonNegativeInt = 100
    """The steps of pw.x between a calculator and the production."""

    def step_factor(self, mover: str) -> int:
        """Return how many times the steps of pw.x a stage takes with this mover."""
        if mover.lower() == CHGNET:
            return math.ceil(_CHGNET_STEP_SHARE * self.calculator_step_factor)
        return 1 if mover == PW else self.calculator_step_factor

    def has_gamma_point(self, atoms: int) -> bool:
        return self.kpoint == "gamma" or (self.kpoint == "auto" and atoms >= _FEWEST_ATOMS_AT_GAMMA)


class Stage(NamedTuple):
    name: str
    steps: int
    temperature_eV: float
    time_step_fs: float
    collision_steps: int
    mover: str = PW


def calculator_of(inputs: Mapping[str, Any]) -> str | None:
    """Return the calculator that the inputs of a `MdWorkChain` ask for. Who gives a potential wants it used."""
    parameters = MdParameters.from_node(inputs.get("parameters"))
    has_potential = "potential" in {*parameters.calculator_arguments, *inputs.get("calculator_files", {})}
    return EAM if parameters.calculator == "auto" and has_potential else parameters.calculator


def stages_of(inputs: Mapping[str, Any]) -> list[Stage]:
    """Return the stages of a `MdWorkChain` with these inputs."""
    parameters, structure = MdParameters.from_node(inputs.get("parameters")), inputs["structure"]
    pseudos = [pw_inputs.parsed_pseudo(node) for node in inputs["pw"]["pseudos"].values()]
    ti_eV, te_eV = inputs["ti_eV"].value, inputs["te_eV"].value
    # Spin, a charge or a Hubbard U are beyond a pair force.
    keywords = set(pw_inputs.job_parameters(inputs["pw"])["SYSTEM"])
    is_plain = keywords <= {"ecutwfc", "ecutrho", "input_dft"} and not hasattr(structure, "hubbard")
    changes: dict[str, Any] = {"calculator": calculator_of(inputs)}
    if pw_inputs.fixes_coordinates(inputs["pw"]):
        changes = {"calculator": PW}
    elif changes["calculator"] == "auto" and parameters.auto_beyond_d_metals and is_plain:
        if linear_response_suits(pseudos, min(ti_eV, te_eV)):
            changes = {
                "calculator": LINEAR_RESPONSE,
                "calculator_production": parameters.calculator_production is not False,
            }
        elif emt_suits(structure, ti_eV, pure_aluminium_too=True):
            changes = {"calculator": "emt"}
    return plan_stages(parameters.model_copy(update=changes), structure, ti_eV, inputs["melt"].value)


def plan_stages(parameters: MdParameters, structure: orm.StructureData, ti_eV: float, melt: bool) -> list[Stage]:
    """Return the stages that have steps; in each step the lightest ion flies a fixed share of the ion-sphere radius."""

    def stage(name: str, steps: int, temperature_eV: float, collision_steps: int, mover: str) -> Stage:
        mass = masses_amu(structure).min() * units.AMU_ELECTRON_MASSES
        speed = np.sqrt(max(temperature_eV, _SLOWEST_EV) / units.HARTREE_EV / mass)
        radius = ion_sphere_radius(np.array(structure.cell), len(structure.sites)) / units.BOHR_ANGSTROM
        step_fs = parameters.step_fraction * radius / speed * units.ATOMIC_TIME_FS
        if parameters.time_step_fs:
            step_fs = parameters.time_step_fs * np.sqrt(max(ti_eV, _SLOWEST_EV) / max(temperature_eV, _SLOWEST_EV))
        steps *= parameters.step_factor(mover)
        return Stage(name, steps, temperature_eV, float(step_fs), collision_steps, mover)

    preparer = parameters.calculator or PW
    if preparer == "auto":
        preparer = "emt" if emt_suits(structure, ti_eV) else PW
    producer = preparer if parameters.calculator_production else PW
    # Frequent collisions carry the heat in and out; rare ones let the ions diffuse.
    frequent = min(10, parameters.collision_steps)
    melt_eV = parameters.melt_temperature_eV or max(_MELT_EV, 2 * ti_eV)
    stages = [
        stage("melt", parameters.melt_steps * melt, melt_eV, 2 * frequent, preparer),
        stage("equilibration", parameters.equilibration_steps, ti_eV, frequent, preparer),
    ]
    if producer != preparer and any(item.steps for item in stages):
        # The ions must forget the calculator's forces before pw.x produces.
        stages.append(stage("equilibration", parameters.handover_steps, ti_eV, frequent, PW))
    stages.append(stage("production", parameters.production_steps, ti_eV, parameters.collision_steps, producer))
    return [item for item in stages if item.steps]
