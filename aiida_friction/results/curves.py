"""One quantity against T_e, and how far an approximation lies from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.tabular.columns import CONDUCTIVITY, COUPLING, HEAT_CAPACITY
from aiida_friction.physics.two_temperature import TABLE_MARGIN
from aiida_friction.results.dataset import Dataset

#: The lowest and the highest T_e, in K.
Span = tuple[float, float]

#: In ASCII, since they go into the input of other programs.
SYMBOLS = {COUPLING: "G", HEAT_CAPACITY: "C_e", CONDUCTIVITY: "kappa_e"}
_UNITS = {COUPLING: "W/(m^3 K)", HEAT_CAPACITY: "J/(m^3 K)", CONDUCTIVITY: "W/(m K)"}
_CURES = {
    HEAT_CAPACITY: "give --heat-capacity FILE",
    CONDUCTIVITY: "give --conductivity a table or a constant such as 320W/m/K, or compute it with this version",
}


@dataclass(frozen=True)
class Curve:
    """Positive values in SI units at two or more ascending T_e in K, and linear in between."""

    name: str
    temperatures: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, dataset: Dataset, name: str) -> "Curve":
        if name in _CURES and any(point.get(name) is None for point in dataset.curve()):
            raise FrictionError(f"{dataset.label} lacks `{name}`, which this format needs: {_CURES[name]}")
        temperatures, values = dataset.column("te_eV") * units.EV_KELVIN, dataset.column(name)
        # Published tables may start at 0 K, where C_e vanishes.
        temperatures, values = temperatures[temperatures > 0], values[temperatures > 0]
        if len(temperatures) < 2:
            raise FrictionError(
                f"this format needs a curve over the electron temperature, but {dataset.label} gives only one T_e: "
                "use a source with several, and leave --te out"
            )
        if not (values > 0).all():
            raise FrictionError(
                f"{SYMBOLS[name]} is not positive at {temperatures[values.argmin()]:.0f} K in {dataset.label}: "
                "correct or remove that row"
            )
        return cls(name, temperatures, values)

    def __call__(self, temperatures: np.ndarray) -> np.ndarray:
        return np.interp(temperatures, self.temperatures, self.values)

    @property
    def span_text(self) -> str:
        return f"T_e = {self.temperatures[0]:.0f} to {self.temperatures[-1]:.0f} K"

    def within(self, span: Span | None) -> "Curve":
        """Return the part in a range of T_e; None keeps all."""
        if span is None:
            return self
        first, last = self.temperatures[[0, -1]]
        lowest, highest = max(span[0], first), min(span[1], last)
        if span[0] < first * (1 - TABLE_MARGIN) or span[1] > last * (1 + TABLE_MARGIN) or not lowest < highest:
            raise FrictionError(
                f"cannot fit from {span[0]:.0f} to {span[1]:.0f} K: give an ascending range within {self.span_text}"
            )
        inner = self.temperatures[(self.temperatures > lowest) & (self.temperatures < highest)]
        temperatures = np.array([lowest, *inner, highest])
        return replace(self, temperatures=temperatures, values=self(temperatures))

    def samples(self, count: int) -> np.ndarray:
        """Return T_e that resolve both the cold and the hot end."""
        first, last = self.temperatures[[0, -1]]
        return np.union1d(np.linspace(first, last, count), np.geomspace(first, last, count))

    def mean(self) -> float:
        return float(np.trapezoid(self.values, self.temperatures) / np.ptp(self.temperatures))

    def error_text(self, approximation: Callable[[np.ndarray], np.ndarray | float]) -> str:
        """Return the range, and the extremes of the approximation's relative error in it."""
        temperatures = np.union1d(self.temperatures, self.samples(1000))
        errors = 100 * (approximation(temperatures) / self(temperatures) - 1)
        return f"over {self.span_text}, it is off the table by {errors.min():+z.1f} % to {errors.max():+z.1f} %"

    def mean_text(self) -> str:
        """Say that the mean stands for the curve, and how well."""
        mean = self.mean()
        constant = f"{SYMBOLS[self.name]} is a constant, its mean of {mean:.4g} {_UNITS[self.name]}"
        return f"{constant}: {self.error_text(lambda _: mean)}."
