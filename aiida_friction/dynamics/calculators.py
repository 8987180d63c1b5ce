"""The ASE calculators that can move the ions, by name, and the materials for which EMT is fit."""

import importlib
from collections.abc import Collection
from typing import Any

from ase.calculators.calculator import get_calculator_class
from ase.calculators.emt import EMT
from ase.data import atomic_numbers, reference_states

from aiida_friction.dynamics.chgnet import Chgnet
from aiida_friction.dynamics.effective_medium import EffectiveMedium
from aiida_friction.dynamics.embedded_atom import EmbeddedAtom
from aiida_friction.dynamics.linear_response import LinearResponse
from aiida_friction.errors import FrictionError

LINEAR_RESPONSE, EAM, CHGNET = "linear-response", "eam", "chgnet"
OWN_CALCULATORS = {LINEAR_RESPONSE: LinearResponse, EAM: EmbeddedAtom, CHGNET: Chgnet, "emt": EffectiveMedium}
_EMT_D_METALS = {"Ni", "Cu", "Pd", "Ag", "Pt", "Au"}
# ASE also has parameters for H, C, N and O, but says that they are not for any serious use.
_EMT_METALS = {*_EMT_D_METALS, "Al"}
# EMT was fitted to the cold crystals. These bounds, in their volume and in eV, keep it to solids and liquids near them.
_EMT_VOLUMES = (0.85, 1.35)
_EMT_HOTTEST_EV = 0.3


def emt_is_fit(symbols: list[str], volume: float, ti_eV: float, pure_aluminium_too: bool = False) -> bool:
    """Whether EMT is the default for these atoms in a cell of this volume in Å³."""
    if not ((pure_aluminium_too or set(symbols) & _EMT_D_METALS) and set(symbols) <= _EMT_METALS):
        return False
    states: list[Any] = [reference_states[atomic_numbers[symbol]] for symbol in symbols]
    expansion = volume / sum(state["a"] ** 3 / 4 for state in states)
    return _EMT_VOLUMES[0] <= expansion <= _EMT_VOLUMES[1] and ti_eV <= _EMT_HOTTEST_EV


def calculator_named(name: str, symbols: Collection[str] = ()) -> Any:
    """Return the class or function of one of our or ASE's names, or of `module:name`."""
    factory = OWN_CALCULATORS.get(name.lower()) or _imported(name)
    if factory in (EMT, EffectiveMedium) and (lacking := set(symbols) - _EMT_METALS):
        raise FrictionError(
            f"the effective-medium potential EMT has no parameters for {', '.join(sorted(lacking))} that are fit for "
            f"use, only for {', '.join(sorted(_EMT_METALS))}: use --dynamics pw or chgnet, or name another calculator"
        )
    return factory


def _imported(name: str) -> Any:
    module, _, attribute = name.partition(":")
    try:
        return getattr(importlib.import_module(module), attribute) if attribute else get_calculator_class(name.lower())
    except (ImportError, AttributeError, ValueError) as error:
        raise FrictionError(
            f"cannot load the calculator {name!r} ({error}): give emt, eam, chgnet, one of ASE's names, or MODULE:NAME"
        ) from error
