"""The charge density of a pw.x run."""

import struct

import numpy as np
from scipy.io import FortranEOFError, FortranFile, FortranFormattingError

from aiida_friction.io.espresso.save_folder import SaveFolder
from aiida_friction.io.espresso.wavefunctions import damaged


def read_density(run: SaveFolder) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the Miller indices and ρ(G) (spin, G) on the whole sphere, or None if the folder has no density."""
    paths = [path for suffix in ("dat", "hdf5") if (path := run.path / f"charge-density.{suffix}").is_file()]
    if not paths:
        return None
    path = max(paths, key=lambda path: path.stat().st_mtime)
    try:
        if path.suffix == ".dat":
            with FortranFile(path) as file:
                gamma_only, _, spins = file.read_ints("<i4")
                file.read_reals("<f8")
                miller = file.read_ints("<i4").reshape(-1, 3)
                parts = np.array([file.read_reals("<f8").view(complex) for _ in range(spins)])
        else:
            import h5py

            with h5py.File(path, "r", locking=False) as file:
                gamma_only, miller = "T" in str(file.attrs["gamma_only"]).upper(), file["MillerIndices"][()]
                parts = np.array([file[name][()].view(complex) for name in ("rhotot_g", "rhodiff_g")[: run.spins]])
    except (OSError, ValueError, KeyError, struct.error, FortranEOFError, FortranFormattingError) as error:
        raise damaged(path) from error
    if gamma_only:
        miller, parts = np.concatenate([miller, -miller[1:]]), np.concatenate([parts, parts[:, 1:].conj()], axis=1)
    # The file holds the total and the magnetisation.
    return miller, parts if len(parts) == 1 else np.array([parts[0] + parts[1], parts[0] - parts[1]]) / 2
