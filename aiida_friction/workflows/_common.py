"""What the work chains share: validators, reuse of finished children, limits and cleaning."""

import os
from collections.abc import Mapping
from typing import Any

from aiida import orm
from aiida.common import AttributeDict
from aiida.common.hashing import make_hash
from aiida.engine import WorkChain

from aiida_friction import __version__
from aiida_friction.settings import MAX_TE_EV

FINGERPRINT_EXTRA = "friction_fingerprint"
# Inputs that say how a job runs, and not what it gives.
_INCIDENTAL = {"metadata", "clean_workdir", "max_concurrent", "max_iterations", "reuse", "parallelization"}
_QUEUED_JOBS = 50


def validate_temperature(value: orm.Float | None, _: Any = None) -> str | None:
    if value is not None and not 1e-4 <= value.value <= MAX_TE_EV:
        return f"{value.value:g} eV is not between 0.0001 and {MAX_TE_EV:g} eV: check the unit"
    return None


def validate_positive(value: orm.Int | orm.Float | None, _: Any = None) -> str | None:
    return None if value is None or value.value > 0 else f"{value.value} is not positive"


def add_common_inputs(spec: Any, *, concurrent: bool = False) -> None:
    """Add `clean_workdir`, and for a work chain with children side by side `max_concurrent` and `reuse`."""
    spec.input(
        "clean_workdir",
        valid_type=orm.Bool,
        default=lambda: orm.Bool(True),
        help="Delete remote folders, and so the wavefunctions, as soon as their result is stored.",
    )
    if concurrent:
        spec.input(
            "max_concurrent",
            valid_type=orm.Int,
            required=False,
            validator=validate_positive,
            help=f"Jobs at a time. The default is what this machine's cores hold, or {_QUEUED_JOBS} under a queue.",
        )
        spec.input(
            "reuse",
            valid_type=orm.Bool,
            default=lambda: orm.Bool(True),
            help="Take finished steps with the same inputs from the database instead of running them again.",
        )


def job_limit(inputs: Mapping[str, Any], job: Mapping[str, Any]) -> int:
    """Return `max_concurrent`, or a safe default for jobs with these inputs."""
    if "max_concurrent" in inputs:
        return inputs["max_concurrent"].value
    computer = job["code"].computer
    if computer.scheduler_type != "core.direct":
        return _QUEUED_JOBS
    if computer.transport_type != "core.local":
        return 1
    resources = job["metadata"]["options"]["resources"]
    ranks = ranks_per_machine(job["code"], resources)
    # Each job may take a few GB, which a laptop has fewer of than cores.
    return min(max(usable_cores() // (ranks * (resources.get("num_cores_per_mpiproc") or 1)), 1), 4)


def ranks_per_machine(code: Any, resources: Mapping[str, Any]) -> int:
    return resources.get("num_mpiprocs_per_machine") or code.computer.get_default_mpiprocs_per_machine() or 1


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def fingerprint(inputs: Any) -> str:
    """Return a digest of this version and of all inputs that bear on a result; unstored nodes count by content."""

    def content(value: Any) -> Any:
        if isinstance(value, orm.AbstractCode):
            return value.uuid
        if isinstance(value, orm.Data):
            attributes = orm.implementation.utils.clean_value(value.base.attributes.all)
            return [value.node_type, attributes, value.base.repository.hash()]
        if isinstance(value, Mapping):
            contents = {key: content(item) for key, item in value.items() if key not in _INCIDENTAL}
            return {key: item for key, item in contents.items() if item != {}}
        return value

    return make_hash([__version__, content(inputs)])


def find_finished(process_class: type[WorkChain], inputs: Mapping[str, Any]) -> orm.WorkChainNode | None:
    """Return the newest successful work chain that had these inputs."""
    filters = {f"extras.{FINGERPRINT_EXTRA}": fingerprint(inputs), "attributes.exit_status": 0}
    filters["process_type"] = process_class.build_process_type()
    query = orm.QueryBuilder().append(orm.WorkChainNode, filters=filters, tag="chain")
    return query.order_by({"chain": {"id": "desc"}}).first(flat=True)


class ParentWorkChain(WorkChain):
    """A work chain whose children are named work chains, run in batches and reused where possible."""

    def start(
        self, name: str, process_class: type[WorkChain], inputs: Mapping[str, Any], reusable: bool = True
    ) -> bool:
        """Put a child into `ctx.children[name]`, and return whether it had to be submitted."""
        finished = find_finished(process_class, inputs) if reusable and self.inputs.reuse else None
        if finished:
            self.ctx.setdefault("children", AttributeDict())[name] = finished
            self.report(f"{name}: reusing {process_class.__name__}<{finished.pk}>")
            return False
        node = self.submit(process_class, **{**inputs, "metadata": {"call_link_label": name}})
        node.base.extras.set(FINGERPRINT_EXTRA, fingerprint(inputs))
        self.report(f"{name}: started {process_class.__name__}<{node.pk}>")
        self.to_context(**{f"children.{name}": node})
        return True


def failure_of(node: orm.ProcessNode) -> str:
    """Return one line on why a process did not succeed."""
    reason = (
        node.exit_message
        or (node.exception or f"it was {node.base.attributes.get('process_state')}").strip().splitlines()[-1]
    )
    return f"{node.process_label}<{node.pk}>: {reason}"


def clean_remote_folders(chain: WorkChain) -> None:
    """Empty the remote folders of all jobs below a work chain; a failure costs only disk."""
    for job in chain.node.called_descendants:
        if isinstance(job, orm.CalcJobNode) and "remote_folder" in job.outputs:
            try:
                job.outputs.remote_folder._clean()
            except OSError as error:
                chain.report(f"could not clean the folder of {job.process_label}<{job.pk}>: {error}")
