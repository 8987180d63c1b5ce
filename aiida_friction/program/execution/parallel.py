"""Finds the MPI ranks and the threads that the program was given, and provides the communication between the ranks.

A single process needs no MPI library, so mpi4py is imported only if a launcher has started several. An error on one
rank is passed to all others, because they would otherwise wait for it until the job's time runs out.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from aiida_friction.errors import FrictionError

# Set by Open MPI, by MPICH and Intel MPI, and by srun inside a job step.
_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def launcher_communicator() -> Any:
    """Return the MPI world if mpirun or srun has started several processes, else None."""
    launched = next((int(os.environ[name]) for name in _SIZE_VARIABLES if name in os.environ), 1)
    if launched == 1:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise FrictionError(
            f"started on {launched} MPI ranks without a working mpi4py: install the extra [mpi] or use one rank"
        ) from error
    if MPI.COMM_WORLD.size != launched:
        raise FrictionError("mpi4py uses another MPI library than the launcher: rebuild it, or use one rank")
    return MPI.COMM_WORLD


class Ranks:
    """All processes of one run; a single one needs no MPI."""

    def __init__(self, communicator: Any = None) -> None:
        self._communicator = communicator
        self.size: int = communicator.size if communicator else 1
        self.rank: int = communicator.rank if communicator else 0

    def broadcast(self, value: Any) -> Any:
        """Return the first rank's value."""
        return self._communicator.bcast(value) if self._communicator else value

    def concatenate(self, items: list[Any]) -> list[Any]:
        """Return the items of all ranks."""
        return [item for part in self._communicator.allgather(items) for item in part] if self._communicator else items

    def sum_in_place(self, array: np.ndarray) -> None:
        if self._communicator:
            from mpi4py import MPI

            self._communicator.Allreduce(MPI.IN_PLACE, array)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise an error on all ranks if one fails in this context. The code in the context must not communicate."""
        if not self._communicator:
            yield
            return
        try:
            yield
        except Exception as error:
            self._communicator.allgather(str(error) or type(error).__name__)
            raise
        failures = [message for message in self._communicator.allgather(None) if message]
        if failures:
            raise FrictionError(failures[0])

    def default_threads(self) -> int:
        """Return the threads that the scheduler grants this process."""
        for name in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
            value = os.environ.get(name, "").split(",")[0]
            if value.isdigit() and int(value) > 0:
                return int(value)
        if self.size > 1:
            return 1
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
