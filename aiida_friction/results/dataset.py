"""Results from a result file, a table or a node, in the one shape that exports, pictures and the relaxation read."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.results import FrictionReport, Record, uses_paw_formula
from aiida_friction.io.tabular.columns import CONDUCTIVITY, CONDUCTIVITY_ERROR, COUPLING, HEAT_CAPACITY
from aiida_friction.io.tabular.tables import read_conductivities, read_heat_capacities
from aiida_friction.physics.two_temperature import CoefficientGrid, Coefficients, Relaxation, relax
from aiida_friction.results.ion_heat_capacity import IonHeatCapacity, constant_heat_capacity, ion_heat_capacity
from aiida_friction.results.joining import joined_rows
from aiida_friction.settings import CRYSTAL

#: The best screening comes first.
SCREENING_ORDER = (
    *("calibrated", "self-consistent", "pseudo-atom"),
    *("lfc-electron", "rpa", "lfc-test-charge", "tf", "none"),
)
_STATE = {"ti_eV": "--ti", "density_g_per_cm3": "--density"}
_SUPPLIED_BY = {HEAT_CAPACITY: "--heat-capacity FILE", "ion_density_per_m3": "--ion-density (or --element)"}
_OPTIONS_FOR = {
    HEAT_CAPACITY: "--heat-capacity FILE",
    CONDUCTIVITY: "--conductivity",
    "density_g_per_cm3": "--element, or both --density and --ion-density",
    "ion_density_per_m3": "--element or --ion-density",
}


@dataclass(frozen=True)
class Snapshot:
    """One result of the friction program, with its system."""

    system: Record
    result: Record


@dataclass(frozen=True)
class Dataset:
    """`points` are rows with the names of a result; `snapshots[i]` are those behind row i, where they are known.

    `supplied` says where each quantity that is not the source's own has come from.
    """

    label: str
    points: list[dict[str, Any]]
    snapshots: list[list[Snapshot]]
    dynamics: dict[str, np.ndarray] = field(default_factory=dict)
    convergence: dict[str, Any] | None = None
    failures: list[str] = field(default_factory=list)
    supplied: dict[str, str] = field(default_factory=dict)
    #: The lattice of a solid, where it is known.
    lattice: str | None = None

    @property
    def warnings(self) -> list[str]:
        texts = (text for point in self.points for text in _warnings_of(point))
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

    def curves_by_ti(self) -> list["Dataset"]:
        """Return a `one_curve` for each T_i, coldest first. All have one density and one screening."""
        values = [point.get("ti_eV") for point in self.points]
        if all(_same(value, values[0]) for value in values):
            return [self.one_curve()]
        if None in values:
            raise FrictionError(f"only some rows of {self.label} have a T_i: fill in ti_eV, or choose one with --ti")
        if len({point.get("element") for point in self.points}) > 1:
            raise FrictionError(f"{self.label} has several materials: give a table of one material")
        self._require_one({"density_g_per_cm3": "--density"})
        self.best()._require_one({"screening": "--screening"})
        (screening,) = self.best().screenings
        groups: list[list[int]] = []
        for index in sorted(range(len(values)), key=lambda index: self.points[index]["ti_eV"]):
            if not (groups and _same(values[index], values[groups[-1][0]])):
                groups.append([])
            groups[-1].append(index)
        curves = [self._rows(group).one_curve() for group in groups]
        for curve in curves:
            if curve.screenings != [screening]:
                raise FrictionError(
                    f"{self.label} lacks the screening {screening} at T_i = {curve.points[0]['ti_eV']:.4g} eV: "
                    "choose another with --screening, or one T_i with --ti"
                )
        return curves

    def all_curves(self) -> "Dataset":
        """Keep the rows of `curves_by_ti`."""
        return self._of_curves(self.curves_by_ti())

    def select(self, **wanted: Any) -> "Dataset":
        """Keep the rows with these values, to 0.1 %; None keeps all."""
        wanted = {name: value for name, value in wanted.items() if value is not None}
        kept = [
            index
            for index, point in enumerate(self.points)
            if all(_same(point.get(name), value) for name, value in wanted.items())
        ]
        if not kept:
            raise FrictionError(
                f"no result of {self.label} has {wanted}: choose among the values that it has, which `aiida-friction "
                "export` writes to a CSV file"
            )
        return self._rows(kept)

    def up_to(self, te_eV: float) -> "Dataset":
        """Keep the rows that an interpolation up to this T_e reads."""
        hotter = [point["te_eV"] for point in self.points if point["te_eV"] >= te_eV]
        highest = min(hotter, default=te_eV)
        return self._rows([index for index, point in enumerate(self.points) if point["te_eV"] <= highest])

    def curve(self) -> list[dict[str, Any]]:
        """Return the rows of `one_curve` by T_e."""
        points = sorted(self.one_curve().points, key=lambda point: point["te_eV"])
        if len({point["te_eV"] for point in points}) < len(points):
            raise FrictionError(f"{self.label} has several results at one T_e: give the node of one, or a sweep")
        return points

    def only_point(self) -> dict[str, Any]:
        """Return the only row of the best screening."""
        self._require_one({"te_eV": "--te"})
        return self.curve()[0]

    def single(self) -> tuple[dict[str, Any], list[Snapshot]]:
        """Return the only row of the best screening, and its snapshots."""
        point, snapshots = self.only_point(), self.best().snapshots[0]
        if point.get("phase") == CRYSTAL:
            raise FrictionError(
                f"{self.label} is a perfect crystal, which has no snapshots: compute the material with --phase solid "
                "to get some"
            )
        if not snapshots:
            raise FrictionError(f"{self.label} is a table, which holds no snapshots: give a result file or a node")
        return point, snapshots

    def column(self, name: str) -> np.ndarray:
        """Return one quantity along `curve`."""
        values = [point.get(name) for point in self.curve()]
        if None in values:
            where = "" if set(values) == {None} else " at some T_e"
            cure = "compute it with this version, or add" if name == CONDUCTIVITY else "add"
            option = f", or give {_OPTIONS_FOR[name]}" if name in _OPTIONS_FOR else ""
            raise FrictionError(f"{self.label} lacks `{name}`{where}: {cure} that column{option}")
        return np.array(values, dtype=float)

    def with_ion_density(self, ions_per_m3: float) -> "Dataset":
        return replace(self, points=[point | {"ion_density_per_m3": ions_per_m3} for point in self.points])

    def with_heat_capacities(self, path: str | Path) -> "Dataset":
        """Return `all_curves` with the C_e of another table, at the T_e of both wherever both have values."""
        return self._joined(read_heat_capacities(path), HEAT_CAPACITY, path)

    def with_conductivity(self, given: float | str | Path) -> "Dataset":
        """Return `all_curves` with a constant κ_e in W/(m K), or with that of a table as in `with_heat_capacities`."""
        if isinstance(given, str | Path):
            return self._joined(read_conductivities(given), CONDUCTIVITY, given)
        if not (given > 0 and np.isfinite(given)):
            raise FrictionError(f"the thermal conductivity is {given}: give a positive one, in W/(m K)")
        curves = self.all_curves()
        points = [point | {CONDUCTIVITY: given, CONDUCTIVITY_ERROR: None} for point in curves.points]
        return replace(curves, points=points, supplied=self.supplied | {CONDUCTIVITY: f"a given {given:g} W/(m K)"})

    def relaxation(
        self,
        te_K: float,
        ti_K: float,
        duration_ps: float | None = None,
        ion_heat_capacity_kB: float | None = None,
        extrapolate: bool = False,
    ) -> Relaxation:
        """Integrate the two-temperature model; the ions' heat capacity is for one ion, in k_B.

        By default it is that of the material's phase. With several T_i, G and C_e follow both temperatures.
        """
        curves = self.curves_by_ti()
        points = [point for curve in curves for point in curve.curve()]
        missing = [name for name in _SUPPLIED_BY if any(point.get(name) is None for point in points)]
        if missing:
            raise FrictionError(
                f"{self.label} lacks {' and '.join(f'`{name}`' for name in missing)}: add a column, "
                f"or give {' and '.join(_SUPPLIED_BY[name] for name in missing)}"
            )
        tables = [
            Coefficients(curve.column("te_eV") * units.EV_KELVIN, curve.column(COUPLING), curve.column(HEAT_CAPACITY))
            for curve in curves
        ]
        table: Coefficients | CoefficientGrid = tables[0]
        if len(curves) > 1:
            ion_temperatures = np.array([curve.points[0]["ti_eV"] for curve in curves]) * units.EV_KELVIN
            table = CoefficientGrid(ion_temperatures, tables)
            if not all(_same(point["ion_density_per_m3"], points[0]["ion_density_per_m3"]) for point in points):
                raise FrictionError(f"the ion density of {self.label} changes with T_i: choose one T_i with --ti")
        per_ion = self.ion_heat_capacity(ion_heat_capacity_kB).at
        per_volume = units.BOLTZMANN_J_PER_K * points[0]["ion_density_per_m3"]
        given = (1 if ion_heat_capacity_kB is None else ion_heat_capacity_kB, per_volume, te_K, ti_K, duration_ps or 1)
        if not all(value > 0 and np.isfinite(value) for value in given):
            raise FrictionError(
                "the temperatures, the duration and the ions' density and heat capacity must be positive"
            )
        duration_s = duration_ps and duration_ps * 1e-12
        return relax(table, lambda ti: per_volume * per_ion(ti), te_K, ti_K, duration_s, extrapolate)

    def ion_heat_capacity(self, given_kB: float | None = None) -> IonHeatCapacity:
        """Return the given heat capacity of one ion, or else the material's."""
        if given_kB is not None:
            return constant_heat_capacity(given_kB)
        return ion_heat_capacity(min(self.points, key=lambda point: point["te_eV"]))

    def _rows(self, indices: list[int]) -> "Dataset":
        points = [self.points[index] for index in indices]
        return replace(self, points=points, snapshots=[self.snapshots[index] for index in indices])

    def _of_curves(self, curves: list["Dataset"]) -> "Dataset":
        points = [point for curve in curves for point in curve.points]
        return replace(self, points=points, snapshots=[behind for curve in curves for behind in curve.snapshots])

    def _joined(self, rows: list[dict[str, Any]], name: str, path: str | Path) -> "Dataset":
        curves = self.curves_by_ti()
        others = Dataset(str(path), rows, [[] for _ in rows]).curves_by_ti()
        joined = []
        for curve in curves:
            ti_eV = curve.points[0].get("ti_eV")
            other = next((other for other in others if _same(other.points[0].get("ti_eV"), ti_eV)), others[0])
            if len(others) > 1 and ti_eV is None:
                raise FrictionError(f"{path} has several T_i, and {self.label} states none: give a table of one T_i")
            # A table of one T_i serves every T_i of a sweep.
            state = ("density_g_per_cm3",) if len(curves) > len(others) == 1 else _STATE
            for key in ("element", *state):
                own, given = curve.points[0].get(key), other.points[0].get(key)
                if own and given and not _same(own, given):
                    raise FrictionError(
                        f"{key} is {own} in {self.label} but {given} in {path}: give tables of one state of one "
                        "material"
                    )
            joined.append(curve._joined_curve(other, name))
        return replace(self._of_curves(joined), supplied=self.supplied | {name: f"from {Path(path).name}"})

    def _joined_curve(self, other: "Dataset", name: str) -> "Dataset":
        rows = joined_rows(self.curve(), other.curve(), name)
        if not rows:
            raise FrictionError(f"{self.label} and {other.label} share no T_e: check their units, or extend one")
        warnings = list(dict.fromkeys(self.warnings + other.warnings))
        behind = {point["te_eV"]: snapshots for point, snapshots in zip(self.points, self.snapshots, strict=True)}
        points = [row | {"warnings": warnings} for row in rows]
        return replace(self, points=points, snapshots=[behind.get(row["te_eV"], []) for row in rows])

    def _require_one(self, flags: dict[str, str]) -> None:
        for name, flag in flags.items():
            values = [point.get(name) for point in self.points]
            if not all(_same(value, values[0]) for value in values):
                listed = ", ".join(
                    dict.fromkeys(f"{value:.4g}" if isinstance(value, float) else str(value) for value in values)
                )
                raise FrictionError(f"{self.label} has several values of {name} ({listed}): choose one with {flag}")


def _warnings_of(point: dict[str, Any]) -> list[str]:
    """A table in CSV holds only the flags."""
    if isinstance(point.get("warnings"), list):
        return point["warnings"]
    return [
        f"the table flags a result as {flag}: see the list of warnings in the manual"
        for flag in point.get("flags") or ()
    ]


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
    points = [
        common | result.values | {"atoms": system.get("supercell_atoms", len(system["symbols"]))}
        for result in report.results
    ]
    for point in points:
        point["paw_formula"] = report.settings["paw_formula"] if uses_paw_formula(system, point) else None
    return Dataset(label, points, [[Snapshot(report.system, result)] for result in report.results])
