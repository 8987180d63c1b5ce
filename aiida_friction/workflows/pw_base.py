"""The restart chain of aiida-quantumespresso, with handlers for what a cluster does to jobs."""

from aiida import orm
from aiida.engine import ProcessHandlerReport, process_handler
from aiida_quantumespresso.calculations.pw import PwCalculation
from aiida_quantumespresso.workflows.pw import base

from aiida_friction.io.espresso.pw_failure import stated_error
from aiida_friction.workflows.basics import failure_of
from aiida_friction.workflows.recovery import RecoveringWorkChain

# What a job that was cut off at any moment can end as.
_CUT_OFF = [
    PwCalculation.exit_codes[name]
    for name in (
        "ERROR_SCHEDULER_OUT_OF_WALLTIME",
        "ERROR_SCHEDULER_NODE_FAILURE",
        "ERROR_OUT_OF_WALLTIME_INTERRUPTED",
        "ERROR_OUTPUT_FILES",
        "ERROR_OUTPUT_STDOUT_MISSING",
        "ERROR_OUTPUT_STDOUT_READ",
        "ERROR_OUTPUT_STDOUT_PARSE",
        "ERROR_OUTPUT_STDOUT_INCOMPLETE",
        "ERROR_UNEXPECTED_PARSER_EXCEPTION",
    )
]
_EARLIER_STOP = 0.75


def _stopped_by_itself(job: orm.CalcJobNode) -> bool:
    """Whether pw.x has come to its end or to an error of its own, which a second run would meet again."""
    files = job.outputs.retrieved.base.repository
    names, stdout_name = files.list_object_names(), job.get_option("output_filename")
    stdout = files.get_object_content(stdout_name, "rb") if stdout_name in names else b""
    return "CRASH" in names or b"Error in routine" in stdout or b"JOB DONE" in stdout


def last_failure(restarter: orm.WorkChainNode) -> str:
    """Return why its last job failed, which says more than that a restart chain gave up."""
    last = max(restarter.called, key=lambda node: node.ctime, default=restarter)
    files = last.outputs.retrieved.base.repository if "retrieved" in last.outputs else None
    stated = None
    if files and (name := last.get_option("output_filename")) in files.list_object_names():
        stated = stated_error(files.get_object_content(name, "rb").decode(errors="replace"))
    return failure_of(last) + (f" pw.x said: {stated}" if stated else "")


class PwBaseWorkChain(RecoveringWorkChain, base.PwBaseWorkChain):
    """Also repeats a job that was killed. Its nodes have the label and type of the original, which users query."""

    @classmethod
    def build_process_type(cls) -> str:
        return base.PwBaseWorkChain.build_process_type()

    @process_handler(priority=700)
    def handle_lost_remote_folder(self, calculation: orm.CalcJobNode) -> ProcessHandlerReport | None:
        """Repeat a job that lacks its `remote_folder`, as it does if the daemon was stopped right after the upload."""
        if "remote_folder" in calculation.outputs:
            return None
        self.report(f"{calculation.process_label}<{calculation.pk}> has lost its remote folder: repeating it")
        return ProcessHandlerReport(do_break=True)

    @process_handler(priority=610, exit_codes=_CUT_OFF)
    def handle_killed_job(self, calculation: orm.CalcJobNode) -> ProcessHandlerReport | None:
        """Repeat a killed job from the folder that it started from, since its own files may be half written."""
        if _stopped_by_itself(calculation):
            return None
        control = self.ctx.inputs.parameters["CONTROL"]
        # Few schedulers tell whether the walltime was the cause; after a stop of its own pw.x can go on.
        if "max_seconds" in control:
            control["max_seconds"] *= _EARLIER_STOP
        self.report_error_handled(calculation, "the job was killed: repeating it")
        return ProcessHandlerReport(do_break=True)
