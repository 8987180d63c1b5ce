"""A segment of molecular dynamics with an ASE calculator in the place of pw.x, as a calcfunction and as a job."""

import importlib
import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from aiida import orm
from aiida.common import CalcInfo, CodeInfo
from aiida.common.folders import Folder
from aiida.engine import CalcJob, calcfunction
from ase import Atoms

from aiida_friction.calculations.friction import ERROR_FILE
from aiida_friction.calculations.structures import masses_amu, with_positions
from aiida_friction.dynamics.andersen import Segment, run_segment
from aiida_friction.dynamics.calculators import LINEAR_RESPONSE as LINEAR_RESPONSE
from aiida_friction.dynamics.calculators import calculator_named, emt_is_fit

#: Keeps the names of a calculator's files apart from the other inputs of `run_calculator`.
FILE_PREFIX = "file_"
SEGMENT_FILE = "segment.npz"
_REQUEST_FILE = "request.json"
_PARAMETERS = "`calculator`, `arguments`, `steps`, `time_step_fs`, `temperature_K`, `collision_steps` and `seed`."


def symbols_of(structure: orm.StructureData) -> list[str]:
    symbols = {kind.name: kind.symbol for kind in structure.kinds}
    return [symbols[name] for name in structure.get_site_kindnames()]


def emt_suits(structure: orm.StructureData, ti_eV: float, pure_aluminium_too: bool = False) -> bool:
    """Whether EMT is the default for this material."""
    return emt_is_fit(symbols_of(structure), structure.get_cell_volume(), ti_eV, pure_aluminium_too)


def calculator_factory(name: str, structure: orm.StructureData | None = None) -> Any:
    """Return the class or function of a calculator's name, or refuse one that lacks an element of the structure."""
    return calculator_named(name, () if structure is None else structure.get_symbols_set())


def import_path(calculator: str) -> Path | None:
    """Return the folder from which another process can import `module:name`, or None if only this process has it."""
    name = calculator.partition(":")[0]
    file = None if name == "__main__" else getattr(importlib.import_module(name), "__file__", None)
    if file is None:
        return None
    depth = name.count(".") + (Path(file).stem == "__init__")
    return Path(file).resolve().parents[depth]


def _atoms_arguments(structure: orm.StructureData) -> dict[str, Any]:
    return {
        "symbols": symbols_of(structure),
        "positions": [site.position for site in structure.sites],
        "masses": masses_amu(structure).tolist(),
        "cell": structure.cell,
    }


def segment_outputs(structure: orm.StructureData, segment: Segment, time_step_fs: float) -> dict[str, Any]:
    """Return the outputs that a `MdCalculation` has: the frames before each move, and the cell after the last."""
    steps = len(segment.positions) - 1
    trajectory = orm.TrajectoryData()
    trajectory.set_trajectory(
        symbols=structure.get_site_kindnames(),
        positions=segment.positions[:steps],
        cells=np.tile(structure.cell, (steps, 1, 1)),
        times=np.arange(steps) * time_step_fs / 1000,
        pbc=structure.pbc,
    )
    trajectory.set_array("temperatures_K", segment.temperatures_K[:steps])
    trajectory.set_array("total_energies_eV", segment.total_energies_eV[:steps])
    return {"output_trajectory": trajectory, "output_structure": with_positions(structure, segment.positions[steps])}


@calcfunction
def run_calculator(structure: orm.StructureData, parameters: orm.Dict, **files: orm.SinglefileData) -> dict[str, Any]:
    """Return the outputs of a `MdCalculation`, from Andersen dynamics that starts with Maxwell velocities.

    `parameters` has `calculator`, `arguments`, `steps`, `time_step_fs`, `temperature_K`, `collision_steps` and `seed`.
    The path of each input `file_NAME` becomes the calculator's argument NAME.
    """
    with ExitStack() as stack:
        paths = {
            name.removeprefix(FILE_PREFIX): str(stack.enter_context(file.as_path())) for name, file in files.items()
        }
        segment = run_segment(Atoms(**_atoms_arguments(structure), pbc=True), parameters.get_dict(), paths)
    return segment_outputs(structure, segment, parameters["time_step_fs"])


class CalculatorMdCalculation(CalcJob):
    """Runs one segment of molecular dynamics with an interatomic potential (an ASE calculator).

    It does the work of `run_calculator` in a job, so that long dynamics neither blocks the daemon nor ends with it.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.input(
            "structure",
            valid_type=orm.StructureData,
            help="The configuration of the ions from which the segment starts.",
        )
        spec.input("parameters", valid_type=orm.Dict, help=f"The settings of the segment, under the keys {_PARAMETERS}")
        spec.input_namespace(
            "files",
            valid_type=orm.SinglefileData,
            dynamic=True,
            required=False,
            help="The files that the calculator reads, each under the name of the argument that takes its path.",
        )
        spec.inputs["metadata"]["options"]["parser_name"].default = "friction.calculator_md"
        spec.inputs["metadata"]["options"]["resources"].default = lambda: {
            "num_machines": 1,
            "num_mpiprocs_per_machine": 1,
        }
        spec.output(
            "output_trajectory",
            valid_type=orm.TrajectoryData,
            help="The configuration of the ions at the start of each step.",
        )
        spec.output(
            "output_structure", valid_type=orm.StructureData, help="The configuration of the ions after the last step."
        )
        spec.exit_code(300, "ERROR_CALCULATOR_FAILED", "{reason}", invalidates_cache=True)
        spec.exit_code(
            310, "ERROR_INTERRUPTED", "The job was interrupted, and left no trajectory. {hint}", invalidates_cache=True
        )

    @classmethod
    def is_valid_cache(cls, node: orm.ProcessNode) -> bool:
        """Never: the cache's hash sees the name of the calculator, and not its version."""
        return False

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        calcinfo, files = CalcInfo(), self.inputs.get("files", {})
        paths = {name: f"{FILE_PREFIX}{name}/{file.filename}" for name, file in files.items()}
        calculator = self.inputs.parameters["calculator"]
        source = import_path(calculator) if ":" in calculator else None
        request = {
            "atoms": _atoms_arguments(self.inputs.structure),
            "parameters": self.inputs.parameters.get_dict(),
            "files": paths,
            "import_paths": [str(source)] if source else [],
        }
        Path(folder.get_abs_path(_REQUEST_FILE)).write_text(json.dumps(request), encoding="utf-8")
        step = CodeInfo()
        step.code_uuid, step.cmdline_params = self.inputs.code.uuid, ["move-ions", _REQUEST_FILE]
        step.cmdline_params += ["--output", SEGMENT_FILE]
        step.stdout_name, step.stderr_name = "aiida.out", ERROR_FILE
        calcinfo.codes_info = [step]
        calcinfo.local_copy_list = [(file.uuid, file.filename, paths[name]) for name, file in files.items()]
        calcinfo.retrieve_list, calcinfo.retrieve_temporary_list = [ERROR_FILE], [SEGMENT_FILE]
        return calcinfo
