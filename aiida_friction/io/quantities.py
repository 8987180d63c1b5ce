"""Quantities as people type them: `0.1eV`, `1160 K`, `2.7 g/cm3`, lists and ranges."""

import math
import re
from dataclasses import dataclass

from aiida_friction import units
from aiida_friction.errors import FrictionError
from aiida_friction.io.text import excerpt

MAX_VALUES = 10_000

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_SPELLINGS = str.maketrans({"³": "3", "Å": "A", "−": "-", "⁻": "-", "^": None, "\ufeff": None})


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity. `factors` convert to its first unit, in which values are returned."""

    name: str
    factors: dict[str, float]
    example: str

    def parse(self, text: object) -> float:
        """Return one positive value."""
        spelled = "".join(str(text).translate(_SPELLINGS).split())
        # A space between digits may be a thousands mark or a separator, so it is never dropped silently.
        match = None if re.search(r"[\d.]\s+[\d.]", str(text)) else re.fullmatch(f"({_NUMBER})(.*)", spelled)
        if not match:
            raise FrictionError(f"cannot read {excerpt(text)} as a {self.name}: write it like {self.example}")
        number, unit = match.groups()
        if not unit:
            raise FrictionError(f"the {self.name} {excerpt(text)} has no unit: write it like {self.example}")
        factor = {name.lower(): factor for name, factor in self.factors.items()}.get(unit.lower())
        if factor is None or unit.startswith("Me"):  # MeV is not meV
            known = ", ".join(self.factors)
            raise FrictionError(f"unknown unit {excerpt(unit)} in the {self.name} {excerpt(text)}: use {known}")
        value = float(number.lower().replace("d", "e")) * factor
        if not (math.isfinite(value) and value > 0):
            raise FrictionError(f"the {self.name} {excerpt(text)} must be positive and finite, like {self.example}")
        return value

    def parse_list(self, text: object) -> list[float]:
        """Return the values of a list or a comma-separated text; `FIRST:LAST:STEP` is an inclusive range."""
        if isinstance(text, list | tuple):
            return [value for item in text for value in self.parse_list(item)]
        values: list[float] = []
        for item in re.split("[,;]", str(text).rstrip(", ")):
            values += self._parse_range(item) if ":" in item else [self.parse(item)]
        return values

    def _parse_range(self, text: str) -> list[float]:
        if text.count(":") != 2:
            raise FrictionError(f"cannot read the range {excerpt(text)}: write FIRST:LAST:STEP, each with its unit")
        first, last, step = map(self.parse, text.split(":"))
        steps = (last - first) / step + 1e-9
        if not 0 <= steps < MAX_VALUES:
            raise FrictionError(f"the range {excerpt(text)} must ascend and hold at most {MAX_VALUES} values")
        return [float(f"{first + index * step:.12g}") for index in range(int(steps) + 1)]


def names(value: object) -> list[str]:
    """Return the items of a YAML list or a comma-separated text."""
    return [
        str(item).strip() for item in (value if isinstance(value, list) else str(value).replace(";", ",").split(","))
    ]


def whole_number(text: str) -> int:
    if not text.strip().isdecimal():
        raise FrictionError(f"cannot read {text!r} as a whole number: write it like 12")
    return int(text)


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise FrictionError(f"cannot read {text!r} as a number: write it like 0.001") from None


ENERGY = Dimension(
    "energy", {"eV": 1, "meV": 1e-3, "keV": 1e3, "Ry": units.RYDBERG_EV, "Ha": units.HARTREE_EV}, "0.5eV"
)
TEMPERATURE = Dimension(
    "temperature", {**ENERGY.factors, "K": 1 / units.EV_KELVIN, "kK": 1e3 / units.EV_KELVIN}, "0.1eV or 1160K"
)
TIME = Dimension("time", {"fs": 1, "as": 1e-3, "ps": 1e3, "ns": 1e6}, "1fs")
DENSITY = Dimension("density", {"g/cm3": 1, "g/cc": 1, "g/mL": 1, "gcm-3": 1, "kg/m3": 1e-3, "kgm-3": 1e-3}, "2.7g/cm3")
ION_DENSITY = Dimension(
    "number density", {"/m3": 1, "m-3": 1, "/cm3": 1e6, "cm-3": 1e6, "/A3": 1e30, "A-3": 1e30}, "6.03e28/m3"
)
CONDUCTIVITY = Dimension(
    "thermal conductivity", {"W/m/K": 1, "W/mK": 1, "W/(mK)": 1, "Wm-1K-1": 1, "W/cm/K": 100}, "320W/m/K"
)
LENGTH = Dimension("length", {"bohr": 1, "angstrom": 1 / units.BOHR_ANGSTROM, "A": 1 / units.BOHR_ANGSTROM}, "0.02bohr")
MEMORY = Dimension("memory size", {"MB": 1, "GB": 1e3, "TB": 1e6, "MiB": 1.048576, "GiB": 1073.741824}, "2GB")
_DIMENSIONS = (TEMPERATURE, TIME, DENSITY, ION_DENSITY, CONDUCTIVITY, LENGTH, MEMORY)


def is_unit(text: str) -> bool:
    """Whether a word is a unit of any quantity, or the per cent sign."""
    spelled = text.translate(_SPELLINGS).lower()
    return spelled == "%" or any(spelled == unit.lower() for kind in _DIMENSIONS for unit in kind.factors)
