"""The responses to patterns of displacements, one file for each pattern."""

import hashlib
import zipfile
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.save_folder import SaveFolder
from aiida_friction.io.results import atomic_path

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Pattern:
    """The elements of one pattern between all levels n ≤ m that lie within `reach`, in Hartree atomic units.

    `lower`, `upper`, `diagonal` (n = m), `pair_weights` and `exact` are (pair,). `model` (species, pair) has the
    pseudo-atom elements of each species' displacements alone.
    `kpoints` (in crystal axes) and their `weights` are those of the scf run, whose
    bands are complete up to the energy `top`.
    """

    displacements: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    diagonal: np.ndarray
    pair_weights: np.ndarray
    exact: np.ndarray
    model: np.ndarray
    kpoints: np.ndarray
    weights: np.ndarray
    reach: float
    top: float


def geometry_digest(*arrays: np.ndarray) -> str:
    """Return a digest that rounding noise does not change."""
    # The odd offset keeps round input values away from the edges of the bins.
    bins = [np.floor(np.asarray(array, float) * 1e5 + 1 / np.pi).astype("<i8").tobytes() for array in arrays]
    return hashlib.sha256(b"".join(bins)).hexdigest()


def hamiltonian_digest(run: SaveFolder) -> str:
    """Return what an scf and its nscf runs share, apart from the positions."""
    numbers = np.array([run.cutoff, run.electrons, run.spins, 1e3 * (run.temperature or 0)])
    digest = hashlib.sha256(f"{geometry_digest(run.cell, numbers)} {run.species} {run.functional}".encode())
    for pseudo in run.pseudos.values():
        digest.update(pseudo.checksum.encode())
    return digest.hexdigest()


class CalibrationStore:
    """Files `vVERSION-SYSTEM/pattern-INDEX.npz`.

    SYSTEM is a digest of the Hamiltonian, so the patterns of an scf still serve once an nscf has overwritten it.
    """

    def __init__(self, run: SaveFolder, folder: Path | None) -> None:
        self.root = folder or run.path.with_suffix(".calibration")
        digest = hashlib.sha256((hamiltonian_digest(run) + geometry_digest(run.positions)).encode()).hexdigest()
        self.folder = self.root / f"v{FORMAT_VERSION}-{digest[:16]}"

    def write(self, index: int, pattern: Pattern) -> None:
        with atomic_path(self.folder / f"pattern-{index:03d}.npz") as partial:
            np.savez(partial, allow_pickle=False, **vars(pattern))

    def read(self) -> dict[int, Pattern]:
        """Return the finished patterns by their index."""
        paths = sorted(self.folder.glob("pattern-[0-9][0-9][0-9].npz"))
        return {int(path.stem.removeprefix("pattern-")): _read_pattern(path) for path in paths}


def _read_pattern(path: Path) -> Pattern:
    try:
        with path.open("rb") as stream, np.load(stream) as stored:
            return Pattern(**{field.name: stored[field.name][()] for field in fields(Pattern)})
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise FrictionError(f"{path} is damaged: delete it and rerun `aiida-friction calibrate`") from error
