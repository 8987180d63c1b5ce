"""One segment of molecular dynamics with pw.x."""

from typing import Any

from aiida import orm
from aiida.common import CalcInfo
from aiida.common.folders import Folder
from aiida_quantumespresso.calculations.pw import PwCalculation

_ENVIRONMENT = {
    # Up to 7.2 pw.x multiplies the time zone into its seed, and clamps the product to one value.
    "TZ": "UTC0",
    # Else it rewrites all earlier frames after each step, into an XML file that we never read.
    "MAX_XML_STEPS": "1",
}


class MdCalculation(PwCalculation):
    """Runs one segment of molecular dynamics with pw.x. Every complete and converged step is kept, even if the job is
    killed.
    """

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        spec.inputs["metadata"]["options"]["parser_name"].default = "friction.md"
        spec.outputs["output_parameters"].required = False
        spec.output(
            "output_trajectory",
            valid_type=orm.TrajectoryData,
            required=False,
            help="The configuration of the ions at the start of each step.",
        )
        spec.output(
            "output_structure",
            valid_type=orm.StructureData,
            required=False,
            help="The configuration of the ions after the last step.",
        )
        spec.exit_code(
            420, "ERROR_MD_INTERRUPTED", "pw.x stopped after {done} of {wanted} steps.", invalidates_cache=True
        )
        spec.exit_code(
            421, "ERROR_MD_SCF_UNCONVERGED", "The electrons did not converge in step {step}.", invalidates_cache=True
        )
        spec.exit_code(
            422,
            "ERROR_MD_HUBBARD_IGNORED",
            "This pw.x ignores the structure's Hubbard parameters: use QE 7.1 or later, or SYSTEM.lda_plus_u.",
            invalidates_cache=True,
        )

    def prepare_for_submission(self, folder: Folder) -> CalcInfo:
        calcinfo = super().prepare_for_submission(folder)
        calcinfo.retrieve_list = [self.metadata.options.output_filename, self._CRASH_FILE]
        calcinfo.prepend_text = "\n".join(f"export {name}={value}" for name, value in _ENVIRONMENT.items())
        return calcinfo
