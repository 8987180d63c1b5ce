"""The CalcJob of a crystal's Kubo sum, and the calcfunction that makes its results."""

from typing import Any

from aiida import orm
from aiida.common import CalcInfo, CodeInfo
from aiida.common.folders import Folder
from aiida.engine import CalcJob, calcfunction
from pydantic import Field

from aiida_friction import units
from aiida_friction.calculations.averages import POINT_FORMAT_VERSION, check_accuracy, point_label
from aiida_friction.calculations.friction import ERROR_FILE, RESULT_FILE, define_program_job
from aiida_friction.calculations.resources import cores_on_one_machine
from aiida_friction.calculations.strict import StrictModel
from aiida_friction.io.espresso.save_folder import XML_NAME
from aiida_friction.results.nodes import POINT_FORMAT

#: The ports whose folders stay on the computer, and those of which the retrieved XML file is enough.
REMOTE_RUNS = {
    "displaced": "The working folders of the scf runs of the supercell, one for each displacement of an atom.",
    "coarse_displaced": (
        "The working folders of the displaced supercells on the next coarser k-point mesh, which measure the error "
        "due to that mesh."
    ),
}
PHONON_RUNS = {
    "phonons": (
        "The retrieved files of the displaced supercells with cold electrons, whose forces give the phonons. By "
        "default the run's own displaced supercells are used."
    ),
    "coarse_phonons": (
        "The retrieved files of the displaced supercells with cold electrons on the next coarser k-point mesh, which "
        "measure the error of the phonons."
    ),
}


class SumParameters(StrictModel):
    te_eV: list[float] = Field(min_length=1)
    ti_eV: list[float] = Field(min_length=1)
    accuracy: float = Field(0.03, gt=0, lt=1)
    max_memory_MB: float = Field(2000.0, gt=0)


class CrystalCalculation(CalcJob):
    """Evaluates the Kubo formula of a perfect crystal. It runs `aiida-friction crystal-sum` on the computer that holds
    the folders of the pw.x jobs.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.input(
            "parent_folder",
            valid_type=orm.RemoteData,
            help="The working folder of the nscf run of the primitive cell, on a dense k-point mesh.",
        )
        spec.input(
            "scf",
            valid_type=orm.RemoteData,
            help="The working folder of the scf run of the primitive cell, from which the nscf run started.",
        )
        spec.input(
            "warmer_scf",
            valid_type=orm.RemoteData,
            help="The working folder of an scf run of the primitive cell at a slightly higher T_e, for the "
            "electronic heat capacity.",
        )
        for runs, valid_type in ((REMOTE_RUNS, orm.RemoteData), (PHONON_RUNS, orm.FolderData)):
            for name, text in runs.items():
                spec.input_namespace(name, valid_type=valid_type, dynamic=True, required=name == "displaced", help=text)
        spec.input(
            "parameters",
            valid_type=orm.Dict,
            validator=SumParameters.validate_node,
            help="The electron and ion temperatures as the lists `te_eV` and `ti_eV`, the target `accuracy`, and the "
            "memory limit `max_memory_MB`.",
        )
        define_program_job(spec)

    @classmethod
    def is_valid_cache(cls, node: orm.ProcessNode) -> bool:
        """Never: the cache's hash sees the path of the program, and not which version is installed there."""
        return False

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        calcinfo, parameters = CalcInfo(), SumParameters.from_node(self.inputs.parameters)
        links = {"parent": self.inputs.parent_folder, "scf": self.inputs.scf, "warmer_scf": self.inputs.warmer_scf}
        arguments = ["crystal-sum", "parent", "--scf", "scf", "--warmer-scf", "warmer_scf"]
        calcinfo.local_copy_list = []
        for port in (*REMOTE_RUNS, *PHONON_RUNS):
            for name, run in sorted(self.inputs.get(port, {}).items()):
                arguments += [f"--{port.replace('_', '-')}", f"{port}_{name}"]
                if port in REMOTE_RUNS:
                    links[f"{port}_{name}"] = run
                else:
                    calcinfo.local_copy_list.append((run.uuid, XML_NAME, f"{port}_{name}/{XML_NAME}"))
        for flag, temperatures in (("--te", parameters.te_eV), ("--ti", parameters.ti_eV)):
            arguments += [flag, ",".join(f"{value!r}eV" for value in temperatures)]
        arguments += ["--accuracy", repr(parameters.accuracy), "--max-memory", f"{parameters.max_memory_MB!r}MB"]
        arguments += ["--threads", str(cores_on_one_machine(self.node.computer, self.options)), "--output", RESULT_FILE]

        step = CodeInfo()
        step.code_uuid, step.cmdline_params = self.inputs.code.uuid, arguments
        step.stdout_name, step.stderr_name = "aiida.out", ERROR_FILE
        calcinfo.codes_info = [step]
        calcinfo.remote_symlink_list = [(run.computer.uuid, run.get_remote_path(), name) for name, run in links.items()]
        calcinfo.retrieve_list, calcinfo.retrieve_temporary_list = [ERROR_FILE], [RESULT_FILE]
        return calcinfo


def crystal_label(ti_eV: float, te_eV: float) -> str:
    """Return the output name of one pair of temperatures."""
    return f"{point_label('ti', ti_eV)}_{point_label('te', te_eV)}"


@calcfunction
def crystal_points(conditions: orm.Dict, output_parameters: orm.Dict) -> dict[str, orm.Dict]:
    """Return a `Dict` for each pair of temperatures of a job.

    `conditions` has `target_accuracy`, `pseudopotential_families`, which maps species to labels, and `notices`, a list
    of flag, message, and the least T_i in eV at which it holds.
    """
    system = dict(output_parameters["system"])
    symbols = system.pop("symbols")
    common = {
        "format": POINT_FORMAT,
        "format_version": POINT_FORMAT_VERSION,
        "program_version": output_parameters["program_version"],
        "element": "-".join(sorted(set(symbols))),
        "atoms": system.pop("supercell_atoms"),
        "site_species": system.pop("species"),
        "spectrum_te_eV": system.pop("run_te_eV"),
        "target_accuracy": conditions["target_accuracy"],
        "pseudopotentials": {
            name: pseudo | {"family": conditions["pseudopotential_families"].get(name)}
            for name, pseudo in system.pop("pseudopotentials").items()
        },
    }
    del system["electrons"]
    points = {}
    for result in output_parameters["results"]:
        point = system | common | result
        point |= {"te_K": point["te_eV"] * units.EV_KELVIN, "ti_K": point["ti_eV"] * units.EV_KELVIN}
        notices = [(flag, text) for flag, text, least_ti_eV in conditions["notices"] if point["ti_eV"] >= least_ti_eV]
        point["flags"] = sorted({*result["flags"], *(flag for flag, _ in notices)})
        point["warnings"] = [*(text for _, text in notices), *result["warnings"]]
        check_accuracy(point)
        points[crystal_label(point["ti_eV"], point["te_eV"])] = orm.Dict(point)
    return points
