"""The CalcJob of the friction program."""

from pathlib import Path, PurePosixPath
from typing import Any

from aiida import orm
from aiida.common import CalcInfo, CodeInfo
from aiida.common.folders import Folder
from aiida.engine import CalcJob

from aiida_friction import __version__
from aiida_friction.calculations.command_lines import command_line, mpi_launcher, shell_variables
from aiida_friction.calculations.resources import cores_on_one_machine, cores_per_rank, rank_count
from aiida_friction.errors import FrictionError
from aiida_friction.settings import CALIBRATED, SELF_CONSISTENT, DisplacementSettings, Settings

RESULT_FILE = "result.h5"
ERROR_FILE = "aiida.err"
DISPLACE_ERROR_FILE = "displace.err"
_PROGRESS_FOLDER = "progress"
_PW_SCRIPT = "pw.sh"
# AiiDA runs a job's commands whatever their exit status, but the shell starts none whose standard input is missing.
_GATE_FILE = "displace.ok"
_CLOSE_GATE = f"trap 'case $BASH_COMMAND in *{DISPLACE_ERROR_FILE}*) rm -f {_GATE_FILE};; esac' ERR"


def validate_parameters(parameters: orm.Dict | None, _: Any = None) -> str | None:
    """Check a dictionary of `Settings`."""
    return _settings_problem(Settings, parameters)


def _settings_problem(kind: Any, values: orm.Dict | None) -> str | None:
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
            return (
                "with self-consistent screening, pw.x uses the MPI ranks of the job: run the friction code without MPI"
            )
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
            return (
                f"`{name}` is on the computer {node.computer.label}, and wavefunctions are not copied between "
                "computers: use a code there"
            )
    return None


def settings_of(inputs: Any) -> Settings:
    """Return the settings in a job's inputs."""
    return Settings.from_dict(inputs["parameters"].get_dict() if "parameters" in inputs else {})


def define_program_job(spec: Any) -> None:
    """Add the options, outputs and exit codes of any job that leaves a result file."""
    spec.input("metadata.options.plugin_version", valid_type=str, default=__version__)
    spec.inputs["metadata"]["options"]["parser_name"].default = "friction.friction"
    spec.inputs["metadata"]["options"]["resources"].default = lambda: {
        "num_machines": 1,
        "num_mpiprocs_per_machine": 1,
    }
    spec.output(
        "output_parameters",
        valid_type=orm.Dict,
        help="The numbers of each result, such as Γ and G_ei with their uncertainties, a description of the system, "
        "and the warnings.",
    )
    spec.output(
        "output_arrays",
        valid_type=orm.ArrayData,
        help="The curves, such as the force correlation function. The arrays of the first result are named "
        "`result0__NAME`, and those of the system `system__NAME`.",
    )
    spec.default_output_node = "output_parameters"
    spec.exit_code(300, "ERROR_REFUSED", "The friction program refused its input: {reason}", invalidates_cache=True)
    spec.exit_code(
        310,
        "ERROR_INTERRUPTED",
        "The friction program was interrupted, and left no result. {hint}",
        invalidates_cache=True,
    )


class FrictionCalculation(CalcJob):
    """Evaluates the Kubo formula for one snapshot. It runs `aiida-friction compute` on the computer that holds the
    wavefunctions of a pw.x job, so they are neither copied nor retrieved.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.input(
            "parent_folder",
            valid_type=orm.RemoteData,
            help="The working folder of the pw.x run whose wavefunctions are used, normally an nscf run.",
        )
        spec.input(
            "parameters",
            valid_type=orm.Dict,
            required=False,
            validator=validate_parameters,
            help="The settings of `aiida-friction compute`, under the keys that the reference of the commands lists.",
        )
        spec.input(
            "restart_folder",
            valid_type=orm.RemoteData,
            required=False,
            help="The working folder of an interrupted friction job, from whose partial results this job resumes.",
        )
        spec.input(
            "scf_folder",
            valid_type=orm.RemoteData,
            required=False,
            help="For calibrated screening, the working folder of the scf run.",
        )
        spec.input_namespace(
            "pattern_folders",
            valid_type=orm.RemoteData,
            dynamic=True,
            required=False,
            help="For calibrated screening, the working folders of the scf runs with all atoms displaced.",
        )
        spec.input(
            "pw_code",
            valid_type=orm.InstalledCode,
            required=False,
            help="The pw.x that runs the displaced atoms of self-consistent screening.",
        )
        spec.input(
            "pw_arguments",
            valid_type=orm.List,
            required=False,
            help="The command-line flags of `pw_code`, such as `['-npool', '4']`. `friction.snapshot` passes on "
            "those of its nscf run.",
        )
        spec.input(
            "displacements",
            valid_type=orm.Dict,
            required=False,
            validator=lambda values, _: _settings_problem(DisplacementSettings, values),
            help="For self-consistent screening, the settings of `aiida-friction displace`, under the keys that the "
            "reference of the commands lists.",
        )
        define_program_job(spec)
        scheduler_check = spec.inputs.validator
        spec.inputs.validator = lambda inputs, ports: _validate_inputs(inputs, ports) or scheduler_check(inputs, ports)

    @classmethod
    def is_valid_cache(cls, node: orm.ProcessNode) -> bool:
        """Never: the cache's hash sees the path of the program, and not which version is installed there."""
        return False

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        settings, parent = settings_of(self.inputs), self.inputs.parent_folder
        calcinfo = CalcInfo()
        calcinfo.remote_symlink_list = [(parent.computer.uuid, parent.get_remote_path(), "parent")]
        calcinfo.retrieve_list = [ERROR_FILE]
        calcinfo.retrieve_temporary_list = [RESULT_FILE]
        if "restart_folder" in self.inputs:
            source = PurePosixPath(self.inputs.restart_folder.get_remote_path(), _PROGRESS_FOLDER)
            calcinfo.remote_copy_list = [(parent.computer.uuid, str(source), _PROGRESS_FOLDER)]
        threads = str(self._threads())
        compute = ["compute", "parent/out/aiida.save", *settings.to_arguments(), "--threads", threads, "--json"]
        compute += ["--checkpoint", _PROGRESS_FOLDER, "--output", RESULT_FILE]
        if CALIBRATED in settings.screening:
            patterns = [self.inputs.pattern_folders[name] for name in sorted(self.inputs.pattern_folders)]
            for index, run in enumerate([self.inputs.scf_folder, *patterns]):
                calcinfo.remote_symlink_list.append((run.computer.uuid, run.get_remote_path(), f"calibration_{index}"))
                compute += ["--calibration-run", f"calibration_{index}/out/aiida.save"]
        if SELF_CONSISTENT in settings.screening:
            self._displace_first(folder, calcinfo, compute)
        else:
            calcinfo.codes_info = [self._step(compute, "aiida", None)]
        return calcinfo

    def _threads(self) -> int:
        """Return the threads of each process; without MPI there is one, which has all cores of its machine."""
        with_mpi = self.inputs.code.with_mpi or self.options.get("withmpi")
        count = cores_per_rank if with_mpi else cores_on_one_machine
        return count(self.node.computer, self.options)

    def _displace_first(self, folder: Folder, calcinfo: CalcInfo, compute: list[str]) -> None:
        """Make the job run `displace`, and `compute` only if that has succeeded."""
        settings, displaced = settings_of(self.inputs), ["--displaced", f"{_PROGRESS_FOLDER}/displaced"]
        options = self.inputs.displacements.get_dict() if "displacements" in self.inputs else {}
        if settings.wants_sum_rules:
            # Only all atoms have no sampling error.
            options |= {"sampling_tolerance": 1e-12, "max_atoms": None}
        displace = ["displace", "parent/aiida.in", "--pw", f"bash ./{_PW_SCRIPT}", *displaced]
        displace += DisplacementSettings.from_dict({"atoms": settings.atoms, **options}).to_arguments()
        # The ranks belong to pw.x, which the first command starts by itself.
        first, second = self._step(displace, "displace", False), self._step([*compute, *displaced], "aiida", False)
        second.stdin_name = _GATE_FILE
        pw_line = self._pw_line()
        Path(folder.get_abs_path(_PW_SCRIPT)).write_text(f"exec {pw_line}\n", encoding="utf-8")
        Path(folder.get_abs_path(_GATE_FILE)).touch()
        # A variable that a prepend text merely sets would not reach that script.
        exports = [f"export {name}" for name in shell_variables(pw_line)]
        calcinfo.prepend_text = "\n".join([*exports, _CLOSE_GATE])
        calcinfo.codes_info = [first, second]
        calcinfo.retrieve_list = [ERROR_FILE, "displace.out", DISPLACE_ERROR_FILE]

    def _step(self, arguments: list[str], name: str, with_mpi: bool | None) -> CodeInfo:
        step = CodeInfo()
        step.code_uuid, step.cmdline_params = self.inputs.code.uuid, arguments
        step.stdout_name, step.stderr_name = f"{name}.out", f"{name}.err"
        if with_mpi is not None:
            step.withmpi = with_mpi
        return step

    def _pw_line(self) -> str:
        computer, code = self.node.computer, self.inputs.pw_code
        with_mpi = rank_count(computer, self.options) > 1 if code.with_mpi is None else code.with_mpi
        launcher = mpi_launcher(computer, self.options) if with_mpi else []
        arguments = self.inputs.pw_arguments.get_list() if "pw_arguments" in self.inputs else []
        return command_line(code, arguments, launcher, forward=True)
