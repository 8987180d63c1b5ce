"""The two-temperature model, c_i dT_i/dt = G (T_e − T_i) = −c_e dT_e/dt, in SI units."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from aiida_friction.errors import FrictionError

# The ends of a table count as reached within this, since 1160 K is meant as 0.1 eV.
_SLACK = 1e-3
_POINTS = 400


@dataclass(frozen=True)
class Coefficients:
    """G and c_e at ascending T_e. Both are linear in between; outside, G is constant and c_e goes as T_e."""

    temperatures: np.ndarray
    couplings: np.ndarray
    heat_capacities: np.ndarray

    def __post_init__(self) -> None:
        if (np.diff(self.temperatures) <= 0).any():
            raise FrictionError("the table has a T_e twice: keep one row for each")
        if not all(
            (np.isfinite(row) & (row > 0)).all() for row in (self.temperatures, self.couplings, self.heat_capacities)
        ):
            raise FrictionError("the table has a T_e, G_ei or C_e that is not positive: mend or drop that row")

    def heat_capacity(self, temperature: float) -> float:
        nearest = np.clip(temperature, self.temperatures[0], self.temperatures[-1])
        return float(np.interp(temperature, self.temperatures, self.heat_capacities) * temperature / nearest)

    def covers(self, temperatures: np.ndarray) -> bool:
        return bool(
            temperatures.min() >= self.temperatures[0] * (1 - _SLACK)
            and temperatures.max() <= self.temperatures[-1] * (1 + _SLACK)
        )


@dataclass(frozen=True)
class Relaxation:
    """The temperatures against time, and whether T_e left the table."""

    times: np.ndarray
    electrons: np.ndarray
    ions: np.ndarray
    extrapolated: bool


def relax(
    table: Coefficients,
    ion_heat_capacity: float,
    te: float,
    ti: float,
    duration: float | None = None,
    extrapolate: bool = False,
) -> Relaxation:
    """Integrate from these temperatures, by default until their difference has fallen a thousandfold."""

    def rates(_: float, state: np.ndarray) -> list[float]:
        flow = float(np.interp(state[0], table.temperatures, table.couplings)) * (state[0] - state[1])
        return [-flow / table.heat_capacity(state[0]), flow / ion_heat_capacity]

    def settled(_: float, state: np.ndarray) -> float:
        return abs(state[0] - state[1]) - 1e-3 * abs(te - ti)

    settled.terminal = duration is None and te != ti  # type: ignore[attr-defined]
    # The difference decays at least at the rate G/c_i.
    end = duration or 10 * ion_heat_capacity / table.couplings.min()
    solution = solve_ivp(rates, (0, end), [te, ti], "LSODA", dense_output=True, events=settled, rtol=1e-12, atol=1e-8)
    times = np.linspace(0, solution.t[-1], _POINTS)
    electrons, ions = solution.sol(times)
    outside = not table.covers(electrons)
    if outside and not extrapolate:
        raise FrictionError(
            f"T_e runs from {electrons[0]:.0f} to {electrons[-1]:.0f} K, but the table covers "
            f"{table.temperatures[0]:.0f} "
            f"to {table.temperatures[-1]:.0f} K: add points to the sweep, or allow it with --extrapolate"
        )
    return Relaxation(times, electrons, ions, outside)
