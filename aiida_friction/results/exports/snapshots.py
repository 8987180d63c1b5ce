"""The snapshots with the friction of their atoms."""

from pathlib import Path
from typing import Any

import numpy as np

from aiida_friction.errors import FrictionError
from aiida_friction.io.tabular.tables import TABLE_FORMAT_VERSION
from aiida_friction.results.dataset import Dataset, Snapshot
from aiida_friction.results.exports.origin import origin_line


def _atoms(snapshot: Snapshot) -> Any:
    from ase import Atoms

    values, arrays = snapshot.system.values, snapshot.system.arrays
    return Atoms(
        values["symbols"],
        arrays["positions_angstrom"],
        masses=arrays["masses_amu"],
        cell=arrays["cell_angstrom"],
        pbc=True,
    )


def write_extxyz(dataset: Dataset, path: Path) -> None:
    import ase.io

    point, snapshots = dataset.single()
    frames = []
    for snapshot in snapshots:
        atoms, values = _atoms(snapshot), snapshot.result.values
        # ASE writes eight decimals, which would leave a friction in 1/fs four digits.
        atoms.new_array("friction_per_ps", np.full(len(atoms), np.nan))
        atoms.arrays["friction_per_ps"][values["atoms"]] = 1e3 * np.array(values["per_atom_friction_per_fs"])
        atoms.info = {
            "te_eV": values["te_eV"],
            "screening": values["screening"],
            "flags": ",".join(point["flags"]) or "none",
        }
        atoms.info |= {"format_version": TABLE_FORMAT_VERSION, **({"uuid": point["uuid"]} if point["uuid"] else {})}
        frames.append(atoms)
    ase.io.write(path, frames, "extxyz")


def write_acefriction(dataset: Dataset, path: Path) -> None:
    import h5py

    _, snapshots = dataset.single()
    if any("tensor_per_fs" not in snapshot.result.arrays for snapshot in snapshots):
        raise FrictionError(f"{dataset.label} holds no friction tensor: compute it with --tensor")
    with h5py.File(path, "w") as file:
        file.attrs.update(N_data=len(snapshots), origin=origin_line(dataset), format_version=TABLE_FORMAT_VERSION)
        for number, snapshot in enumerate(snapshots, 1):
            atoms, chosen = _atoms(snapshot), np.array(snapshot.result.values["atoms"])
            roots = np.sqrt(atoms.get_masses()[chosen])
            blocks = np.einsum("a,axby,b->abxy", roots, snapshot.result.arrays["tensor_per_fs"], roots)
            arrays = {
                "atoms/positions": atoms.positions,
                "atoms/cell": atoms.cell[:],
                "atoms/atypes": atoms.numbers,
                "atoms/pbc": np.ones(3, np.uint8),
                "friction_tensor/ft_I": np.repeat(chosen + 1, len(chosen)),
                "friction_tensor/ft_J": np.tile(chosen + 1, len(chosen)),
                "friction_tensor/ft_val": blocks.reshape(-1, 3, 3),
                "friction_tensor/ft_mask": chosen + 1,
            }
            for name, array in arrays.items():
                file.create_dataset(f"{number}/{name}", data=array).attrs["column_major"] = 0
            file[f"{number}/friction_tensor/ft_val"].attrs["units"] = "amu fs^-1"
