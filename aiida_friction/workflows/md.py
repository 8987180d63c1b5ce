"""Born-Oppenheimer molecular dynamics with an Andersen thermostat."""

from collections.abc import Mapping
from typing import Any

from aiida import orm
from aiida.engine import ExitCode, append_, if_, while_

from aiida_friction import units
from aiida_friction.calculations.md import MdCalculation
from aiida_friction.calculations.model_dynamics import FILE_PREFIX, CalculatorMdCalculation, run_calculator
from aiida_friction.calculations.structures import masses_amu
from aiida_friction.calculations.trajectories import PlanRow, join_segments
from aiida_friction.dynamics.calculators import LINEAR_RESPONSE
from aiida_friction.errors import FrictionError
from aiida_friction.parsers.md import SEQUENCE_ATTRIBUTE
from aiida_friction.workflows import basics, pw_inputs, thermostat
from aiida_friction.workflows.calculator_plan import (
    require_calculator_in_range,
    require_usable_calculator,
    runs_in_jobs,
)
from aiida_friction.workflows.case_inputs import plain_inputs
from aiida_friction.workflows.md_plan import PW, MdParameters, Stage, stages_of
from aiida_friction.workflows.protocols import Protocol
from aiida_friction.workflows.recovery import RecoveringWorkChain

_MAX_FAILURES_IN_A_ROW = 3


def check_md_inputs(inputs: Mapping[str, Any], structure: orm.StructureData | None) -> str | None:
    """Return why these inputs could give no trajectory."""
    try:
        if structure is not None and "ti_eV" in inputs:
            require_calculator_in_range({**inputs, "structure": structure})
        require_usable_calculator(inputs, structure)
    except FrictionError as error:
        return str(error)
    return pw_inputs.check_pw_inputs("md", inputs["pw"], structure)


def _job_with_same_seed(job: orm.CalcJobNode) -> int | None:
    """Return another job that has moved the same system with the same random numbers."""
    if "output_trajectory" not in job.outputs:
        return None
    sequence = job.outputs.output_trajectory.base.attributes.get(SEQUENCE_ATTRIBUTE, None)
    if sequence is None:
        return None
    query = orm.QueryBuilder().append(
        orm.TrajectoryData, filters={f"attributes.{SEQUENCE_ATTRIBUTE}": sequence}, tag="segment"
    )
    query.append(orm.CalcJobNode, with_outgoing="segment", filters={"id": {"!==": job.pk}}, project="id")
    return query.first(flat=True)


class MdWorkChain(RecoveringWorkChain):
    """Runs the molecular dynamics of the ions with an Andersen thermostat, at one k-point. It melts the cell if asked,
    equilibrates it at T_i and runs the production stage, in segments that are joined into one trajectory.

    Each segment starts afresh from the last positions with new Maxwell velocities, which is an Andersen collision of
    all ions. So no remote file is needed to go on, and pw.x seeds its random numbers anew, as it fails to on a restart.
    An ASE calculator can take the place of pw.x before the production, or throughout.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.expose_inputs(MdCalculation, namespace="pw", exclude=("structure", "kpoints", "parent_folder"))
        spec.input(
            "structure",
            valid_type=orm.StructureData,
            help="The configuration of the ions from which the molecular dynamics starts.",
        )
        spec.input(
            "ti_eV",
            valid_type=orm.Float,
            validator=basics.validate_temperature,
            help="The ion temperature T_i, which the thermostat holds, in eV.",
        )
        spec.input(
            "te_eV",
            valid_type=orm.Float,
            validator=basics.validate_temperature,
            help="The electron temperature T_e (Fermi-Dirac smearing) during the dynamics, in eV.",
        )
        spec.input(
            "melt",
            valid_type=orm.Bool,
            default=lambda: orm.Bool(True),
            help="Melt the structure at a higher temperature before it is equilibrated at T_i.",
        )
        spec.input(
            "parameters",
            valid_type=orm.Dict,
            required=False,
            validator=MdParameters.validate_node,
            help="The lengths of the stages, the time step and the source of the forces, with the keys of a "
            "protocol's `md`.",
        )
        spec.input_namespace(
            "calculator_files",
            valid_type=orm.SinglefileData,
            dynamic=True,
            required=False,
            help="The files that the interatomic potential (ASE calculator) reads, each under the name of the "
            "argument that takes its path.",
        )
        spec.expose_inputs(
            CalculatorMdCalculation,
            namespace="calculator_job",
            include=("code", "metadata"),
            namespace_options={
                "required": False,
                "populate_defaults": False,
                "help": (
                    "The aiida-friction executable and its job options. If they are given, long dynamics with an "
                    "interatomic potential runs in jobs, and not inside the work chain."
                ),
            },
        )
        basics.add_common_inputs(spec)
        spec.inputs.validator = lambda inputs, _: check_md_inputs(inputs, inputs.get("structure"))
        spec.outline(
            cls.setup,
            while_(cls.has_steps_left)(
                # A checkpoint names a branch by its place, so the branches of earlier releases stay the first two.
                if_(cls.needs_pw)(cls.run_segment, cls.inspect_segment)
                .elif_(cls.needs_no_job)(cls.run_calculator_segment)
                .else_(cls.submit_calculator_segment, cls.inspect_calculator_segment)
            ),
            cls.results,
        )
        spec.output(
            "trajectory",
            valid_type=orm.TrajectoryData,
            help="The trajectory of all stages, with the time and the ion temperature of each step.",
        )
        spec.exit_code(
            401, "ERROR_NO_PROGRESS", "The molecular dynamics failed {count} times in a row, last in {failure}"
        )
        spec.exit_code(402, "ERROR_CALCULATOR_FAILED", "The interatomic potential {name} failed: {reason}")

    @classmethod
    def get_builder_from_protocol(
        cls,
        pw_code: Any,
        structure: orm.StructureData,
        ti_eV: float,
        te_eV: float | None = None,
        *,
        friction_code: Any = None,
        **choices: Any,
    ) -> Any:
        """Return a builder; `choices` are `protocol`, `overrides`, `pseudos` and `options` as for the coupling.

        With a `friction_code`, a slow ASE calculator runs in jobs.
        """
        builder = cls.get_builder()
        builder._update(Protocol(structure, **choices).md_inputs(pw_code, friction_code))
        builder.structure, builder.ti_eV, builder.te_eV = structure, ti_eV, te_eV or ti_eV
        return builder

    def setup(self) -> None:
        parameters = MdParameters.from_node(self.inputs.get("parameters"))
        self.ctx.stages = [list(stage) for stage in stages_of(self.inputs)]
        self.ctx.segment_steps = parameters.segment_steps
        self.ctx.kpoint = "gamma" if parameters.has_gamma_point(len(self.inputs.structure.sites)) else "baldereschi"
        self.ctx.structure, self.ctx.has_calculator_jobs = self.inputs.structure, runs_in_jobs(self.inputs)
        self.ctx.plan, self.ctx.parts, self.ctx.electrons, self.ctx.fruitless = [], {}, {}, 0

    def has_steps_left(self) -> bool:
        return bool(self.ctx.stages)

    def needs_pw(self) -> bool:
        return Stage(*self.ctx.stages[0]).mover == PW

    def needs_no_job(self) -> bool:
        return not self.ctx.get("has_calculator_jobs")

    def _calculator_inputs(self, stage: Stage) -> tuple[orm.Dict, dict[str, orm.SinglefileData]]:
        """Return the parameters of the stage's next segment, and the files that its calculator reads."""
        chosen = MdParameters.from_node(self.inputs.get("parameters"))
        files = dict(self.inputs.get("calculator_files", {}))
        parameters = {
            "calculator": stage.mover,
            "arguments": chosen.calculator_arguments,
            "steps": min(stage.steps, self.ctx.segment_steps * chosen.step_factor(stage.mover)),
            "time_step_fs": stage.time_step_fs,
            "temperature_K": stage.temperature_eV * units.EV_KELVIN,
            "collision_steps": stage.collision_steps,
            "seed": [chosen.replica, len(self.ctx.plan)],
        }
        if stage.mover == LINEAR_RESPONSE:
            parameters["arguments"] = {"te_eV": self.inputs.te_eV.value}
            files = {node.element: node for node in self.inputs.pw.pseudos.values()}
        if [row[1] for row in self.ctx.plan[-1:]] != [stage.name]:
            self.report(f"{stage.name}: {stage.steps} steps at {parameters['temperature_K']:.0f} K with {stage.mover}")
        return orm.Dict(parameters), files

    def run_calculator_segment(self) -> ExitCode | None:
        stage = Stage(*self.ctx.stages[0])
        parameters, files = self._calculator_inputs(stage)
        named_files = {f"{FILE_PREFIX}{name}": file for name, file in files.items()}
        try:
            outputs = run_calculator(self.ctx.structure, parameters, **named_files)
        except Exception as error:  # The calculator is the user's code.
            reason = (str(error).strip().splitlines() or [type(error).__name__])[0]
            return self.exit_codes.ERROR_CALCULATOR_FAILED.format(name=stage.mover, reason=reason)
        self._keep(stage, outputs["output_trajectory"], outputs["output_structure"])
        return None

    def submit_calculator_segment(self) -> None:
        stage, inputs = Stage(*self.ctx.stages[0]), plain_inputs(self.inputs.calculator_job)
        inputs["parameters"], inputs["files"] = self._calculator_inputs(stage)
        inputs["metadata"] = {**inputs.get("metadata", {}), "call_link_label": stage.name}
        self.to_context(segments=append_(self.submit(CalculatorMdCalculation, structure=self.ctx.structure, **inputs)))

    def inspect_calculator_segment(self) -> ExitCode | None:
        stage, job = Stage(*self.ctx.stages[0]), self.ctx.segments[-1]
        if job.exit_status == CalculatorMdCalculation.exit_codes.ERROR_CALCULATOR_FAILED.status:
            return self.exit_codes.ERROR_CALCULATOR_FAILED.format(name=stage.mover, reason=job.exit_message)
        self.ctx.fruitless = 0 if job.is_finished_ok else self.ctx.fruitless + 1
        if job.is_finished_ok:
            self._keep(stage, job.outputs.output_trajectory, job.outputs.output_structure)
        elif self.ctx.fruitless >= _MAX_FAILURES_IN_A_ROW:
            return self.exit_codes.ERROR_NO_PROGRESS.format(count=self.ctx.fruitless, failure=basics.failure_of(job))
        else:
            self.report(f"repeating the segment after {basics.failure_of(job)}")
        return None

    def run_segment(self) -> None:
        stage, inputs = Stage(*self.ctx.stages[0]), self.exposed_inputs(MdCalculation, "pw", agglomerate=False)
        steps, te_eV = min(stage.steps, self.ctx.segment_steps), self.inputs.te_eV.value
        control: dict[str, Any] = {"nstep": steps, "dt": stage.time_step_fs / (2 * units.ATOMIC_TIME_FS)}
        if walltime := inputs["metadata"]["options"].get("max_wallclock_seconds"):
            control["max_seconds"] = 0.95 * walltime
        temperature_K = stage.temperature_eV * units.EV_KELVIN
        ions = thermostat.andersen_namelist(temperature_K, stage.collision_steps)
        settings = pw_inputs.job_settings(inputs)
        if not pw_inputs.fixes_coordinates(inputs):
            settings["FIXED_COORDS"] = thermostat.anchor(masses_amu(self.ctx.structure))
        bands = pw_inputs.band_count(inputs, self.ctx.structure, te_eV, "scf")
        inputs["parameters"] = pw_inputs.pw_parameters(
            inputs, "md", te_eV, bands, CONTROL=control, IONS=ions, ELECTRONS=self.ctx.electrons
        )
        inputs["kpoints"] = orm.KpointsData()
        if self.ctx.kpoint == "baldereschi":
            inputs["kpoints"].set_kpoints([[0.25, 0.25, 0.25]], weights=[1.0])
        else:
            inputs["kpoints"].set_kpoints_mesh([1, 1, 1])
            settings["GAMMA_ONLY"] = True
        inputs["settings"] = orm.Dict(settings)
        # The cache would hand two replicas, or a retry, the same random run.
        inputs["metadata"] = {**inputs["metadata"], "disable_cache": True, "call_link_label": stage.name}
        node = self.submit(MdCalculation, structure=self.ctx.structure, **inputs)
        self.report(
            f"{stage.name}: {steps} steps of {stage.time_step_fs:.3g} fs at {temperature_K:.0f} K, job {node.pk}"
        )
        self.to_context(segments=append_(node))

    def inspect_segment(self) -> ExitCode | None:
        stage, job = Stage(*self.ctx.stages[0]), self.ctx.segments[-1]
        done = job.outputs.output_trajectory.numsteps if "output_trajectory" in job.outputs else 0
        failure = None if job.is_finished_ok else basics.failure_of(job)
        # pw.x has only some thousand seeds, and runs that share their collisions draw together.
        if earlier_job := _job_with_same_seed(job):
            done = 0
            failure = (
                f"{job.process_label}<{job.pk}>: it repeats the random numbers of job {earlier_job}, so it is dropped."
            )
            failure += " If that recurs, check that the job's clock runs and that nothing resets TZ."
        self.ctx.fruitless = 0 if done else self.ctx.fruitless + 1
        would_fail_again = job.exit_status == MdCalculation.exit_codes.ERROR_MD_HUBBARD_IGNORED.status
        if would_fail_again or self.ctx.fruitless >= _MAX_FAILURES_IN_A_ROW:
            return self.exit_codes.ERROR_NO_PROGRESS.format(count=self.ctx.fruitless, failure=failure)
        if failure:
            self.report(f"going on from the last good step after {failure}")
        if job.exit_status == MdCalculation.exit_codes.ERROR_MD_SCF_UNCONVERGED.status:
            used = job.inputs.parameters["ELECTRONS"]
            self.ctx.electrons = {
                "mixing_beta": max(0.6 * used.get("mixing_beta", 0.7), 0.05),
                "electron_maxstep": min(2 * used.get("electron_maxstep", 100), 400),
            }
        if done:
            self._keep(stage, job.outputs.output_trajectory, job.outputs.output_structure)
        return None

    def _keep(self, stage: Stage, segment: orm.TrajectoryData, last: orm.StructureData) -> None:
        name, left = f"segment_{len(self.ctx.plan):03d}", stage.steps - segment.numsteps
        temperature_K = stage.temperature_eV * units.EV_KELVIN
        row = PlanRow(name, stage.name, stage.time_step_fs, temperature_K, stage.mover)
        if stage.mover == PW:
            share = thermostat.configurational_share(stage.collision_steps)
            row = row._replace(temperature_share=share, drifts=not pw_inputs.fixes_coordinates(self.inputs.pw))
        self.ctx.plan.append(list(row))
        self.ctx.parts[name], self.ctx.structure = segment, last
        self.ctx.stages[:1] = [list(stage._replace(steps=left))] if left > 0 else []

    def results(self) -> None:
        self.out_many(join_segments(self.inputs.structure, orm.List(self.ctx.plan), **self.ctx.parts))
        if self.inputs.clean_workdir:
            basics.clean_remote_folders(self)
