"""Integrates the two-temperature model, in SI units.

    c_i dT_i/dt = G (T_e − T_i),    c_e dT_e/dt = −G (T_e − T_i)

G is the electron-ion coupling, and c_e and c_i are the heat capacities per volume of the electrons and of the ions.
This is Eq. (1) of Simoni and Daligault, except that the caller chooses c_i, for which they take the kinetic part alone.
The material is homogeneous and isolated, so there is no heat conduction and no source, and the electrons and the ions
are each in equilibrium among themselves. G and c_e are interpolated linearly in a table.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from aiida_friction.errors import FrictionError

# A temperature counts as inside the table within this relative margin, since a user who gives 1160 K means 0.1 eV.
TABLE_MARGIN = 1e-3
_POINTS = 400
_EXTRAPOLATIONS = {
    "T_e": "G was held constant and C_e was taken to be proportional to T_e",
    "T_i": "G and C_e were those of the nearest T_i",
}


@dataclass(frozen=True)
class Coefficients:
    """G and c_e at ascending T_e.

    Both are interpolated linearly. Outside the table, G is constant and c_e is proportional to T_e.
    """

    temperatures: np.ndarray
    couplings: np.ndarray
    heat_capacities: np.ndarray

    def __post_init__(self) -> None:
        if (np.diff(self.temperatures) <= 0).any():
            raise FrictionError("the table has a T_e twice: keep one row for each")
        if not all(
            (np.isfinite(row) & (row > 0)).all() for row in (self.temperatures, self.couplings, self.heat_capacities)
        ):
            raise FrictionError("the table has a T_e, G_ei or C_e that is not positive: correct or remove that row")

    def coupling(self, temperature: float) -> float:
        return float(np.interp(temperature, self.temperatures, self.couplings))

    def heat_capacity(self, temperature: float) -> float:
        nearest = np.clip(temperature, self.temperatures[0], self.temperatures[-1])
        return float(np.interp(temperature, self.temperatures, self.heat_capacities) * temperature / nearest)

    def covers(self, temperatures: np.ndarray) -> bool:
        return bool(
            temperatures.min() >= self.temperatures[0] * (1 - TABLE_MARGIN)
            and temperatures.max() <= self.temperatures[-1] * (1 + TABLE_MARGIN)
        )


@dataclass(frozen=True)
class CoefficientGrid:
    """A curve for each ascending T_i, with T_e of its own. G and c_e are linear in T_i, and constant outside."""

    ion_temperatures: np.ndarray
    curves: Sequence[Coefficients]

    def __post_init__(self) -> None:
        if not 0 < len(self.curves) == len(self.ion_temperatures):
            raise FrictionError("the table's curves and T_i differ in number: give one T_i for each curve")
        if not (np.isfinite(self.ion_temperatures).all() and (np.diff(self.ion_temperatures) > 0).all()):
            raise FrictionError("the table's T_i do not ascend: sort the curves, and keep one for each T_i")

    def coupling(self, te: float, ti: float) -> float:
        return float(np.interp(ti, self.ion_temperatures, [curve.coupling(te) for curve in self.curves]))

    def heat_capacity(self, te: float, ti: float) -> float:
        return float(np.interp(ti, self.ion_temperatures, [curve.heat_capacity(te) for curve in self.curves]))


@dataclass(frozen=True)
class Relaxation:
    """The two temperatures against time. `outside` names those that left the table: "T_e", "T_i" or both."""

    times: np.ndarray
    electrons: np.ndarray
    ions: np.ndarray
    extrapolated: bool
    outside: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        return [f"{name} left the table, where {_EXTRAPOLATIONS[name]}" for name in self.outside]


def relax(
    table: Coefficients | CoefficientGrid,
    ion_heat_capacity: float | Callable[[float], float],
    te: float,
    ti: float,
    duration: float | None = None,
    extrapolate: bool = False,
) -> Relaxation:
    """Integrate from these temperatures, by default until their difference has fallen a thousandfold.

    A table with a single curve is used at every T_i. The heat capacity of the ions is a number, or a non-decreasing
    function of T_i.
    """
    grid = table if isinstance(table, CoefficientGrid) else CoefficientGrid(np.array([ti]), [table])
    of_ions = ion_heat_capacity if callable(ion_heat_capacity) else lambda _: ion_heat_capacity

    def rates(_: float, state: np.ndarray) -> list[float]:
        flow = grid.coupling(*state) * (state[0] - state[1])
        return [-flow / grid.heat_capacity(*state), flow / of_ions(state[1])]

    def settled(_: float, state: np.ndarray) -> float:
        return abs(state[0] - state[1]) - 1e-3 * abs(te - ti)

    settled.terminal = duration is None and te != ti  # type: ignore[attr-defined]
    # The difference decays at least at the rate G/c_i.
    weakest_coupling = min(curve.couplings.min() for curve in grid.curves)
    end = duration or 10 * of_ions(max(te, ti)) / weakest_coupling
    solution = solve_ivp(rates, (0, end), [te, ti], "LSODA", dense_output=True, events=settled, rtol=1e-12, atol=1e-8)
    times = np.linspace(0, solution.t[-1], _POINTS)
    electrons, ions = solution.sol(times)
    # The solver's own steps resolve a fast initial change, which the evenly spaced times may miss.
    path = solution.sol(np.union1d(times, solution.t))
    gaps = {"T_e": _electron_gap(grid, *path), "T_i": _ion_gap(grid, ions)}
    outside = tuple(name for name, gap in gaps.items() if gap)
    if outside and not extrapolate:
        causes = "; ".join(filter(None, gaps.values()))
        choice = "take one T_i for all times with --ti, " if "T_i" in outside else ""
        raise FrictionError(f"{causes}: add temperatures to the sweep, {choice}or allow it with --extrapolate")
    return Relaxation(times, electrons, ions, bool(outside), outside)


def _electron_gap(grid: CoefficientGrid, electrons: np.ndarray, ions: np.ndarray) -> str | None:
    """Describe the first curve that is needed at a T_e beyond its ends."""
    # A curve is needed while T_i is between those of its neighbours.
    neighbours = [-np.inf, *grid.ion_temperatures, np.inf]
    for index, curve in enumerate(grid.curves):
        below, own, above = neighbours[index : index + 3]
        needed = electrons[(ions > below * (1 + TABLE_MARGIN)) & (ions < above * (1 - TABLE_MARGIN))]
        if len(needed) and not curve.covers(needed):
            span = f"{curve.temperatures[0]:.0f} to {curve.temperatures[-1]:.0f} K"
            run = f"T_e runs from {needed[0]:.0f} to {needed[-1]:.0f} K"
            if len(grid.curves) == 1:
                return f"{run}, but the table covers {span}"
            return f"{run} while the curve of T_i = {own:.0f} K is needed, but that covers {span}"
    return None


def _ion_gap(grid: CoefficientGrid, ions: np.ndarray) -> str | None:
    lowest, highest = grid.ion_temperatures[[0, -1]]
    if len(grid.curves) == 1 or (
        ions.min() >= lowest * (1 - TABLE_MARGIN) and ions.max() <= highest * (1 + TABLE_MARGIN)
    ):
        return None
    return f"T_i runs from {ions[0]:.0f} to {ions[-1]:.0f} K, but the table covers {lowest:.0f} to {highest:.0f} K"
