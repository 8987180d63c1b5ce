"""Accumulates a sum over the blocks of transitions, on several threads and MPI ranks.

The matrix elements of all transitions would not fit in memory, so each block is computed, added to the sums and
discarded. The blocks are added in a fixed order, so that the rounding does not depend on the number of threads. Blocks
that a checkpoint already holds are skipped.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from tqdm import tqdm

from aiida_friction.program.execution.blocks import Block, share_out
from aiida_friction.program.execution.checkpoint import Checkpoint, Sums
from aiida_friction.program.execution.parallel import Ranks

Contribution = Callable[[Sums], None]


class BlockSum(Protocol):
    """A sum over transitions."""

    label: str

    def zeros(self) -> Sums: ...

    def contribution(self, block: Block) -> Contribution:
        """Compute the block, in any thread, and return a function that adds its result to the sums."""

    def identity(self) -> str: ...


class Together:
    """Several sums in one pass over the blocks."""

    def __init__(self, *summands: BlockSum) -> None:
        self._summands, self.label = summands, summands[0].label

    def zeros(self) -> Sums:
        return {name: array for summand in self._summands for name, array in summand.zeros().items()}

    def contribution(self, block: Block) -> Contribution:
        contributions = [summand.contribution(block) for summand in self._summands]

        def add(sums: Sums) -> None:
            for contribution in contributions:
                contribution(sums)

        return add

    def identity(self) -> str:
        return " ".join(summand.identity() for summand in self._summands)


@dataclass(frozen=True)
class Stream:
    """The blocks of one problem, with the ranks, threads and checkpoint folder that are used to sum over them."""

    blocks: list[Block]
    ranks: Ranks
    threads: int
    identity: str
    checkpoint_folder: Path | None
    progress: bool

    def total(self, summand: BlockSum) -> tuple[Sums, int]:
        """Return the sums over all blocks, on every rank, and how many blocks came from the checkpoint."""
        checkpoint = None
        if self.checkpoint_folder:
            checkpoint = Checkpoint(self.checkpoint_folder, f"{self.identity} {self.blocks} {summand.identity()}")
        finished = self.ranks.broadcast(checkpoint.finished() if checkpoint and self.ranks.rank == 0 else {})
        resumed = set().union(*finished.values())
        sizes = {index: block.size for index, block in enumerate(self.blocks) if index not in resumed}
        share = share_out(sizes, self.ranks.size)[self.ranks.rank]
        with self.ranks.together():
            sums = summand.zeros()
            with tqdm(
                total=sum(sizes[index] for index in share),
                desc=summand.label,
                unit=" transitions",
                file=sys.stderr,
                disable=not (self.progress and self.ranks.rank == 0 and sys.stderr.isatty()),
            ) as bar:
                for count, (index, add) in enumerate(zip(share, self._contributions(summand, share), strict=True), 1):
                    add(sums)
                    bar.update(sizes[index])
                    if checkpoint:
                        checkpoint.save(share[:count], sums, force=count == len(share))
            if self.ranks.rank == 0:
                for path in finished:
                    Checkpoint.add(path, sums)
        for array in sums.values():
            self.ranks.sum_in_place(array)
        return sums, len(resumed)

    def _contributions(self, summand: BlockSum, share: list[int]) -> Iterator[Contribution]:
        """Yield the contributions in the order of the blocks, with only a few of them in memory at a time."""
        pending: deque[Future[Contribution]] = deque()
        with ThreadPoolExecutor(self.threads) as pool:
            for index in share:
                pending.append(pool.submit(summand.contribution, self.blocks[index]))
                if len(pending) >= 2 * self.threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
