"""Writes a dataset for other programs. docs/exports.md gives the formats."""

import csv
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from aiida_friction import __version__, units
from aiida_friction.dataset import Dataset, Snapshot
from aiida_friction.errors import FrictionError
from aiida_friction.io.results import unit_of
from aiida_friction.io.table_columns import COLUMNS, FORMULA
from aiida_friction.io.tables import TABLE_FORMAT, TABLE_FORMAT_VERSION


def _rows(dataset: Dataset) -> list[dict[str, Any]]:
    return [
        point | {"te_K": point["te_eV"] * units.EV_KELVIN, "format_version": TABLE_FORMAT_VERSION}
        for point in dataset.points
    ]


def _origin(dataset: Dataset, *quantities: str) -> str:
    """Return one line on the material, the screening, the nodes and the flags of the rows that are exported."""
    dataset = dataset.one_curve()
    first = dataset.points[0]
    flags = sorted({flag for point in dataset.points for flag in point.get("flags") or ()})
    state = [f"{name} {first[name]:.6g}" for name in ("density_g_per_cm3", "ti_eV", *quantities) if first.get(name)]
    nodes = [f"node {uuid}" for uuid in dict.fromkeys(point.get("uuid") for point in dataset.points) if uuid]
    parts = [
        f"aiida-friction {__version__}",
        first.get("element"),
        *state,
        first.get("screening"),
        *(f"WARNING {flag}" for flag in flags),
        *nodes,
    ]
    return " ".join(", ".join(filter(None, parts)).split())


def _csv(dataset: Dataset, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, COLUMNS, extrasaction="ignore")
        writer.writeheader()
        for row in _rows(dataset):
            cells = row | {"flags": " ".join(row.get("flags") or ())}
            writer.writerow({name: _inert(value) for name, value in cells.items()})


def _inert(value: Any) -> Any:
    """Put an apostrophe before a text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def _json(dataset: Dataset, path: Path) -> None:
    rows = _rows(dataset)
    content = {
        "format": TABLE_FORMAT,
        "format_version": TABLE_FORMAT_VERSION,
        "results": rows,
        "warnings": dataset.warnings,
    }
    content["units"] = {name: unit_of(name) for name in rows[0] if unit_of(name) != "1"}
    path.write_text(json.dumps(content, indent=1), encoding="utf-8")


def _two_columns(name: str, heading: str) -> Callable[[Dataset, Path], None]:
    def write(dataset: Dataset, path: Path) -> None:
        table = np.column_stack([dataset.column("te_eV") * units.EV_KELVIN, dataset.column(name)])
        header = f"{_origin(dataset, 'ion_density_per_m3')}\nT_e (K)\t{heading}"
        np.savetxt(path, table, "%.8e", "\t", header=header, encoding="utf-8")

    return write


def _lammps(dataset: Dataset, path: Path) -> None:
    point, snapshots = dataset.single()
    if len(point["species"]) > 1:
        raise FrictionError("fix ttm has one friction for all atoms: export a material of one species")
    (kind,) = point["species"].values()
    electrons_per_m3 = point["ion_density_per_m3"] * snapshots[0].system.values["electrons"] / kind["count"]
    variables = {
        "ttm_gamma_p": (kind["mass_amu"] * point["friction_per_fs"] * 1e3, "M Gamma, (g/mol)/ps"),
        "ttm_C_e": (point["electron_heat_capacity_J_per_m3K"] / units.EV_JOULE / electrons_per_m3, "eV/(electron K)"),
        "ttm_rho_e": (electrons_per_m3 * 1e-30, "electrons/Angstrom^3"),
        "ttm_T_e": (point["te_eV"] * units.EV_KELVIN, "K"),
    }
    lines = [
        f"# {_origin(dataset)}",
        f"# For units metal and atoms of mass {kind['mass_amu']:g}. G_ei = {point['coupling_W_per_m3K']:.6e} "
        "W/(m^3 K).",
        *(f"variable {name} equal {value:.8e}  # {meaning}" for name, (value, meaning) in variables.items()),
        "# One electronic cell and no stopping. A finer grid needs your own conductivity in place of the first 0.",
        "fix friction all ttm 1 ${ttm_C_e} ${ttm_rho_e} 0 ${ttm_gamma_p} 0 0 1 1 1 set ${ttm_T_e}",
    ]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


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


def _extxyz(dataset: Dataset, path: Path) -> None:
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


def _acefriction(dataset: Dataset, path: Path) -> None:
    import h5py

    _, snapshots = dataset.single()
    if any("tensor_per_fs" not in snapshot.result.arrays for snapshot in snapshots):
        raise FrictionError(f"{dataset.label} holds no friction tensor: compute it with --tensor")
    with h5py.File(path, "w") as file:
        file.attrs.update(N_data=len(snapshots), origin=_origin(dataset), format_version=TABLE_FORMAT_VERSION)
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


#: The formats that hold every row. The others hold one curve or one point.
TABLE_KINDS = ("csv", "json")
WRITERS: dict[str, Callable[[Dataset, Path], None]] = {
    "csv": _csv,
    "json": _json,
    "coupling": _two_columns("coupling_W_per_m3K", "G (W m^-3 K^-1)"),
    "heat-capacity": _two_columns("electron_heat_capacity_J_per_m3K", "C_e (J m^-3 K^-1)"),
    "lammps": _lammps,
    "extxyz": _extxyz,
    "acefriction": _acefriction,
}
