"""The self-consistent force elements of displaced atoms, one file for each atom."""

import hashlib
from pathlib import Path

import numpy as np

from aiida_friction.errors import FrictionError
from aiida_friction.io.results import atomic_path
from aiida_friction.io.save_folder import XML_NAME, SaveFolder

FORMAT_VERSION = 1


class DisplacementStore:
    """Files `vVERSION-RUN/atom-INDEX.npy` of f_nm (k, 3, n, m) in Ha/bohr.

    The elements hold only between the very states that they were made from, so RUN is a digest of that run.
    """

    def __init__(self, run: SaveFolder, folder: Path | None) -> None:
        self.root = folder or run.path.with_suffix(".displaced")
        digest = hashlib.sha256((run.path / XML_NAME).read_bytes()).hexdigest()[:16]
        self.folder = self.root / f"v{FORMAT_VERSION}-{digest}"
        self._shape = (len(run.kpoints), 3, run.eigenvalues.shape[1], run.eigenvalues.shape[1])

    def atoms(self) -> list[int]:
        return sorted(int(path.stem.removeprefix("atom-")) for path in self.folder.glob("atom-*.npy"))

    def path(self, atom: int) -> Path:
        return self.folder / f"atom-{atom}.npy"

    def write(self, atom: int, elements: np.ndarray) -> None:
        with atomic_path(self.path(atom)) as partial:
            np.save(partial, elements.astype(np.complex64))

    def read(self, atom: int) -> np.ndarray:
        """Return the elements, mapped from the disk."""
        try:
            elements = np.load(self.path(atom), mmap_mode="r")
            if elements.shape != self._shape:
                raise ValueError("wrong shape")
        except (OSError, ValueError, EOFError) as error:
            raise FrictionError(
                f"{self.path(atom)} is damaged: delete it and rerun `aiida-friction displace`"
            ) from error
        return elements
