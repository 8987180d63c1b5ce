"""The wavefunction files of pw.x, binary and HDF5, read a few bands at a time."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aiida_friction.errors import FrictionError


class WavefunctionFile(ABC):
    """The states of one k-point and spin: ψ(r) = Ω^{-1/2} Σ_G c(G) e^{i(k+G)·r}.

    A gamma-only file holds half the sphere; `miller` and `coefficients` always cover all of it.
    """

    kpoint: np.ndarray
    gamma_only: bool
    bands: int
    stored: int

    def __init__(self, path: Path) -> None:
        self.path = path

    def miller(self) -> np.ndarray:
        """Return the Miller indices of the plane waves, shape (G, 3)."""
        stored = self._stored_miller()
        return np.concatenate([stored, -stored[1:]]) if self.gamma_only else stored

    def coefficients(self, bands: np.ndarray, waves: np.ndarray | None = None, dtype: type = complex) -> np.ndarray:
        """Return c(G), shape (band, G), for all plane waves or the given rows of `miller`."""
        if waves is None:
            waves = np.arange(2 * self.stored - 1 if self.gamma_only else self.stored)
        mirrored = waves >= self.stored
        rows = np.where(mirrored, waves - self.stored + 1, waves)
        result: np.ndarray = np.empty((len(bands), len(waves)), dtype)
        # pw.x orders plane waves by |G|, so a truncated sphere needs only the start of each record.
        for target, record in zip(result, self._records(bands, int(rows.max()) + 1), strict=True):
            target[:] = record[rows]
        if self.gamma_only:
            np.conjugate(result, out=result, where=mirrored)
        if not (np.isfinite(result).all() and result.any(axis=1).all()):
            raise damaged(self.path)
        return result

    @abstractmethod
    def _stored_miller(self) -> np.ndarray: ...

    @abstractmethod
    def _records(self, bands: np.ndarray, count: int) -> Iterator[np.ndarray]: ...


class _BinaryFile(WavefunctionFile):
    # Fortran records between 4-byte lengths: (ik, xk, ispin, gamma_only, scalef); (ngw, igwx, npol, nbnd); b1 b2 b3.
    _HEADER = struct.Struct("<i i3diid i i 4i i i 9d i i")

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as stream:
            fields = self._HEADER.unpack(stream.read(self._HEADER.size))
        self.kpoint, self.gamma_only = np.array(fields[2:5]), bool(fields[6])
        self.stored, components, self.bands = fields[11:14]
        self._first_band = self._HEADER.size + 12 * self.stored + 8
        self._band_size = 16 * self.stored + 8
        expected_size = self._first_band - 4 + self.bands * self._band_size
        if fields[0] != 44 or components != 1 or path.stat().st_size != expected_size:
            raise damaged(path)

    def _stored_miller(self) -> np.ndarray:
        return np.fromfile(self.path, "<i4", 3 * self.stored, offset=self._HEADER.size).reshape(-1, 3)

    def _records(self, bands: np.ndarray, count: int) -> Iterator[np.ndarray]:
        with self.path.open("rb") as stream:
            for band in bands:
                stream.seek(self._first_band + int(band) * self._band_size)
                yield np.frombuffer(stream.read(16 * count), "<c16")


class _Hdf5File(WavefunctionFile):
    def __init__(self, path: Path) -> None:
        import h5py  # binary builds of pw.x never pay for the import

        super().__init__(path)
        self._open = h5py.File
        with self._open(path, "r", locking=False) as file:
            self.kpoint = np.array(file.attrs["xk"], dtype=float).ravel()
            self.gamma_only = "T" in str(file.attrs["gamma_only"]).upper()
            self.bands, self.stored = file["evc"].shape[0], file["MillerIndices"].shape[0]
            if file["evc"].shape[1] != 2 * self.stored:
                raise damaged(path)

    def _stored_miller(self) -> np.ndarray:
        with self._open(self.path, "r", locking=False) as file:
            return file["MillerIndices"][()]

    def _records(self, bands: np.ndarray, count: int) -> Iterator[np.ndarray]:
        with self._open(self.path, "r", locking=False) as file:
            for band in bands:
                yield file["evc"][band, : 2 * count].view(complex)


def damaged(path: Path) -> FrictionError:
    """Return the error for a file that is cut short or overwritten."""
    return FrictionError(f"{path} is truncated or damaged: copy it again or rerun pw.x")


def open_wavefunctions(folder: Path, stem: str) -> WavefunctionFile:
    """Open `stem`.dat or `stem`.hdf5, the newer where two builds of pw.x have left both."""
    paths = [path for path in (folder / f"{stem}.dat", folder / f"{stem}.hdf5") if path.is_file()]
    if not paths:
        raise FrictionError(
            f"{folder / stem}.dat (or .hdf5) is missing: rerun pw.x with a disk_io that keeps the wavefunctions"
        )
    path = max(paths, key=lambda path: path.stat().st_mtime)
    try:
        return _BinaryFile(path) if path.suffix == ".dat" else _Hdf5File(path)
    except (OSError, KeyError, struct.error) as error:
        raise damaged(path) from error
