"""Three properties of every crystal of the atlas at room temperature, beside their published values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import constants

from aiida_friction.results import atlas
from validation import published
from validation.values import Value, resistivity, with_error

Row = dict[str, Any]


class Pair(NamedTuple):
    material: str
    ours: Value
    theirs: published.Reference

    @property
    def deviation(self) -> float:
        return self.ours.mean / self.theirs.value - 1


@cache
def cold_rows() -> dict[str, Row]:
    """Return the row at T_e = T_i = 300 K of each crystal."""
    return {entry.element: entry.dataset().curve()[0] for entry in atlas.entries() if entry.phase == "solid"}


@dataclass(frozen=True)
class Property:
    title: str
    unit: str
    #: The key of a result without which the property is unknown.
    key: str
    of_row: Callable[[Row], Value]
    references: Mapping[str, published.Reference]

    def pair(self, material: str) -> Pair | None:
        row = cold_rows()[material]
        has_both = material in self.references and self.key in row
        return Pair(material, self.of_row(row), self.references[material]) if has_both else None

    def pairs(self) -> list[Pair]:
        return list(filter(None, map(self.pair, cold_rows())))

    def ranked(self) -> list[Pair]:
        """Return the pairs by the factor between their two values, the worst first. A bound is no value."""
        compared = [pair for pair in self.pairs() if pair.theirs.method != published.LOWER_BOUND]
        return sorted(compared, key=lambda pair: -abs(np.log1p(pair.deviation)))

    def median_deviation(self) -> float:
        return float(np.median([pair.deviation for pair in self.ranked()]))

    def median_absolute_deviation(self) -> float:
        return float(np.median([abs(pair.deviation) for pair in self.ranked()]))


def sommerfeld_coefficient(row: Row) -> Value:
    """Return γ = (π²/3) k_B² g(E_F) (1 + λ) in mJ mol⁻¹ K⁻², which is what C_e/T is measured as at a few kelvin."""
    per_state = np.pi**2 / 3 * constants.k**2 / constants.e * constants.N_A * 1e3
    coefficient = per_state * row["density_of_states_per_eV"] * (1 + row["lambda"])
    of_states = row["electron_heat_capacity_error_J_per_m3K"] / row["electron_heat_capacity_J_per_m3K"]
    return Value(coefficient, coefficient * float(np.hypot(of_states, row["lambda_error"] / (1 + row["lambda"]))))


def _second_moment(row: Row) -> Value:
    return with_error(row, "lambda_omega2{}_meV2")


PROPERTIES = (
    Property("λ⟨ω²⟩", "meV²", "lambda_omega2_meV2", _second_moment, published.SECOND_MOMENTS_MEV2),
    Property(
        "Sommerfeld coefficient", "mJ mol⁻¹ K⁻²", "lambda", sommerfeld_coefficient, published.SOMMERFELD_MJ_PER_MOL_K2
    ),
    Property("Resistivity", "µΩ cm", "resistivity_ohm_m", resistivity, published.RESISTIVITIES_MICROOHM_CM),
)
