"""Results from a result file, a table or a node, in the one shape that exports, pictures and the relaxation read."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.results import FrictionReport, Record, read_report, uses_paw_formula
from aiida_friction.io.table_columns import COUPLING, HEAT_CAPACITY
from aiida_friction.io.tables import read_heat_capacities, read_table
from aiida_friction.physics.two_temperature import Coefficients, Relaxation, relax

#: The best screening comes first.
SCREENING_ORDER = (
    *("calibrated", "self-consistent", "pseudo-atom"),
    *("lfc-electron", "rpa", "lfc-test-charge", "tf", "none"),
)
_STATE = {"ti_eV": "--ti", "density_g_per_cm3": "--density"}
_SUPPLIED_BY = {HEAT_CAPACITY: "--heat-capacity FILE", "ion_density_per_m3": "--ion-density"}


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

    @property
    def screenings(self) -> list[str | None]:
        return list(dict.fromkeys(point.get("screening") for point in self.points))

    def best(self) -> "Dataset":
        """Keep the rows of the best screening. Where some screening has no rank, all rows are kept."""
        if not set(self.screenings) <= set(SCREENING_ORDER):
            return self
        return self.select(screening=next(name for name in SCREENING_ORDER if name in self.screenings))

    def one_curve(self) -> "Dataset":
        """Keep the rows of the best screening, which may then differ in nothing but T_e."""
        # The best screening may be known in one state alone, which is no reason to choose that state.
        self._require_one(_STATE)
        best = self.best()
        best._require_one({"screening": "--screening"})
        return best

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
        """Return the rows of `one_curve` by T_e."""
        points = sorted(self.one_curve().points, key=lambda point: point["te_eV"])
        if len({point["te_eV"] for point in points}) < len(points):
            raise FrictionError(f"{self.label} has several results at one T_e: give the node of one, or a sweep")
        return points

    def single(self) -> tuple[dict[str, Any], list[Snapshot]]:
        """Return the only row of the best screening, and its snapshots."""
        self._require_one({"te_eV": "--te"})
        point, snapshots = self.curve()[0], self.best().snapshots[0]
        if not snapshots:
            raise FrictionError(f"{self.label} is a table, which holds no snapshots: give a result file or a node")
        return point, snapshots

    def column(self, name: str) -> np.ndarray:
        """Return one quantity along `curve`."""
        values = [point.get(name) for point in self.curve()]
        if None in values:
            raise FrictionError(f"{self.label} lacks `{name}`: add that column")
        return np.array(values, dtype=float)

    def with_ion_density(self, ions_per_m3: float) -> "Dataset":
        return replace(self, points=[point | {"ion_density_per_m3": ions_per_m3} for point in self.points])

    def with_heat_capacities(self, path: str | Path) -> "Dataset":
        """Return `one_curve` with the C_e of another table, at the T_e of both wherever both have values."""
        rows = read_heat_capacities(path)
        other = Dataset(str(path), rows, [[] for _ in rows])
        first = self.curve()[0]
        for name in ("element", *_STATE):
            own, given = first.get(name), other.curve()[0].get(name)
            if own and given and not _same(own, given):
                raise FrictionError(f"{name} is {own} in {self.label} but {given} in {path}: give tables of one state")
        own_eV, other_eV = self.column("te_eV"), other.column("te_eV")
        temperatures = np.union1d(own_eV, other_eV)
        # A temperature that both have may differ by the rounding of its unit.
        temperatures = temperatures[np.append(True, np.diff(temperatures) > 1e-7 * temperatures[1:])]
        lowest, highest = max(own_eV[0], other_eV[0]), min(own_eV[-1], other_eV[-1])
        temperatures = temperatures[(temperatures >= lowest * (1 - 1e-7)) & (temperatures <= highest * (1 + 1e-7))]
        if not len(temperatures):
            raise FrictionError(f"{self.label} and {path} share no T_e: check their units, or extend one")
        couplings = np.interp(temperatures, own_eV, self.column(COUPLING))
        capacities = np.interp(temperatures, other_eV, other.column(HEAT_CAPACITY))
        state = {
            name: first.get(name) or other.curve()[0].get(name)
            for name in ("element", "screening", "ion_density_per_m3", *_STATE)
        }
        state["warnings"] = list(dict.fromkeys(self.one_curve().warnings + other.warnings))
        points = [
            state | {"te_eV": te_eV, COUPLING: coupling, HEAT_CAPACITY: capacity}
            for te_eV, coupling, capacity in np.column_stack([temperatures, couplings, capacities]).tolist()
        ]
        return replace(self, points=points, snapshots=[[] for _ in points])

    def relaxation(
        self,
        te_K: float,
        ti_K: float,
        duration_ps: float | None = None,
        ion_heat_capacity_kB: float = 1.5,
        extrapolate: bool = False,
    ) -> Relaxation:
        """Integrate the two-temperature model; the ions' heat capacity is for one ion, in k_B."""
        missing = [name for name in _SUPPLIED_BY if any(point.get(name) is None for point in self.curve())]
        if missing:
            raise FrictionError(
                f"{self.label} lacks {' and '.join(f'`{name}`' for name in missing)}: add a column, "
                f"or give {' and '.join(_SUPPLIED_BY[name] for name in missing)}"
            )
        temperatures = self.column("te_eV") * units.EV_KELVIN
        table = Coefficients(temperatures, self.column(COUPLING), self.column(HEAT_CAPACITY))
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
    common |= {"spectrum_te_eV": system["run_te_eV"], "snapshots": 1}
    points = [common | result.values | {"atoms": len(system["symbols"])} for result in report.results]
    for point in points:
        point["paw_formula"] = report.settings["paw_formula"] if uses_paw_formula(system, point) else None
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
