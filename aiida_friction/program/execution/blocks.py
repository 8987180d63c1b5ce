"""Splits the transitions into blocks that threads and MPI ranks compute independently.

A block holds the pairs of states from two ranges of bands at one k-point, so its size bounds the memory of a thread.
Pairs of two completely filled or two completely empty states are left out, since their thermal weight is far below the
tolerance.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from aiida_friction.problem import Problem


@dataclass(frozen=True)
class Block:
    """The transitions n ≤ m of one k-point with n in `rows` and m in `columns`."""

    k: int
    rows: range
    columns: range
    #: Whether this is the first block of its k-point.
    opens_kpoint: bool = False

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.meshgrid(self.rows, self.columns, indexing="ij")
        ordered = rows <= columns
        return rows[ordered], columns[ordered]

    @property
    def size(self) -> int:
        return int(np.clip(self.columns.stop - np.array(self.rows), 0, len(self.columns)).sum())


def split_transitions(problem: Problem, bands_per_block: int) -> list[Block]:
    """Return blocks with every transition from a state that can be occupied to one that can be empty."""
    # The thermal weight is followed down to a hundredth of the tolerance, since a d band below μ can couple a hundred
    # times more strongly than the states at μ.
    depth = np.log(100 / problem.settings.tolerance)
    lowest = min(variant.potential - depth * variant.temperature for variant in problem.variants)
    highest = max(variant.potential + depth * variant.temperature for variant in problem.variants)
    blocks: list[Block] = []
    for k, energies in enumerate(problem.eigenvalues):
        # Every k-point gets a block, even one that lies in a gap.
        occupied = int(np.flatnonzero(energies <= highest).max(initial=0)) + 1
        first_empty = int(np.flatnonzero(energies >= lowest).min(initial=len(energies) - 1))
        for rows in _even_ranges(0, occupied, bands_per_block):
            for columns in _even_ranges(max(first_empty, rows.start), len(energies), bands_per_block):
                blocks.append(Block(k, rows, columns, opens_kpoint=not blocks or blocks[-1].k != k))
    return blocks


def share_out(sizes: dict[int, int], ranks: int) -> list[list[int]]:
    """Give each rank consecutive block indices of about equal total size, so that few ranks set up each k-point."""
    shares: list[list[int]] = [[] for _ in range(ranks)]
    total, before = sum(sizes.values()), 0
    for index, size in sorted(sizes.items()):
        middle = before + size / 2
        shares[int(ranks * middle / (total + 1))].append(index)
        before += size
    return shares


def _even_ranges(start: int, stop: int, longest: int) -> list[range]:
    count = -((start - stop) // longest)
    edges = np.linspace(start, stop, max(count, 0) + 1).round().astype(int)
    return [range(first, last) for first, last in pairwise(edges)]
