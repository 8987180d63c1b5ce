"""Results from a result file, a table or a node, in the one shape that exports, pictures and the relaxation read."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.results import FrictionReport, Record, read_report
from aiida_friction.io.tables import read_table
from aiida_friction.physics.two_temperature import Coefficients, Relaxation, relax

_STATE = {"screening": "--screening", "ti_eV": "--ti", "density_g_per_cm3": "--density"}


@dataclass(frozen=True)
class Snapshot:
    """One result of the friction program, with its system."""

    system: Record
    result: Record


@dataclass(frozen=True)
class Dataset:
    """`points` are rows with the names of a result; `snapshots[i]` are those behind row i, where they are known."""

    label: str
    points: list[dict[str, Any]]
    snapshots: list[list[Snapshot]]
    dynamics: dict[str, np.ndarray] = field(default_factory=dict)
    convergence: dict[str, Any] | None = None
    failures: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        texts = (
            text
            for point in self.points
            for text in point.get("warnings") or (f"flagged as {flag}" for flag in point.get("flags") or ())
        )
        return list(dict.fromkeys([*self.failures, *texts]))

    def select(self, **wanted: Any) -> "Dataset":
        """Keep the rows with these values, to 0.1 %; None keeps all."""
        wanted = {name: value for name, value in wanted.items() if value is not None}
        kept = [
            index
            for index, point in enumerate(self.points)
            if all(_same(point.get(name), value) for name, value in wanted.items())
        ]
        if not kept:
            raise FrictionError(f"no result of {self.label} has {wanted}: choose among those that `export` lists")
        return replace(
            self, points=[self.points[index] for index in kept], snapshots=[self.snapshots[index] for index in kept]
        )

    def curve(self) -> list[dict[str, Any]]:
        """Return the rows by T_e, which must be all that they differ in."""
        self._require_one(_STATE)
        points = sorted(self.points, key=lambda point: point["te_eV"])
        if len({point["te_eV"] for point in points}) < len(points):
            raise FrictionError(f"{self.label} has several results at one T_e: give the node of one, or a sweep")
        return points

    def single(self) -> tuple[dict[str, Any], list[Snapshot]]:
        """Return the only row and its snapshots."""
        self._require_one({"te_eV": "--te"})
        point = self.curve()[0]
        if not self.snapshots[0]:
            raise FrictionError(f"{self.label} is a table, which holds no snapshots: give a result file or a node")
        return point, self.snapshots[0]

    def column(self, name: str) -> np.ndarray:
        """Return one quantity along `curve`."""
        values = [point.get(name) for point in self.curve()]
        if None in values:
            raise FrictionError(f"{self.label} lacks `{name}`: add that column")
        return np.array(values, dtype=float)

    def relaxation(
        self,
        te_K: float,
        ti_K: float,
        duration_ps: float | None = None,
        ion_heat_capacity_kB: float = 1.5,
        extrapolate: bool = False,
    ) -> Relaxation:
        """Integrate the two-temperature model; the ions' heat capacity is for one ion, in k_B."""
        names = ("coupling_W_per_m3K", "electron_heat_capacity_J_per_m3K")
        table = Coefficients(self.column("te_eV") * units.EV_KELVIN, *map(self.column, names))
        ions = ion_heat_capacity_kB * units.BOLTZMANN_J_PER_K * self.column("ion_density_per_m3")[0]
        if not all(value > 0 and np.isfinite(value) for value in (ions, te_K, ti_K, duration_ps or 1)):
            raise FrictionError(
                "the temperatures, the duration and the ions' density and heat capacity must be positive"
            )
        return relax(table, ions, te_K, ti_K, duration_ps and duration_ps * 1e-12, extrapolate)

    def _require_one(self, flags: dict[str, str]) -> None:
        for name, flag in flags.items():
            values = [point.get(name) for point in self.points]
            if not all(_same(value, values[0]) for value in values):
                listed = ", ".join(
                    dict.fromkeys(f"{value:.4g}" if isinstance(value, float) else str(value) for value in values)
                )
                raise FrictionError(f"{self.label} has several values of {name} ({listed}): choose one with {flag}")


def _same(one: Any, other: Any) -> bool:
    numbers = isinstance(one, int | float) and isinstance(other, int | float)
    return abs(one - other) <= 1e-3 * abs(other) if numbers else one == other


def from_report(report: FrictionReport, label: str, uuid: str | None = None) -> Dataset:
    """Return the dataset of one run of the friction program."""
    system = report.system.values
    common = system | {
        "element": "-".join(sorted(set(system["symbols"]))),
        "program_version": report.program_version,
        "uuid": uuid,
    }
    common |= {
        "spectrum_te_eV": system["run_te_eV"],
        "snapshots": 1,
        "paw_formula": report.settings["paw_formula"] if "sphere_radius_bohr" in system else None,
    }
    points = [common | result.values | {"atoms": len(system["symbols"])} for result in report.results]
    return Dataset(label, points, [[Snapshot(report.system, result)] for result in report.results])


def load_dataset(source: str | Path, profile: str | None = None) -> Dataset:
    """Load a result file, a CSV or JSON table, or a node given by its PK or UUID."""
    path = Path(source)
    if path.is_file():
        with path.open("rb") as stream:
            if stream.read(4) == b"\x89HDF":
                return from_report(read_report(path), path.name)
        rows = read_table(path)
        return Dataset(path.name, rows, [[] for _ in rows])
    if not re.fullmatch(r"[0-9a-fA-F-]+", str(source)):
        raise FrictionError(f"{source} is neither a file nor the PK or UUID of a node: check the name")
    from aiida_friction.profile import load_profile

    load_profile(profile)
    from aiida_friction.node_dataset import from_node

    return from_node(str(source))
