"""The friction of one configuration of the ions."""

from collections.abc import Mapping
from typing import Any

from aiida import orm
from aiida.engine import ExitCode, ProcessHandlerReport, ToContext, if_, process_handler, while_

from aiida_friction.calculations.friction import FrictionCalculation, settings_of, validate_parameters
from aiida_friction.calculations.heat_capacity import compare_entropies
from aiida_friction.calculations.patterns import PatternParameters, displace_all_atoms
from aiida_friction.calculations.resources import rank_count
from aiida_friction.calculations.structures import shifted_mesh
from aiida_friction.forces.patterns import threshold_Ry
from aiida_friction.physics.level_shifts import COOLER_SHARE
from aiida_friction.settings import CALIBRATED, SELF_CONSISTENT
from aiida_friction.workflows import basics, ground_states, pw_inputs
from aiida_friction.workflows.friction_base import FrictionRestartWorkChain
from aiida_friction.workflows.protocols.builders import coupling_inputs
from aiida_friction.workflows.pw_base import PwBaseWorkChain, last_failure
from aiida_friction.workflows.snapshot_inputs import (
    MAIN,
    all_settings,
    check_snapshot_inputs,
    hottest_eV,
    pattern_count,
    scf_bands_without_nscf,
)

_MAX_NSCF_RUNS = 3
_STEP_NAMES = {"pattern": "displaced scf", "scf_cooler": "cooler scf"}


def _validate_shift(shift: orm.List | None, _: Any) -> str | None:
    if shift is None or (len(shift) == 3 and all(type(share) in (int, float) for share in shift.get_list())):
        return None
    return "give the shift as three fractions of the mesh spacing, such as [0.125, 0.25, 0.375]"


def _pw_arguments(job: Mapping[str, Any]) -> list[str]:
    """Return the flags, such as the pools, that a pw.x job with these inputs is started with."""
    given = pw_inputs.job_settings(job).get("CMDLINE", [])
    flags = job["parallelization"].get_dict() if "parallelization" in job else {}
    return [*given, *(word for name, count in flags.items() for word in (f"-{name}", str(count)))]


def _without_symlink(settings: orm.Dict) -> orm.Dict:
    """Return settings under which a job cannot overwrite the scf, which retries and the calibration read again."""
    kept = {key: value for key, value in settings.get_dict().items() if key.upper() != "PARENT_FOLDER_SYMLINK"}
    return settings if kept == settings.get_dict() else orm.Dict(kept)


class SnapshotWorkChain(FrictionRestartWorkChain):
    """Computes the friction coefficient of one configuration of the ions (a snapshot). It runs a self-consistent (scf)
    calculation, another with all atoms displaced to calibrate the force, a non-self-consistent (nscf) calculation with
    enough empty bands, and then `aiida-friction compute`.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        hidden = ("clean_workdir", "kpoints_distance", "kpoints_force_parity", "pw.structure", "pw.parent_folder")
        for step in ("scf", "nscf"):
            spec.expose_inputs(PwBaseWorkChain, namespace=step, exclude=hidden)
            spec.input(
                f"{step}_supercell_angstrom",
                valid_type=orm.Float,
                default=lambda width={"scf": 10.0, "nscf": 19.0}[step]: orm.Float(width),
                validator=basics.validate_positive,
                help=f"The density of the k-point mesh of the {step} run: along each axis, the width of the cell "
                f"times the number of k-points is at least this length in Å. It is ignored if `{step}.kpoints` "
                "is given.",
            )
        spec.input(
            "mesh_shift",
            valid_type=orm.List,
            required=False,
            validator=_validate_shift,
            help="The shift of the k-point meshes along the three axes, in fractions of the mesh spacing. By default "
            "it is a quarter along each.",
        )
        spec.input(
            "earlier_scf",
            valid_type=orm.RemoteData,
            required=False,
            help="The output `scf_folder` of an earlier run on this snapshot. If its scf run had the same inputs, it "
            "is reused. If it had a lower T_e, the new scf run starts from its density.",
        )
        spec.input(
            "skip_needless_nscf",
            valid_type=orm.Bool,
            required=False,
            help="Skip the nscf run if the scf run of a calibration has the same k-point mesh and needs only a few "
            "more bands to replace it.",
        )
        spec.input(
            "self_consistent_heat_capacity",
            valid_type=orm.Bool,
            required=False,
            help="Run one more scf calculation at a slightly lower T_e, which corrects the electronic heat capacity "
            "C_e for the shift of the Kohn-Sham eigenvalues with T_e. `friction.coupling` does this for its "
            "last snapshot only, by default in runs with spin polarisation or with thermally excited d or "
            "semicore electrons.",
        )
        spec.input(
            "keep_scf",
            valid_type=orm.Bool,
            required=False,
            help="Keep the folders of the scf run and of its displaced runs, so that a later run can reuse them.",
        )
        folders = ("parent_folder", "restart_folder", "scf_folder", "pattern_folders")
        spec.expose_inputs(FrictionCalculation, namespace="friction", exclude=folders)
        spec.inputs["friction"].validator = None
        spec.input("structure", valid_type=orm.StructureData, help="The configuration of the ions.")
        spec.input(
            "te_eV",
            valid_type=orm.Float,
            validator=basics.validate_temperature,
            help="The electron temperature T_e at which the Kohn-Sham states are computed, in eV.",
        )
        spec.input(
            "calibration",
            valid_type=orm.Dict,
            required=False,
            validator=PatternParameters.validate_node,
            help="The settings of calibrated screening: `patterns` is the number of scf runs with all atoms "
            "displaced, and `step_bohr` is the displacement.",
        )
        spec.input_namespace(
            "variations",
            valid_type=orm.Dict,
            dynamic=True,
            required=False,
            validator=lambda nodes, _: next(filter(None, map(validate_parameters, nodes.values())), None),
            help="Further sets of settings for `aiida-friction compute`, under names of your choice. Each gives one "
            "more friction job on the same wavefunctions.",
        )
        basics.add_common_inputs(spec)
        spec.inputs.validator = lambda inputs, _: check_snapshot_inputs(inputs, inputs.get("structure"))
        spec.outline(
            cls.run_scf,
            cls.inspect_scf,
            while_(cls.needs_pattern)(cls.run_pattern, cls.inspect_pattern),
            while_(cls.has_friction_left)(
                cls.setup,
                while_(cls.should_run_process)(
                    if_(cls.needs_bands)(cls.run_nscf, cls.inspect_nscf),
                    cls.run_friction,
                    cls.inspect_process,
                ),
                cls.keep_friction,
            ),
            if_(cls.needs_cooler_scf)(cls.run_cooler_scf, cls.inspect_cooler_scf),
            cls.results,
        )
        spec.expose_outputs(FrictionCalculation, include=("output_parameters", "output_arrays"))
        spec.output_namespace(
            "variations",
            valid_type=orm.Dict,
            dynamic=True,
            required=False,
            help="The `output_parameters` of the friction job for each entry of the input `variations`.",
        )
        spec.output(
            "level_shifts",
            valid_type=orm.Dict,
            required=False,
            help="The `factor` that corrects the electronic heat capacity for the shift of the Kohn-Sham eigenvalues "
            "at `te_eV`. It is present with `self_consistent_heat_capacity`.",
        )
        spec.output(
            "scf_folder",
            valid_type=orm.RemoteData,
            required=False,
            help="The working folder of the scf run. It is present with `keep_scf`.",
        )
        spec.exit_code(401, "ERROR_SCF_FAILED", "The self-consistent (scf) run failed in {failure}")
        spec.exit_code(402, "ERROR_NSCF_FAILED", "The non-self-consistent (nscf) run failed in {failure}")
        spec.exit_code(
            404,
            "ERROR_CALIBRATION_FAILED",
            "The scf run with displaced atoms, which calibrates the force, failed in {failure}",
        )

    @classmethod
    def get_builder_from_protocol(
        cls, pw_code: Any, friction_code: Any, structure: orm.StructureData, te_eV: float, **choices: Any
    ) -> Any:
        """Return a builder; `choices` are `protocol`, `overrides`, `pseudos` and `options` as for the coupling."""
        coupling = coupling_inputs(pw_code, friction_code, te_eV=te_eV, snapshots={"only": structure}, **choices)
        builder = cls.get_builder()
        builder._update(coupling["snapshot"])
        builder.structure, builder.te_eV = structure, te_eV
        return builder

    def _run_pw(self, step: str, bands: int) -> None:
        """Submit the `scf`, a `pattern`, the `scf_cooler` or the `nscf`."""
        calculation = "nscf" if step == "nscf" else "scf"
        inputs = self.exposed_inputs(PwBaseWorkChain, calculation, agglomerate=False)
        job = dict(inputs["pw"], structure=self.ctx.displaced if step == "pattern" else self.inputs.structure)
        is_subtracted = calculation == "scf" and (pattern_count(self.inputs) or self.needs_cooler_scf())
        electrons = self._calibrating_electrons() if is_subtracted else {}
        repeats_scf = step in ("pattern", "scf_cooler")
        electrons |= {"startingpot": "file", "startingwfc": "file"} if repeats_scf else {}
        if (
            step == "scf"
            and "earlier_scf" in self.inputs
            and ground_states.is_good_start(self.inputs.earlier_scf, self.inputs)
        ):
            job["parent_folder"] = self.inputs.earlier_scf
            electrons["startingpot"] = "file"
        te_eV = self.inputs.te_eV.value * (COOLER_SHARE if step == "scf_cooler" else 1)
        job["parameters"] = pw_inputs.pw_parameters(job, calculation, te_eV, bands, ELECTRONS=electrons)
        # What these jobs give is their remote folder, which a cached one may have lost.
        job["metadata"] = {**job["metadata"], "disable_cache": True}
        if "settings" in job:
            job["settings"] = _without_symlink(job["settings"])
        inputs.update(pw=job, metadata={"call_link_label": step})
        if repeats_scf:
            inputs["kpoints"] = self.ctx.scf.inputs.kpoints
        elif "kpoints" not in inputs:
            shift = {"shift": self.inputs.mesh_shift} if "mesh_shift" in self.inputs else {}
            inputs["kpoints"] = shifted_mesh(self.inputs.structure, self.inputs[f"{step}_supercell_angstrom"], **shift)
        if step != "scf":
            job["parent_folder"] = self.ctx.scf.outputs.remote_folder
            # A pattern must keep the bands of the scf, and the friction program judges those of the nscf.
            handlers = inputs["handler_overrides"].get_dict() if "handler_overrides" in inputs else {}
            inputs["handler_overrides"] = orm.Dict(handlers | {"sanity_check_insufficient_bands": {"enabled": False}})
        self.report(f"{_STEP_NAMES.get(step, step)} with {bands} bands")
        self.to_context(**{step: self.submit(PwBaseWorkChain, **inputs)})

    def _calibrating_electrons(self) -> dict[str, Any]:
        """Return the accuracy that the difference of two scf runs needs."""
        step = PatternParameters.from_node(self.inputs.get("calibration")).step_bohr
        needed = threshold_Ry(len(self.inputs.structure.sites), step)
        given = pw_inputs.job_parameters(self.inputs.scf.pw).get("ELECTRONS", {})
        return {"conv_thr": min(given.get("conv_thr", needed), needed), "diago_full_acc": True}

    def run_scf(self) -> None:
        self.ctx.pattern_folders, earlier = {}, self.inputs.get("earlier_scf")
        if earlier and (steps := ground_states.same_ground_state(earlier, self.inputs, pattern_count(self.inputs))):
            self.ctx.scf, *patterns = steps
            self.ctx.pattern_folders = {
                f"pattern_{index}": step.outputs.remote_folder for index, step in enumerate(patterns)
            }
            self.report(f"reusing the scf run of {self.ctx.scf.process_label}<{self.ctx.scf.pk}>")
            return
        bands = self._bands_without_nscf()
        if not bands:
            bands = pw_inputs.band_count(self.inputs.scf.pw, self.inputs.structure, self.inputs.te_eV.value, "scf")
        self._run_pw("scf", bands)

    def _bands_without_nscf(self) -> int | None:
        return scf_bands_without_nscf(self.inputs, self.inputs.structure, self.inputs.te_eV.value)

    def inspect_scf(self) -> ExitCode | None:
        if not self.ctx.scf.is_finished_ok:
            return self.exit_codes.ERROR_SCF_FAILED.format(failure=last_failure(self.ctx.scf))
        hottest = hottest_eV(self.inputs, self.inputs.te_eV.value)
        wanted = [settings.bands or 0 for settings in all_settings(self.inputs).values()]
        self.ctx.bands = max(
            pw_inputs.band_count(self.inputs.nscf.pw, self.inputs.structure, hottest, "friction"), *wanted
        )
        self.ctx.nscf_runs, self.ctx.finished = 0, {}
        return None

    def needs_pattern(self) -> bool:
        return len(self.ctx.pattern_folders) < pattern_count(self.inputs)

    def run_pattern(self) -> None:
        step = PatternParameters.from_node(self.inputs.get("calibration")).step_bohr
        index = orm.Int(len(self.ctx.pattern_folders))
        self.ctx.displaced = displace_all_atoms(self.inputs.structure, index, orm.Float(step))
        self._run_pw("pattern", self.ctx.scf.outputs.output_parameters["number_of_bands"])

    def inspect_pattern(self) -> ExitCode | None:
        if not self.ctx.pattern.is_finished_ok:
            return self.exit_codes.ERROR_CALIBRATION_FAILED.format(failure=last_failure(self.ctx.pattern))
        self.ctx.pattern_folders[f"pattern_{len(self.ctx.pattern_folders)}"] = self.ctx.pattern.outputs.remote_folder
        return None

    def needs_cooler_scf(self) -> bool:
        return bool(self.inputs.get("self_consistent_heat_capacity"))

    def run_cooler_scf(self) -> None:
        self._run_pw("scf_cooler", self.ctx.scf.outputs.output_parameters["number_of_bands"])

    def inspect_cooler_scf(self) -> None:
        """Compare the two scf runs. Without them Γ is still good, and C_e keeps its warning."""
        scf, cooler = self.ctx.scf.outputs, self.ctx.scf_cooler
        if not cooler.is_finished_ok:
            self.report(
                "the electronic heat capacity is not corrected for the shift of the eigenvalues with T_e, since the "
                f"scf run at a lower T_e failed in {last_failure(cooler)}"
            )
        elif "output_band" not in scf:
            self.report(
                "the electronic heat capacity is not corrected for the shift of the eigenvalues with T_e, since the "
                "setting NO_BANDS keeps them from being read"
            )
        else:
            bands = (scf.output_band, cooler.outputs.output_band)
            self.out("level_shifts", compare_entropies(*bands, scf.output_parameters, self.inputs.te_eV))

    def needs_bands(self) -> bool:
        return self.ctx.bands is not None

    def run_nscf(self) -> None:
        if self._bands_without_nscf() and self.ctx.scf.outputs.output_parameters["number_of_bands"] >= self.ctx.bands:
            self.ctx.nscf = self.ctx.scf
        else:
            self._run_pw("nscf", self.ctx.bands)
        self.ctx.bands = None
        self.ctx.nscf_runs += 1

    def inspect_nscf(self) -> ExitCode | None:
        if not self.ctx.nscf.is_finished_ok:
            return self.exit_codes.ERROR_NSCF_FAILED.format(failure=last_failure(self.ctx.nscf))
        return None

    def _pending(self) -> list[str]:
        return [name for name in all_settings(self.inputs) if name not in self.ctx.finished]

    def has_friction_left(self) -> bool:
        return bool(self._pending())

    def run_friction(self) -> ToContext:
        name = self._pending()[0]
        inputs = self.exposed_inputs(FrictionCalculation, "friction", agglomerate=False)
        inputs["parent_folder"] = self.ctx.nscf.outputs.remote_folder
        if name != MAIN:
            inputs["parameters"] = self.inputs.variations[name]
        settings = all_settings(self.inputs)[name]
        if not settings_of(inputs).names_screening:
            inputs["parameters"] = orm.Dict(settings.to_dict())
        if CALIBRATED in settings.screening:
            inputs.update(scf_folder=self.ctx.scf.outputs.remote_folder, pattern_folders=self.ctx.pattern_folders)
        if SELF_CONSISTENT in settings.screening and (arguments := self._arguments_of_displaced_runs()):
            inputs.setdefault("pw_arguments", orm.List(arguments))
        return self.run_job(f"friction_{name}", inputs)

    def _arguments_of_displaced_runs(self) -> list[str]:
        """Return the flags of the nscf, whose k-points these runs have; its pools fit only as many ranks."""
        nscf, friction = self.inputs.nscf.pw, self.inputs.friction
        ranks = {rank_count(nscf.code.computer, job.metadata.options) for job in (nscf, friction)}
        return _pw_arguments(nscf) if len(ranks) == 1 else []

    @process_handler(priority=400)
    def handle_too_few_bands(self, job: orm.CalcJobNode) -> ProcessHandlerReport | None:
        """Run the nscf again with the bands that the friction program asks for, and then all friction jobs."""
        if not job.is_finished_ok:
            return None
        output = job.outputs.output_parameters
        needed, bands = max(result["bands_needed"] for result in output["results"]), output["system"]["bands"]
        may_run_again = self.ctx.nscf_runs < _MAX_NSCF_RUNS and self.ctx.iteration < self.inputs.max_iterations.value
        if needed <= bands or output["settings"]["bands"] or not may_run_again:
            return None
        self.report(f"{bands} bands were too few for this T_e: repeating the nscf run with more")
        self.ctx.bands, self.ctx.finished = needed + 2, {}
        return ProcessHandlerReport(do_break=True)

    def keep_friction(self) -> None:
        self.ctx.finished[self._pending()[0]] = self.last_job

    def results(self) -> None:
        self.out_many(self.exposed_outputs(self.ctx.finished[MAIN], FrictionCalculation))
        for name in self.inputs.get("variations", {}):
            self.out(f"variations.{name}", self.ctx.finished[name].outputs.output_parameters)
        kept = []
        if self.inputs.get("keep_scf"):
            self.out("scf_folder", self.ctx.scf.outputs.remote_folder)
            kept = ground_states.jobs_of_ground_state(self.ctx.scf.outputs.remote_folder)
        if self.inputs.clean_workdir:
            basics.clean_remote_folders(self, kept)
