"""AiiDA's restart chain for friction jobs, as the base of a work chain that has other steps too."""

from typing import Any

from aiida import orm
from aiida.engine import BaseRestartWorkChain, ExitCode, ProcessHandlerReport, WorkChain, process_handler

from aiida_friction.calculations.friction import FrictionCalculation
from aiida_friction.workflows.basics import failure_of
from aiida_friction.workflows.recovery import RecoveringWorkChain

_FRICTION_FAILED = 403


class FrictionRestartWorkChain(RecoveringWorkChain, BaseRestartWorkChain):
    """Resumes friction jobs. It has no node of its own, as users' queries expect a job's caller to be its snapshot."""

    _process_class = FrictionCalculation

    @classmethod
    def define(cls, spec: Any) -> None:
        super().define(spec)
        # The numbers of AiiDA's own exit codes mean other steps here.
        for label in ("ERROR_MAXIMUM_ITERATIONS_EXCEEDED", "ERROR_UNHANDLED_FAILURE"):
            spec.exit_code(_FRICTION_FAILED, label, spec.exit_codes[label].message)
        spec.exit_code(_FRICTION_FAILED, "ERROR_FRICTION_FAILED", "The friction program failed in {failure}")

    @property
    def last_job(self) -> Any:
        return self.ctx.children[-1]

    def setup(self) -> None:
        super().setup()
        self.ctx.children, self.ctx.restart_folder = [], None

    def run_job(self, label: str, inputs: dict[str, Any]) -> Any:
        """Submit a friction job, which goes on from the last one if that was interrupted."""
        self.ctx.label, self.ctx.inputs = label, inputs
        if self.ctx.restart_folder:
            inputs["restart_folder"], self.ctx.restart_folder = self.ctx.restart_folder, None
        return self.run_process()

    def submit(self, process: Any, inputs: dict[str, Any] | None = None, **kwargs: Any) -> orm.ProcessNode:
        # The restart chain would only number the jobs.
        if process is FrictionCalculation:
            kwargs["metadata"] = {**kwargs["metadata"], "call_link_label": self.ctx.label}
        return super().submit(process, inputs, **kwargs)

    def inspect_process(self) -> ExitCode | None:
        outcome = super().inspect_process()
        if outcome and outcome.status:
            return self.exit_codes.ERROR_FRICTION_FAILED.format(failure=failure_of(self.last_job))
        return None

    @process_handler(priority=500, exit_codes=FrictionCalculation.exit_codes.ERROR_INTERRUPTED)
    def handle_interruption(self, job: orm.CalcJobNode) -> ProcessHandlerReport:
        """Resume a killed friction job from its finished atoms and blocks."""
        self.report(f"resuming the interrupted friction job, after {failure_of(job)}")
        if "remote_folder" in job.outputs:
            self.ctx.restart_folder = job.outputs.remote_folder
        return ProcessHandlerReport(do_break=True)

    def on_terminated(self) -> None:
        # The restart chain would clean every folder, also those of a failure and those that later runs start from.
        WorkChain.on_terminated(self)
