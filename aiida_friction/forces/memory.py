"""Keeps each process of the friction program within the limit of `--max-memory`.

The steps of the set-up announce their memory before they allocate it. The Kubo sum then takes the most threads, and the
largest blocks of bands, that fit. If nothing fits, the error states the memory that is needed, so that a cluster's
scheduler does not have to kill the job.
"""

import math
from collections.abc import Callable

from aiida_friction.errors import FrictionError

# The memory of the interpreter with NumPy, SciPy, HDF5 and MPI loaded, and that of the BLAS buffers of each thread.
_INTERPRETER_BYTES = 130_000_000
_THREAD_BYTES = 15_000_000
# Up to this size the set-up continues even beyond the limit, so that the error can state the exact need.
_HARMLESS_BYTES = 400_000_000
USUAL_BLOCK = 48
BLOCK_SIZES = (256, 192, 128, 96, 64, 48, 32, 24, 16, 12, 8, 4)


class MemoryBudget:
    """The limit on one process's peak memory."""

    def __init__(self, limit_MB: float) -> None:
        self._limit = limit_MB * 1e6
        self._setup_peak = _INTERPRETER_BYTES

    def reserve(self, size: int, at_most: int | None = None) -> None:
        """Announce a temporary allocation of the set-up. `at_most` bounds later ones of the same kind."""
        self._setup_peak = max(self._setup_peak, _INTERPRETER_BYTES + size)
        if self._setup_peak > max(self._limit, _HARMLESS_BYTES):
            raise self._refusal(_INTERPRETER_BYTES + max(size, at_most or 0), "up to")

    def fit(self, need: Callable[[int], tuple[int, int]], threads: int, largest: int = USUAL_BLOCK) -> tuple[int, int]:
        """Return the block size and the number of threads that fit within the limit.

        `need` takes a block size, and returns the bytes that all threads share and the bytes that each thread needs.
        """
        for count in range(threads, 0, -1):
            for block in (size for size in BLOCK_SIZES if size <= largest):
                shared, each = need(block)
                total = max(self._setup_peak, _INTERPRETER_BYTES + shared + count * (each + _THREAD_BYTES))
                if total <= self._limit:
                    return block, count
        raise self._refusal(total, "at least")

    def _refusal(self, size: int, bound: str) -> FrictionError:
        needed = math.ceil(size / 1e6)
        return FrictionError(
            f"this run needs {bound} {needed} MB of memory, but the limit is {self._limit / 1e6:g} MB: "
            f"pass --max-memory {needed}MB, or ask for fewer atoms or temperatures or a looser tolerance"
        )
