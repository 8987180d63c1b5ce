"""The stages of the molecular dynamics, and the source of the forces in each."""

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
    """The number of steps in which a liquid is melted, before it is equilibrated. A liquid cell that is built from an
    element starts from randomly packed atoms. Solids skip this stage.
    """
    equilibration_steps: NonNegativeInt = 300
    """The number of steps in which the cell is equilibrated at T_i, before the production stage."""
    production_steps: PositiveInt = 1200
    """The number of steps in the production stage, from which the snapshots are selected."""
    segment_steps: PositiveInt = 500
    """The largest number of steps in one job. A longer stage is split into several jobs."""
    step_fraction: float = Field(0.02, gt=0, le=0.1)
    """The time step, given as the fraction of the ion-sphere (Wigner-Seitz) radius that the lightest ion travels in one
    step. Its thermal speed is taken at T_i, or at 0.1 eV if T_i is lower. In liquid Al, 0.02 gives 5.3 fs. Use a
    smaller value for molecular hydrogen.
    """
    time_step_fs: PositiveFloat | None = None
    """The time step at T_i in fs. If it is set, it replaces `step_fraction`."""
    melt_temperature_eV: PositiveFloat | None = None
    """The ion temperature while the cell is melted. By default it is 0.6 eV or 2 T_i, whichever is higher."""
    collision_steps: int = Field(50, ge=2)
    """The mean number of steps after which the Andersen thermostat draws a new velocity for an ion, in the production
    stage. The earlier stages draw more often.
    """
    replica: NonNegativeInt = 0
    """A number that tells otherwise identical runs apart. Change it to get a statistically independent trajectory where
    a finished one would be reused.
    """
    kpoint: Literal["gamma", "baldereschi", "auto"] = "gamma"
    """The single k-point of the dynamics: `gamma` for the Γ point, or `baldereschi` for (¼, ¼, ¼), which costs up to
    twice as much. `auto` uses the Baldereschi point for fewer than 48 atoms.
    """
    calculator: str | None = None
    """The interatomic potential that replaces pw.x while the cell is melted and equilibrated. It is a calculator of the
    Atomic Simulation Environment (ASE): a name such as `emt`, `eam`, `chgnet` or `linear-response`, or `MODULE:NAME`
    for your own. `auto` uses one where it is known to suit the material, and `null` always uses pw.x.
    """
    calculator_arguments: dict[str, Any] = Field(default_factory=dict)
    """The keyword arguments of the ASE calculator. A file that an argument names is stored with the run. If
    `calculator` is `auto`, the argument `potential` selects `eam`.
    """
    calculator_production: bool | None = None
    """Whether the interatomic potential also runs the production stage, so that pw.x does no dynamics at all. With
    `null` it does so only in a hot plasma. A sweep that runs the dynamics at each T_e resets `true` to `null`.
    """
    auto_beyond_d_metals: bool = False
    """Whether `calculator: auto` also chooses an interatomic potential for pure Al (EMT) and for hot plasmas (linear
    response). Otherwise it does so only for materials with the d metals that EMT describes.
    """
    calculator_step_factor: PositiveInt = 1
    """The factor by which stages and jobs have more steps with an interatomic potential than with pw.x, since its steps
    are cheap. CHGNet uses a quarter of this factor.
    """
    handover_steps: NonNegativeInt = 100
    """The number of steps in which pw.x equilibrates the cell again, after an interatomic potential has prepared it and
    before pw.x runs the production stage.
    """

    def step_factor(self, force_source: str) -> int:
        """Return the factor by which a stage has more steps with these forces than with those of pw.x."""
        if force_source.lower() == CHGNET:
            return math.ceil(_CHGNET_STEP_SHARE * self.calculator_step_factor)
        return 1 if force_source == PW else self.calculator_step_factor

    def has_gamma_point(self, atoms: int) -> bool:
        return self.kpoint == "gamma" or (self.kpoint == "auto" and atoms >= _FEWEST_ATOMS_AT_GAMMA)


class Stage(NamedTuple):
    name: str
    steps: int
    temperature_eV: float
    time_step_fs: float
    collision_steps: int
    #: The source of the forces: `pw.x`, or the name of an ASE calculator.
    mover: str = PW


def calculator_of(inputs: Mapping[str, Any]) -> str | None:
    """Return the calculator that the inputs of a `MdWorkChain` ask for. With `auto`, a given potential selects EAM."""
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

    def stage(name: str, steps: int, temperature_eV: float, collision_steps: int, force_source: str) -> Stage:
        mass = masses_amu(structure).min() * units.AMU_ELECTRON_MASSES
        speed = np.sqrt(max(temperature_eV, _SLOWEST_EV) / units.HARTREE_EV / mass)
        radius = ion_sphere_radius(np.array(structure.cell), len(structure.sites)) / units.BOHR_ANGSTROM
        step_fs = parameters.step_fraction * radius / speed * units.ATOMIC_TIME_FS
        if parameters.time_step_fs:
            step_fs = parameters.time_step_fs * np.sqrt(max(ti_eV, _SLOWEST_EV) / max(temperature_eV, _SLOWEST_EV))
        steps *= parameters.step_factor(force_source)
        return Stage(name, steps, temperature_eV, float(step_fs), collision_steps, force_source)

    preparation_forces = parameters.calculator or PW
    if preparation_forces == "auto":
        preparation_forces = "emt" if emt_suits(structure, ti_eV) else PW
    production_forces = preparation_forces if parameters.calculator_production else PW
    # Frequent collisions carry the heat in and out; rare ones let the ions diffuse.
    frequent = min(10, parameters.collision_steps)
    melt_eV = parameters.melt_temperature_eV or max(_MELT_EV, 2 * ti_eV)
    stages = [
        stage("melt", parameters.melt_steps * melt, melt_eV, 2 * frequent, preparation_forces),
        stage("equilibration", parameters.equilibration_steps, ti_eV, frequent, preparation_forces),
    ]
    if production_forces != preparation_forces and any(item.steps for item in stages):
        # The ions must forget the calculator's forces before pw.x produces.
        stages.append(stage("equilibration", parameters.handover_steps, ti_eV, frequent, PW))
    stages.append(
        stage("production", parameters.production_steps, ti_eV, parameters.collision_steps, production_forces)
    )
    return [item for item in stages if item.steps]
