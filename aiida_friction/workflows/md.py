"""Born-Oppenheimer molecular dynamics with an Andersen thermostat."""

from typing import Any, Literal, NamedTuple

import numpy as np
from aiida import orm
from aiida.engine import ExitCode, WorkChain, append_, while_
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from aiida_friction import units
from aiida_friction.calculations.md import MdCalculation
from aiida_friction.calculations.structures import masses_amu
from aiida_friction.calculations.trajectories import join_segments
from aiida_friction.physics.trajectory import ion_sphere_radius
from aiida_friction.strict import StrictModel
from aiida_friction.workflows import _common, _pw

_MAX_FRUITLESS_SEGMENTS = 3
_MELT_EV = 0.6
# The ions of a cold solid vibrate no slower than those at this temperature move.
_SLOWEST_EV = 0.1


class MdParameters(StrictModel):
    """The `parameters` input; docs/workflows.md describes each."""

    melt_steps: NonNegativeInt = 200
    equilibration_steps: NonNegativeInt = 300
    production_steps: PositiveInt = 1200
    segment_steps: PositiveInt = 500
    step_fraction: float = Field(0.02, gt=0, le=0.1)
    time_step_fs: PositiveFloat | None = None
    melt_temperature_eV: PositiveFloat | None = None
    collision_steps: int = Field(50, ge=2)
    replica: NonNegativeInt = 0
    kpoint: Literal["gamma", "baldereschi"] = "gamma"


class Stage(NamedTuple):
    name: str
    steps: int
    temperature_eV: float
    time_step_fs: float
    collision_steps: int


def plan_stages(parameters: MdParameters, structure: orm.StructureData, ti_eV: float, melt: bool) -> list[Stage]:
    """Return the stages that have steps; in each step the lightest ion flies a fixed share of the ion-sphere radius."""

    def stage(name: str, steps: int, temperature_eV: float, collision_steps: int) -> Stage:
        mass = masses_amu(structure).min() * units.AMU_ELECTRON_MASSES
        speed = np.sqrt(max(temperature_eV, _SLOWEST_EV) / units.HARTREE_EV / mass)
        radius = ion_sphere_radius(np.array(structure.cell), len(structure.sites)) / units.BOHR_ANGSTROM
        step_fs = parameters.step_fraction * radius / speed * units.ATOMIC_TIME_FS
        if parameters.time_step_fs:
            step_fs = parameters.time_step_fs * np.sqrt(max(ti_eV, _SLOWEST_EV) / max(temperature_eV, _SLOWEST_EV))
        return Stage(name, steps, temperature_eV, float(step_fs), collision_steps)

    # Frequent collisions carry the heat in and out; rare ones let the ions diffuse.
    frequent = min(10, parameters.collision_steps)
    stages = [
        stage(
            "melt",
            parameters.melt_steps * melt,
            parameters.melt_temperature_eV or max(_MELT_EV, 2 * ti_eV),
            2 * frequent,
        ),
        stage("equilibration", parameters.equilibration_steps, ti_eV, frequent),
        stage("production", parameters.production_steps, ti_eV, parameters.collision_steps),
    ]
    return [item for item in stages if item.steps]


class MdWorkChain(WorkChain):
    """Melts if asked, equilibrates and produces, at one k-point, in segments that are joined into one trajectory.

    Each segment starts afresh from the last positions with new Maxwell velocities, which is an Andersen collision of
    all ions. So no remote file is needed to go on, and pw.x seeds its random numbers anew, as it fails to on a restart.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.expose_inputs(MdCalculation, namespace="pw", exclude=("structure", "kpoints", "parent_folder"))
        spec.input("structure", valid_type=orm.StructureData)
        spec.input("ti_eV", valid_type=orm.Float, validator=_common.validate_temperature, help="The ion temperature.")
        spec.input(
            "te_eV", valid_type=orm.Float, validator=_common.validate_temperature, help="The electron temperature."
        )
        spec.input("melt", valid_type=orm.Bool, default=lambda: orm.Bool(True), help="Melt the structure first.")
        spec.input("parameters", valid_type=orm.Dict, required=False, validator=MdParameters.validate_node)
        _common.add_common_inputs(spec)
        spec.inputs.validator = lambda inputs, _: _pw.check_pw_inputs("md", inputs["pw"], inputs.get("structure"))
        spec.outline(cls.setup, while_(cls.has_steps_left)(cls.run_segment, cls.inspect_segment), cls.results)
        spec.output("trajectory", valid_type=orm.TrajectoryData, help="All stages, with times and temperatures.")
        spec.exit_code(401, "ERROR_NO_PROGRESS", "The dynamics failed {count} times in a row, last in {failure}")

    @classmethod
    def get_builder_from_protocol(
        cls, pw_code: Any, structure: orm.StructureData, ti_eV: float, te_eV: float | None = None, **choices: Any
    ) -> Any:
        """Return a builder; `choices` are `protocol`, `overrides`, `pseudos` and `options` as for the coupling."""
        from aiida_friction.workflows.protocols import Protocol

        builder = cls.get_builder()
        builder._update(Protocol(structure, **choices).md_inputs(pw_code))
        builder.structure, builder.ti_eV, builder.te_eV = structure, ti_eV, te_eV or ti_eV
        return builder

    def setup(self) -> None:
        parameters = MdParameters.from_node(self.inputs.get("parameters"))
        stages = plan_stages(parameters, self.inputs.structure, self.inputs.ti_eV.value, self.inputs.melt.value)
        self.ctx.stages = [list(stage) for stage in stages]
        self.ctx.segment_steps, self.ctx.kpoint = parameters.segment_steps, parameters.kpoint
        self.ctx.structure = self.inputs.structure
        self.ctx.plan, self.ctx.parts, self.ctx.electrons, self.ctx.fruitless = [], {}, {}, 0

    def has_steps_left(self) -> bool:
        return bool(self.ctx.stages)

    def run_segment(self) -> None:
        stage, inputs = Stage(*self.ctx.stages[0]), self.exposed_inputs(MdCalculation, "pw", agglomerate=False)
        steps, te_eV = min(stage.steps, self.ctx.segment_steps), self.inputs.te_eV.value
        control: dict[str, Any] = {"nstep": steps, "dt": stage.time_step_fs / (2 * units.ATOMIC_TIME_FS)}
        if walltime := inputs["metadata"]["options"].get("max_wallclock_seconds"):
            control["max_seconds"] = 0.95 * walltime
        ions = {
            "ion_temperature": "andersen",
            "tempw": stage.temperature_eV * units.EV_KELVIN,
            "nraise": stage.collision_steps,
        }
        bands = _pw.band_count(inputs, self.ctx.structure, te_eV, "scf")
        inputs["parameters"] = _pw.pw_parameters(
            inputs, "md", te_eV, bands, CONTROL=control, IONS=ions, ELECTRONS=self.ctx.electrons
        )
        inputs["kpoints"] = orm.KpointsData()
        if self.ctx.kpoint == "baldereschi":
            inputs["kpoints"].set_kpoints([[0.25, 0.25, 0.25]], weights=[1.0])
        else:
            inputs["kpoints"].set_kpoints_mesh([1, 1, 1])
            settings = inputs["settings"].get_dict() if "settings" in inputs else {}
            inputs["settings"] = orm.Dict({**settings, "GAMMA_ONLY": True})
        # The cache would hand two replicas, or a retry, the same random run.
        inputs["metadata"] = {**inputs["metadata"], "disable_cache": True, "call_link_label": stage.name}
        node = self.submit(MdCalculation, structure=self.ctx.structure, **inputs)
        self.report(
            f"{stage.name}: {steps} steps of {stage.time_step_fs:.3g} fs at {ions['tempw']:.0f} K, job {node.pk}"
        )
        self.to_context(segments=append_(node))

    def inspect_segment(self) -> ExitCode | None:
        stage, job = Stage(*self.ctx.stages[0]), self.ctx.segments[-1]
        done = job.outputs.output_trajectory.numsteps if "output_trajectory" in job.outputs else 0
        self.ctx.fruitless = 0 if done else self.ctx.fruitless + 1
        if self.ctx.fruitless >= _MAX_FRUITLESS_SEGMENTS:
            return self.exit_codes.ERROR_NO_PROGRESS.format(count=self.ctx.fruitless, failure=_common.failure_of(job))
        if not job.is_finished_ok:
            self.report(f"going on from the last good step after {_common.failure_of(job)}")
        if job.exit_status == MdCalculation.exit_codes.ERROR_MD_SCF_UNCONVERGED.status:
            used = job.inputs.parameters["ELECTRONS"]
            self.ctx.electrons = {
                "mixing_beta": max(0.6 * used.get("mixing_beta", 0.7), 0.05),
                "electron_maxstep": min(2 * used.get("electron_maxstep", 100), 400),
            }
        if done:
            name = f"segment_{len(self.ctx.plan):03d}"
            self.ctx.plan.append([name, stage.name, stage.time_step_fs, stage.temperature_eV * units.EV_KELVIN])
            self.ctx.parts[name] = job.outputs.output_trajectory
            self.ctx.structure = job.outputs.output_structure
            self.ctx.stages[:1] = [list(stage._replace(steps=stage.steps - done))] if done < stage.steps else []
        return None

    def results(self) -> None:
        self.out_many(join_segments(self.inputs.structure, orm.List(self.ctx.plan), **self.ctx.parts))
        if self.inputs.clean_workdir:
            _common.clean_remote_folders(self)
