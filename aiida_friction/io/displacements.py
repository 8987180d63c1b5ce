"""The self-consistent force elements of displaced atoms, one file for each atom."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.save_folder import XML_NAME, SaveFolder
from aiida_friction.io.results import atomic_path

FORMAT_VERSION = 2
# Version 1 has no record of its step, and this was its default.
_VERSION_1_STEP_BOHR = 0.02


class DisplacementStore:
    """Files `v2-RUN/step-STEP/atom-INDEX.npy` of f_nm (k, 3, n, m) in Ha/bohr.

    The elements hold only between the very states that they were made from, so RUN is a digest of that run.
    `v2-RUN/last-step` has the STEP that is read by default. A file `pending-INDEX` or `pending-sample` stands for work
    that was begun and has not ended; it is empty, or has the reason for giving up.
    The files `v1-RUN/atom-INDEX.npy` of version 1 are read with those of its default step, and never written.
    """

    def __init__(self, run: SaveFolder, folder: Path | None, step_bohr: float | None = None) -> None:
        self.root = folder or run.path.with_suffix(".displaced")
        digest = hashlib.sha256((run.path / XML_NAME).read_bytes()).hexdigest()[:16]
        self._last_step = self.root / f"v{FORMAT_VERSION}-{digest}" / "last-step"
        self._step = f"{step_bohr or self._read_last_step():.6g}"
        self.folder = self._last_step.with_name(f"step-{self._step}")
        self._old_folders = [self.root / f"v1-{digest}"] if float(self._step) == _VERSION_1_STEP_BOHR else []
        self._shape = (len(run.kpoints), 3, run.eigenvalues.shape[1], run.eigenvalues.shape[1])

    def _read_last_step(self) -> float:
        try:
            return float(self._last_step.read_text()) if self._last_step.exists() else _VERSION_1_STEP_BOHR
        except (OSError, ValueError) as error:
            raise _damaged(self._last_step) from error

    def atoms(self) -> list[int]:
        return _indices([self.folder, *self._old_folders], "atom-*.npy")

    def atoms_of_unknown_step(self) -> list[int]:
        return _indices(self._old_folders, "atom-*.npy")

    def path(self, atom: int) -> Path:
        places = [folder / f"atom-{atom}.npy" for folder in (self.folder, *self._old_folders)]
        return next(filter(Path.exists, places), places[0])

    def begin(self, atoms: Sequence[int] | None) -> None:
        """Record that these atoms, or a sample, are to be displaced by this step."""
        self.folder.mkdir(parents=True, exist_ok=True)
        for marker in self._markers(atoms):
            marker.write_text("")
        with atomic_path(self._last_step) as partial:
            partial.write_text(f"{self._step}\n")

    def give_up(self, atoms: Sequence[int] | None, reason: str) -> None:
        for marker in self._markers(atoms):
            marker.write_text(reason, encoding="utf-8")

    def finish(self, atoms: Sequence[int] | None) -> None:
        for marker in self._markers(atoms):
            marker.unlink(missing_ok=True)

    def _markers(self, atoms: Sequence[int] | None) -> list[Path]:
        names = [str(atom) for atom in atoms] if atoms else ["sample"]
        return [self.folder / f"pending-{name}" for name in names]

    def unfinished(self) -> list[str]:
        """Return the reason for each piece of work that is left, which is empty unless it was given up."""
        met = {f"pending-{atom}" for atom in self.atoms()}
        markers = [marker for marker in self.folder.glob("pending-*") if marker.name not in met]
        return [marker.read_text(encoding="utf-8", errors="replace") for marker in markers]

    def has_abandoned_work(self) -> bool:
        """Whether version 1 was stopped on an atom that has not been done since, which is all the trace it left."""
        return not set(_indices(self._old_folders, "work-*")) <= set(self.atoms())

    def write(self, atom: int, elements: np.ndarray) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(self.folder / f"atom-{atom}.npy") as partial:
            np.save(partial, elements.astype(np.complex64))

    def read(self, atom: int) -> np.ndarray:
        """Return the elements, mapped from the disk."""
        try:
            elements = np.load(self.path(atom), mmap_mode="r")
            if elements.shape != self._shape:
                raise ValueError("wrong shape")
        except (OSError, ValueError, EOFError) as error:
            raise _damaged(self.path(atom)) from error
        return elements


def _indices(folders: Sequence[Path], pattern: str) -> list[int]:
    return sorted({int(path.stem.partition("-")[2]) for folder in folders for path in folder.glob(pattern)})


def _damaged(path: Path) -> FrictionError:
    return FrictionError(f"{path} is damaged: delete it and rerun `aiida-friction displace`")
