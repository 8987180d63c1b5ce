"""Gives each atom of a frame its element and mass, from the file's labels and masses and the user's types."""

from collections.abc import Sequence

import numpy as np
from ase.data import atomic_numbers

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.formats.frame import Frame
from aiida_friction.io.materials.species import (
    ISOTOPES,
    could_weigh,
    element_and_mass,
    element_of_weight,
    name_in_label,
    symbol_of_name,
)
from aiida_friction.io.text import excerpt

# What LAMMPS writes in a column of elements that were never set.
_UNSET_ELEMENT = "C"
_NAME_THEM = "name them in order, as in --types Al,Cu"


class AtomNamer:
    """Names the atoms of one file, and keeps a warning for each name that rests on an assumption.

    `types` are the elements of the types 1, 2, ...
    With `weights_tell_elements`, an atom that nothing names is of the element whose standard atomic weight it has.
    """

    def __init__(
        self, origin: object, types: Sequence[str] | None, is_dump: bool, weights_tell_elements: bool = False
    ) -> None:
        self._origin, self._is_dump, self._weights_tell_elements = origin, is_dump, weights_tell_elements
        self._kinds = [str(name).strip().capitalize() for name in types or ()]
        self._types = [symbol_of_name(name) or name_in_label(name) or name for name in self._kinds]
        for name in self._types:
            element_and_mass(name)
        self._known: dict[tuple[str | None, int | None, float, bool], tuple[int, float]] = {}
        self.warnings: dict[str, str] = {}

    @property
    def doubts(self) -> dict[str, str]:
        """The name of `warnings` in release 0.3.0."""
        return self.warnings

    def numbers_and_masses(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """Return the atomic number and the mass in amu of each atom."""
        count = len(frame.atoms)
        maybe_unset = self._is_dump and set(frame.labels or ()) == {_UNSET_ELEMENT}
        unstated = [None] * count
        stated = zip(frame.labels or unstated, frame.types or unstated, frame.masses_amu or [0] * count, strict=True)
        kinds = []
        for label, number, mass in stated:
            key = (label, number, mass, maybe_unset)
            if key not in self._known:
                self._known[key] = self._kind(*key)
            kinds.append(self._known[key])
        numbers, masses = np.reshape(kinds, (count, 2)).T
        return numbers.astype(int), masses

    def kinds_of_types(self, frame: Frame) -> list[str] | None:
        """Return the kind of each atom if the user's types have several of one element, as in Fe1,Fe2."""
        if len(set(self._kinds)) == len(set(self._types)) or not frame.types:
            return None
        is_named = min(frame.types) >= 1 and max(frame.types) <= len(self._kinds)
        return [self._kinds[number - 1] for number in frame.types] if is_named else None

    def _kind(self, label: str | None, number: int | None, mass: float, maybe_unset: bool) -> tuple[int, float]:
        if maybe_unset and not self._types:
            self._check_unset_elements(mass)
        stated = None if label is None or (maybe_unset and self._types) else name_in_label(label)
        given = self._given(number, stated)
        name = given or stated
        if name is None and self._weights_tell_elements and (name := element_of_weight(mass)):
            self.warnings[f"type {number}"] = (
                f"{self._origin} names no element for type {number}, which is taken to be {name} from its mass: "
                f"if it is another, {_NAME_THEM}"
            )
        if name is None and label is not None and not maybe_unset:
            cure = _NAME_THEM if number is not None else "write the element's symbol, or D or T"
            raise FrictionError(f"the label {excerpt(label)} in {self._origin} is not an element: {cure}")
        if name is None:
            raise FrictionError(f"{self._origin} has atom types but no elements: {_NAME_THEM}")
        element, standard = element_and_mass(name)
        if mass <= 0 or could_weigh(name, mass):
            return atomic_numbers[element], mass if mass > 0 else standard
        if not stated and (other := element_of_weight(mass)) not in (None, element):
            raise FrictionError(
                f"--types assigns {name} to atoms that have the mass of {other} in {self._origin}: check its order"
            )
        self.warnings[name] = (
            f"{self._origin} gives {name} a mass of {mass:g} amu, which is not that of {name} or its isotopes, so "
            f"{standard:.6g} is used: the friction is inversely proportional to the mass, so write the true mass if "
            "it is another"
        )
        return atomic_numbers[element], standard

    def _check_unset_elements(self, mass: float) -> None:
        unset = f"all elements in {self._origin} are C, as LAMMPS writes where none were set"
        if mass > 0 and not could_weigh(_UNSET_ELEMENT, mass):
            raise FrictionError(f"{unset}, but a mass is {mass:g} amu: {_NAME_THEM}")
        if not mass > 0:
            self.warnings[_UNSET_ELEMENT] = f"{unset}: unless this is carbon, {_NAME_THEM}"

    def _given(self, number: int | None, stated: str | None) -> str | None:
        """Return what the user's types call an atom. Where the file names its element, they can add the isotope."""
        if not self._types:
            return None
        by_number = self._types[number - 1] if number is not None and 0 < number <= len(self._types) else None
        if stated is None:
            if by_number is None and number is None and len(self._types) == 1:
                return self._types[0]
            if by_number is None and number is not None:
                raise FrictionError(
                    f"{self._origin} has atoms of type {number}, and --types names types 1 to {len(self._types)}: "
                    "give an element for each"
                )
            return by_number
        element = element_and_mass(stated)[0]
        fitting = {name for name in self._types if element_and_mass(name)[0] == element}
        if not fitting:
            raise FrictionError(
                f"{self._origin} has atoms of {stated}, which --types does not list: leave --types out, or correct "
                "the file"
            )
        if stated in ISOTOPES:
            return stated
        if by_number in fitting:
            return by_number
        return fitting.pop() if len(fitting) == 1 else stated
