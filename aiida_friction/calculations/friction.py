"""The CalcJob of the friction program."""

import shlex
from pathlib import PurePosixPath
from typing import Any

from aiida import orm
from aiida.common import CalcInfo, CodeInfo
from aiida.common.folders import Folder
from aiida.engine import CalcJob

from aiida_friction import __version__
from aiida_friction.errors import FrictionError
from aiida_friction.settings import CALIBRATED, SELF_CONSISTENT, DisplacementSettings, Settings

RESULT_FILE = "result.h5"
ERROR_FILE = "aiida.err"
_PROGRESS_FOLDER = "progress"


def validate_parameters(parameters: orm.Dict | None, _: Any = None) -> str | None:
    """Check a dictionary of `Settings`."""
    return _complaint(Settings, parameters)


def _complaint(kind: Any, values: orm.Dict | None) -> str | None:
    try:
        kind.from_dict(values.get_dict() if values is not None else {})
    except FrictionError as error:
        return str(error)
    return None


def check_displacing(inputs: Any, settings: Settings) -> str | None:
    """Return why a job with these inputs could not screen self-consistently, if it is to."""
    if SELF_CONSISTENT in settings.screening:
        if "pw_code" not in inputs:
            return "self-consistent screening runs pw.x on displaced atoms: give the friction job a `pw_code`"
        if inputs["code"].with_mpi or inputs["metadata"]["options"].get("withmpi"):
            return "in self-consistent screening the ranks belong to pw.x: run the friction code without MPI"
    return None


def _validate_inputs(inputs: Any, _: Any) -> str | None:
    if problem := check_displacing(inputs, settings_of(inputs)):
        return problem
    patterns = inputs.get("pattern_folders", {})
    if CALIBRATED in settings_of(inputs).screening and not ("scf_folder" in inputs and patterns):
        return "calibrated screening needs `scf_folder` and `pattern_folders`: give them, or use `friction.snapshot`"
    names = ("parent_folder", "restart_folder", "scf_folder", "pw_code")
    located = {name: inputs[name] for name in names if name in inputs} | dict(patterns)
    here = inputs["code"].computer if "code" in inputs else None
    for name, node in located.items():
        if here and node.computer.uuid != here.uuid:
            return f"`{name}` is on {node.computer.label}, and wavefunctions are never moved: use a code there"
    return None


def settings_of(inputs: Any) -> Settings:
    """Return the settings in a job's inputs."""
    return Settings.from_dict(inputs["parameters"].get_dict() if "parameters" in inputs else {})


class FrictionCalculation(CalcJob):
    """Runs `aiida-friction compute` beside the wavefunctions of a pw.x job, which are neither copied nor retrieved."""

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.input("parent_folder", valid_type=orm.RemoteData, help="The remote folder of the nscf job.")
        spec.input(
            "parameters", valid_type=orm.Dict, required=False, validator=validate_parameters, help="The `Settings`."
        )
        spec.input("restart_folder", valid_type=orm.RemoteData, required=False, help="A killed job to resume.")
        spec.input("scf_folder", valid_type=orm.RemoteData, required=False, help="For a calibration: the scf job's.")
        spec.input_namespace(
            "pattern_folders",
            valid_type=orm.RemoteData,
            dynamic=True,
            required=False,
            help="For a calibration: those of the same scf with all atoms displaced.",
        )
        spec.input("pw_code", valid_type=orm.InstalledCode, required=False, help="pw.x, for self-consistent screening.")
        spec.input(
            "displacements",
            valid_type=orm.Dict,
            required=False,
            validator=lambda values, _: _complaint(DisplacementSettings, values),
            help="The `DisplacementSettings` of self-consistent screening.",
        )
        # Options enter the cache's hash, which otherwise ignores the plugin's version.
        spec.input("metadata.options.plugin_version", valid_type=str, default=__version__)
        spec.inputs["metadata"]["options"]["parser_name"].default = "friction.friction"
        spec.inputs["metadata"]["options"]["resources"].default = lambda: {
            "num_machines": 1,
            "num_mpiprocs_per_machine": 1,
        }
        scheduler_check = spec.inputs.validator
        spec.inputs.validator = lambda inputs, ports: _validate_inputs(inputs, ports) or scheduler_check(inputs, ports)
        spec.output(
            "output_parameters", valid_type=orm.Dict, help="Every result's scalars, the system and the warnings."
        )
        spec.output(
            "output_arrays", valid_type=orm.ArrayData, help="The curves, as `result0__NAME` and `system__NAME`."
        )
        spec.default_output_node = "output_parameters"
        spec.exit_code(300, "ERROR_REFUSED", "The friction program refused: {reason}", invalidates_cache=True)
        spec.exit_code(310, "ERROR_INTERRUPTED", "The friction program left no result. {hint}", invalidates_cache=True)

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        settings, parent = settings_of(self.inputs), self.inputs.parent_folder
        calcinfo = CalcInfo()
        calcinfo.remote_symlink_list = [(parent.computer.uuid, parent.get_remote_path(), "parent")]
        calcinfo.retrieve_list = [ERROR_FILE]
        calcinfo.retrieve_temporary_list = [RESULT_FILE]
        if "restart_folder" in self.inputs:
            source = PurePosixPath(self.inputs.restart_folder.get_remote_path(), _PROGRESS_FOLDER)
            calcinfo.remote_copy_list = [(parent.computer.uuid, str(source), _PROGRESS_FOLDER)]
        resources = self.options.resources
        threads = str(resources.get("num_cores_per_mpiproc") or 1)
        compute = ["compute", "parent/out/aiida.save", *settings.to_arguments(), "--threads", threads, "--json"]
        compute += ["--checkpoint", _PROGRESS_FOLDER, "--output", RESULT_FILE]
        if CALIBRATED in settings.screening:
            patterns = [self.inputs.pattern_folders[name] for name in sorted(self.inputs.pattern_folders)]
            for index, run in enumerate([self.inputs.scf_folder, *patterns]):
                calcinfo.remote_symlink_list.append((run.computer.uuid, run.get_remote_path(), f"calibration_{index}"))
                compute += ["--calibration-run", f"calibration_{index}/out/aiida.save"]
        if SELF_CONSISTENT in settings.screening:
            displaced = ["--displaced", f"{_PROGRESS_FOLDER}/displaced"]
            options = self.inputs.displacements.get_dict() if "displacements" in self.inputs else {}
            if settings.wants_sum_rules:
                # Only all atoms have no sampling error.
                options |= {"sampling_tolerance": 1e-12, "max_atoms": None}
            displace = ["displace", "parent/aiida.in", "--pw", shlex.join(self._pw_command()), *displaced]
            displace += DisplacementSettings.from_dict({"atoms": settings.atoms, **options}).to_arguments()
            # The ranks belong to pw.x, which the first command starts by itself.
            calcinfo.codes_info = [
                self._step(displace, "displace", False),
                self._step([*compute, *displaced], "aiida", False),
            ]
            calcinfo.prepend_text = self.inputs.pw_code.prepend_text
            calcinfo.retrieve_list += ["displace.out", "displace.err"]
        else:
            calcinfo.codes_info = [self._step(compute, "aiida", None)]
        return calcinfo

    def _step(self, arguments: list[str], name: str, with_mpi: bool | None) -> CodeInfo:
        step = CodeInfo()
        step.code_uuid, step.cmdline_params = self.inputs.code.uuid, arguments
        step.stdout_name, step.stderr_name = f"{name}.out", f"{name}.err"
        if with_mpi is not None:
            step.withmpi = with_mpi
        return step

    def _pw_command(self) -> list[str]:
        computer, code = self.node.computer, self.inputs.pw_code
        assert computer is not None
        resources = dict(self.options.resources)
        scheduler = computer.get_scheduler()
        scheduler.preprocess_resources(resources, computer.get_default_mpiprocs_per_machine())
        job = scheduler.create_job_resource(**resources)
        ranks = job.get_tot_num_mpiprocs()
        words = [word.format(**{**job, "tot_num_mpiprocs": ranks}) for word in computer.get_mpirun_command()]
        launcher = (
            [*words, *self.options.get("mpirun_extra_params", [])]
            if code.with_mpi or (ranks > 1 and code.with_mpi is None)
            else []
        )
        return [*launcher, str(code.filepath_executable)]
