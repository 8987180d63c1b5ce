"""Keeps partial Kubo sums on disk, so that a killed run can be resumed on any number of MPI ranks.

Each process writes the indices of its finished blocks and their total to a file of its own. The file is replaced
atomically, so an interruption cannot leave it half written. A new run adds up the intact files and computes only the
remaining blocks.
"""

import hashlib
import time
import uuid
import zipfile
from pathlib import Path

import numpy as np

from aiida_friction import __version__
from aiida_friction.errors import FrictionError
from aiida_friction.io.results import atomic_path

Sums = dict[str, np.ndarray]

# Checkpoints are spaced so that writing them takes at most about this fraction of the run time.
_WRITING_SHARE = 0.02


class Checkpoint:
    """One file for each process that ever worked on a sum, with its blocks and their total.

    Files are named after a digest of the program's version and `identity`, so those of other sums are never read.
    """

    def __init__(self, folder: Path, identity: str) -> None:
        self._folder = folder
        self._prefix = hashlib.sha256(f"{__version__} {identity}".encode()).hexdigest()[:24]
        self._path = folder / f"{self._prefix}-{uuid.uuid4().hex}.npz"
        self._next_save = 0.0

    def finished(self) -> dict[Path, set[int]]:
        """Return the intact files and the blocks in each. A file that repeats a block of another is left out."""
        found: dict[Path, set[int]] = {}
        for path in sorted(self._folder.glob(f"{self._prefix}-*.npz")):
            try:
                with zipfile.ZipFile(path) as archive:
                    if archive.testzip():
                        continue
                with np.load(path) as stored:
                    blocks = set(stored["blocks"].tolist())
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                continue
            if all(blocks.isdisjoint(others) for others in found.values()):
                found[path] = blocks
        return found

    @staticmethod
    def add(path: Path, sums: Sums) -> None:
        with np.load(path) as stored:
            for name, array in sums.items():
                array += stored[name]

    def save(self, blocks: list[int], sums: Sums, force: bool = False) -> None:
        start = time.monotonic()
        if not blocks or (start < self._next_save and not force):
            return
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with atomic_path(self._path) as partial:
                np.savez(partial, allow_pickle=False, blocks=blocks, **sums)
        except OSError as error:
            raise FrictionError(
                f"cannot write to {self._folder} ({error}): choose another checkpoint folder"
            ) from error
        self._next_save = start + (time.monotonic() - start) / _WRITING_SHARE
