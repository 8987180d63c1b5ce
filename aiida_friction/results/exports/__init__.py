"""Writes a dataset for other programs. docs/reference/exports.md gives the formats."""

from collections.abc import Callable

from aiida_friction.io.tabular.columns import CONDUCTIVITY, COUPLING, HEAT_CAPACITY
from aiida_friction.results.exports.dl_poly import write_dl_poly
from aiida_friction.results.exports.lammps_ttm import write_lammps_ttm
from aiida_friction.results.exports.lammps_ttm_mod import write_lammps_ttm_mod
from aiida_friction.results.exports.snapshots import write_acefriction, write_extxyz
from aiida_friction.results.exports.tables import two_column_writer, write_csv, write_json
from aiida_friction.results.exports.udkm1dsim import write_udkm1dsim

__all__ = ["TABLE_KINDS", "WRITERS"]

#: The formats that hold every row. The others hold one curve or one point.
TABLE_KINDS = ("csv", "json")
#: Each takes a dataset and a path. One that approximates returns sentences that say how.
WRITERS: dict[str, Callable[..., list[str] | None]] = {
    "csv": write_csv,
    "json": write_json,
    "coupling": two_column_writer(COUPLING, "G (W m^-3 K^-1)"),
    "heat-capacity": two_column_writer(HEAT_CAPACITY, "C_e (J m^-3 K^-1)"),
    "conductivity": two_column_writer(CONDUCTIVITY, "kappa_e (W m^-1 K^-1)"),
    "lammps": write_lammps_ttm,
    "lammps-ttm-mod": write_lammps_ttm_mod,
    "dl-poly": write_dl_poly,
    "udkm1dsim": write_udkm1dsim,
    "extxyz": write_extxyz,
    "acefriction": write_acefriction,
}
