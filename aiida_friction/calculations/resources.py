"""What a job's `resources` mean under each scheduler: some count machines, while SGE and LSF count slots."""

import copy
import math
import re
from collections.abc import Mapping
from typing import Any

from aiida.common.exceptions import ConfigurationError
from aiida.schedulers import NodeNumberJobResource, ParEnvJobResource

from aiida_friction.errors import FrictionError

_DIRECT, _LSF = "core.direct", "core.lsf"
# The customary names of SGE's parallel environments whose slots are all on one host.
_ONE_HOST_ENVIRONMENTS = ("smp", "openmp", "threaded", "shared", "shm")
_LSF_ONE_HOST = '#BSUB -R "span[hosts=1]"'


def job_resource(computer: Any, resources: Mapping[str, Any]) -> Any:
    """Return the resources as the computer's scheduler completes them."""
    scheduler, completed = computer.get_scheduler(), dict(resources)
    scheduler.preprocess_resources(completed, computer.get_default_mpiprocs_per_machine())
    try:
        return scheduler.create_job_resource(**completed)
    except (ValueError, TypeError, ConfigurationError) as error:
        raise FrictionError(
            f"the resources {dict(resources)} do not suit the scheduler of {computer.label} ({error}): correct the "
            "job option `resources`"
        ) from error


def with_default_resources(computer: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return job options whose resources are complete; what they leave open is one machine, or one slot."""
    completed = copy.deepcopy(dict(options))
    resources, kind = completed.setdefault("resources", {}), computer.get_scheduler().job_resource_class
    if issubclass(kind, NodeNumberJobResource):
        resources.setdefault("num_machines", _machines(computer, resources))
        if not (resources.get("tot_num_mpiprocs") or computer.get_default_mpiprocs_per_machine()):
            resources.setdefault("num_mpiprocs_per_machine", 1)
        if computer.scheduler_type == _DIRECT:
            # Only then does this scheduler set OMP_NUM_THREADS, without which each rank's BLAS takes every core.
            resources.setdefault("num_cores_per_mpiproc", cores_per_rank(computer, completed))
    elif issubclass(kind, ParEnvJobResource) or computer.scheduler_type == _LSF:
        if "tot_num_mpiprocs" not in resources:
            machines = resources.get("num_machines", 1)
            resources["tot_num_mpiprocs"] = machines * resources.pop("num_mpiprocs_per_machine", 1)
        if issubclass(kind, ParEnvJobResource):
            resources.setdefault("parallel_env", "mpi")
    elif computer.scheduler_type == "hyperqueue":
        resources.setdefault("num_machines", 1)
    return completed


def _machines(computer: Any, resources: Mapping[str, Any]) -> int:
    ranks = resources.get("tot_num_mpiprocs")
    per_machine = resources.get("num_mpiprocs_per_machine") or computer.get_default_mpiprocs_per_machine()
    if computer.scheduler_type == _DIRECT or not (ranks and per_machine):
        return 1
    return math.ceil(int(ranks) / int(per_machine))


def rank_count(computer: Any, options: Mapping[str, Any]) -> int:
    return job_resource(computer, options["resources"]).get_tot_num_mpiprocs()


def cores_per_rank(computer: Any, options: Mapping[str, Any]) -> int:
    resource = job_resource(computer, options["resources"])
    if not isinstance(resource, NodeNumberJobResource):
        return 1
    share = (resource.num_cores_per_machine or 0) // resource.num_mpiprocs_per_machine
    return resource.num_cores_per_mpiproc or share or 1


def cores_on_one_machine(computer: Any, options: Mapping[str, Any]) -> int:
    """Return the cores that the job is sure to have on the machine that runs its script."""
    resource = job_resource(computer, options["resources"])
    if isinstance(resource, NodeNumberJobResource):
        return resource.num_cores_per_machine or resource.num_mpiprocs_per_machine * cores_per_rank(computer, options)
    slots = resource.get_tot_num_mpiprocs()
    if isinstance(resource, ParEnvJobResource):
        return slots if resource.parallel_env.lower().startswith(_ONE_HOST_ENVIRONMENTS) else 1
    if resource.get("use_num_machines"):
        return max(slots // resource.num_machines, 1)
    commands = options.get("custom_scheduler_commands", "")
    if tile := re.search(r"span\[ptile=(\d+)", commands):
        return min(slots, int(tile[1]))
    return slots if "span[hosts=1]" in commands else 1


def on_one_machine(computer: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of a parallel job for one process that takes one machine's share of its cores as threads."""
    changed, cores = copy.deepcopy(dict(options)), cores_on_one_machine(computer, options)
    resources, kind = changed["resources"], computer.get_scheduler().job_resource_class
    if issubclass(kind, NodeNumberJobResource):
        changed["resources"] = {"num_machines": 1, "num_mpiprocs_per_machine": 1, "num_cores_per_mpiproc": cores}
    elif issubclass(kind, ParEnvJobResource):
        resources["tot_num_mpiprocs"] = cores
    elif computer.scheduler_type == _LSF:
        commands, host_cores = changed.get("custom_scheduler_commands", ""), computer.get_default_mpiprocs_per_machine()
        if resources.get("use_num_machines"):
            resources["num_machines"] = 1
        elif host_cores and "span[" not in commands:
            cores = min(rank_count(computer, options), host_cores)
            changed["custom_scheduler_commands"] = f"{commands}\n{_LSF_ONE_HOST}".strip()
        resources["tot_num_mpiprocs"] = cores
    return changed | {"withmpi": False}
