"""What the friction program is asked to compute. The command line and the CalcJob share it."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Self

from aiida_friction.errors import FrictionError

JELLIUM_SCREENINGS = ("rpa", "tf", "none", "lfc-electron", "lfc-test-charge")
SELF_CONSISTENT = "self-consistent"
PSEUDO_ATOM = "pseudo-atom"
#: The phase whose ions stay on their lattice sites.
CRYSTAL = "crystal"
CALIBRATED = "calibrated"
PSEUDO_ATOM_SCREENINGS = (PSEUDO_ATOM, CALIBRATED)
SCREENINGS = (*JELLIUM_SCREENINGS, SELF_CONSISTENT, *PSEUDO_ATOM_SCREENINGS)
PAW_FORMULAS = ("all-channels", "paper")
ESTIMATORS = ("gaussian", "plateau", "paper")

MAX_TEMPERATURES = 1000
MAX_TE_EV = 1e4
MAX_TIME_FS = 1000.0


class _UnnamedTuple(tuple[str, ...]):
    """A default that can be told from the same value given by the user."""


class _UnnamedText(str):
    """A default name that can be told from the same name given by the user."""


def _is_named(value: object) -> bool:
    return not isinstance(value, _UnnamedTuple | _UnnamedText)


def _flag(name: str, default: Any = None, *, unit: str = "", kind: type = float, many: bool = False) -> Any:
    return field(default=default, metadata={"flag": name, "unit": unit, "kind": kind, "many": many})


@dataclass(frozen=True, kw_only=True)
class _Options:
    """Checked dataclass fields that stand for the flags of a command."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if (value is None and spec.default is None) or not _is_named(value):
                continue
            if spec.metadata["many"]:
                items = [value] if isinstance(value, str | Real) else list(value or ())
                if not items:
                    raise FrictionError(f"`{spec.name}` is empty: give at least one value or leave it out")
                value = tuple(dict.fromkeys(_checked(spec.name, item, spec.metadata["kind"]) for item in items))
            else:
                value = _checked(spec.name, value, spec.metadata["kind"])
            object.__setattr__(self, spec.name, value)
        self._check()

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Build the settings from a dictionary, refusing unknown keys."""
        names = [spec.name for spec in fields(cls)]
        for key in values:
            require_choice("setting", key, names)
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as JSON values."""
        values = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        values |= {name: str(value) for name, value in values.items() if isinstance(value, str)}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    def to_arguments(self) -> list[str]:
        """Return the arguments of the command that give these settings."""
        arguments = []
        for spec in fields(self):
            value = getattr(self, spec.name)
            if value == spec.default and _is_named(value) == _is_named(spec.default):
                continue
            arguments.append(spec.metadata["flag"])
            if isinstance(value, Mapping):
                arguments.append(",".join(f"{name}={mass}" for name, mass in value.items()))
            elif value is not True:
                items = value if spec.metadata["many"] else [value]
                arguments.append(",".join(f"{item}{spec.metadata['unit']}" for item in items))
        return arguments

    def _check(self) -> None:
        """Refuse values that are out of range or contradict each other."""


@dataclass(frozen=True, kw_only=True)
class Settings(_Options):
    """The options of `aiida-friction compute`."""

    screening: tuple[str, ...] = _flag("--screening", _UnnamedTuple(("rpa",)), kind=str, many=True)
    te_eV: tuple[float, ...] | None = _flag("--te", unit="eV", many=True)
    atoms: tuple[int, ...] | None = _flag("--atoms", kind=int, many=True)
    bands: int | None = _flag("--bands", kind=int)
    masses_amu: Mapping[str, float] | None = _flag("--masses", kind=dict)
    t_star_fs: float | None = _flag("--t-star", unit="fs")
    damping_fs: float | None = _flag("--damping", unit="fs")
    estimator: str | None = _flag("--estimator", kind=str)
    broadening_eV: float | None = _flag("--broadening", unit="eV")
    t_max_fs: float = _flag("--t-max", 12.0, unit="fs")
    time_step_fs: float | None = _flag("--time-step", unit="fs")
    paw_formula: str = _flag("--paw-formula", _UnnamedText(PAW_FORMULAS[0]), kind=str)
    tensor: bool = _flag("--tensor", False, kind=bool)
    tensor_times_fs: tuple[float, ...] | None = _flag("--tensor-times", unit="fs", many=True)
    sum_rules: bool = _flag("--sum-rules", False, kind=bool)
    rescale: bool = _flag("--rescale", False, kind=bool)
    diagnostics: bool = _flag("--diagnostics", False, kind=bool)
    conductivity: bool = _flag("--conductivity", False, kind=bool)
    tolerance: float = _flag("--tolerance", 2e-3)
    max_memory_MB: float = _flag("--max-memory", 2000.0, unit="MB")

    @property
    def wants_sum_rules(self) -> bool:
        return self.sum_rules or self.rescale

    @property
    def has_default_estimator(self) -> bool:
        return self.estimator in (None, ESTIMATORS[0]) and not (self.t_star_fs or self.damping_fs)

    @property
    def names_screening(self) -> bool:
        """Whether the screening was asked for, or else is left to the pseudopotentials."""
        return _is_named(self.screening)

    @property
    def names_paw_formula(self) -> bool:
        return _is_named(self.paw_formula)

    def _check(self) -> None:
        self._check_choices()
        self._check_ranges()

    def _check_choices(self) -> None:
        for screening in self.screening:
            require_choice("screening", screening, SCREENINGS)
        require_choice("PAW formula", self.paw_formula, PAW_FORMULAS)
        if self.estimator is not None:
            require_choice("estimator", self.estimator, ESTIMATORS)
        if sum(choice is not None for choice in (self.t_star_fs, self.damping_fs, self.estimator)) > 1:
            raise FrictionError(
                "t*, the damping time and the estimator each decide how the force correlation function g(t) is "
                "integrated: give one of them at most"
            )
        if self.wants_sum_rules and self.atoms is not None:
            raise FrictionError("the sum rules need the force on every atom: leave the choice of atoms out")

    def _check_ranges(self) -> None:
        temperatures = self.te_eV or ()
        if len(temperatures) > MAX_TEMPERATURES:
            raise FrictionError(f"more than {MAX_TEMPERATURES} electron temperatures: split them over several runs")
        if any(not 1e-4 <= te <= MAX_TE_EV for te in temperatures):
            raise FrictionError(f"T_e must lie between 0.0001 and {MAX_TE_EV:g} eV: check its unit")
        times = (self.t_star_fs, self.damping_fs, self.t_max_fs, *(self.tensor_times_fs or ()))
        if any(time and time > MAX_TIME_FS for time in times):
            raise FrictionError(
                f"times must not exceed {MAX_TIME_FS:g} fs, since the force correlation function decays within a few "
                "fs: check their unit"
            )
        if self.time_step_fs and not 1 <= self.t_max_fs / self.time_step_fs <= 100_000:
            raise FrictionError("the time grid must have between 1 and 100000 steps: change the time step or t_max")
        if not 1e-5 <= self.tolerance <= 0.1:
            raise FrictionError(f"the tolerance {self.tolerance:g} is out of range: choose one from 1e-5 to 0.1")
        if self.bands is not None and self.bands < 2:
            raise FrictionError("transitions need at least two bands: raise the band count")


@dataclass(frozen=True, kw_only=True)
class DisplacementSettings(_Options):
    """The options of `aiida-friction displace`."""

    atoms: tuple[int, ...] | None = _flag("--atoms", kind=int, many=True)
    sampling_tolerance: float = _flag("--sampling-tolerance", 0.05)
    max_atoms: int | None = _flag("--max-atoms", kind=int)
    step_bohr: float = _flag("--step", 0.02, unit="bohr")

    def _check(self) -> None:
        _check_step(self.step_bohr)
        if self.max_atoms == 0:
            raise FrictionError("at least one atom must be displaced: raise `max_atoms`")


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings(_Options):
    """The options of `aiida-friction calibrate`."""

    sampling_tolerance: float = _flag("--sampling-tolerance", 0.02)
    max_patterns: int = _flag("--max-patterns", 20, kind=int)
    step_bohr: float = _flag("--step", 0.01, unit="bohr")

    def _check(self) -> None:
        _check_step(self.step_bohr, longest=0.03)
        if self.max_patterns == 0:
            raise FrictionError("a calibration needs at least one displacement pattern: raise `max_patterns`")


def _check_step(step_bohr: float, longest: float = 0.1) -> None:
    if not 0.002 <= step_bohr <= longest:
        raise FrictionError(
            "the displacement must be small enough for a linear response, yet large enough to exceed the numerical "
            f"noise: choose from 0.002 to {longest} bohr"
        )


def require_choice(what: str, value: object, choices: "list[str] | tuple[str, ...]") -> None:
    """Refuse a value that is not among the choices, suggesting the nearest."""
    if value not in choices:
        nearest = difflib.get_close_matches(str(value), choices, n=1)
        cure = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices[:20])}"
        raise FrictionError(f"unknown {what} {value!r}: {cure}")


def _checked(name: str, value: Any, kind: type) -> Any:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if kind is float and is_number and math.isfinite(value) and value > 0:
        return float(value)
    if kind is int and is_number and isinstance(value, Integral) and int(value) >= 0:
        return int(value)
    if kind is str and isinstance(value, str):
        return value.strip().lower()
    if kind is bool and isinstance(value, bool):
        return value
    if kind is dict and isinstance(value, Mapping) and value:
        return {str(key): _checked(name, item, float) for key, item in value.items()}
    wanted = {
        float: "a positive number",
        int: "a whole number, 0 or more",
        str: "a name",
        bool: "true or false",
        dict: "a mapping from species to positive numbers",
    }
    raise FrictionError(f"`{name}` cannot be {value!r}: give {wanted[kind]}")
