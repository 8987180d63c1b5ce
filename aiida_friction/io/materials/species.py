"""Elements and isotopes, from the labels and masses that files give them."""

import difflib
import re

import numpy as np
from ase.data import atomic_masses, atomic_names, atomic_numbers, chemical_symbols

from aiida_friction.errors import FrictionError
from aiida_friction.io.text import excerpt
from aiida_friction.settings import require_choice

ISOTOPES = {"D": ("H", 2.01410178), "T": ("H", 3.01604928)}
_NAMES = (*chemical_symbols[1:], *ISOTOPES)
_SYMBOLS_OF_NAMES = {name.lower(): symbol for name, symbol in zip(atomic_names[1:], chemical_symbols[1:], strict=True)}
_SYMBOLS_OF_NAMES |= {"aluminum": "Al", "aluminium": "Al", "cesium": "Cs", "caesium": "Cs", "sulfur": "S"}
_SYMBOLS_OF_NAMES |= {"sulphur": "S", "wolfram": "W", "deuterium": "D", "tritium": "T"}
# The tabulated mass of an element that is not stable is that of one isotope, which a stable isobar shares.
_STABLE = np.setdiff1d(np.arange(1, 84), [43, 61])


def element_and_mass(name: str) -> tuple[str, float]:
    """Return the element and the mass in amu of a symbol; D and T are hydrogen's isotopes."""
    require_choice("element", name, _NAMES)
    return ISOTOPES.get(name) or (name, float(atomic_masses[atomic_numbers[name]]))


def symbol_of_name(text: str) -> str | None:
    """Return the element or isotope that a symbol or an English name stands for, in any case, or None."""
    # Capitals inside a longer word mark a formula: TiN is not tin.
    if len(text) > 2 and text not in (text.lower(), text.upper(), text.capitalize()):
        return None
    return _SYMBOLS_OF_NAMES.get(text.lower()) or (text.capitalize() if text.capitalize() in _NAMES else None)


def require_symbol(text: str) -> str:
    """Return the symbol of an element or isotope, or refuse the text and suggest the nearest name."""
    if symbol := symbol_of_name(text):
        return symbol
    is_name = len(text) > 3
    nearest = difflib.get_close_matches(
        text.lower() if is_name else text.capitalize(), _SYMBOLS_OF_NAMES if is_name else _NAMES, n=1
    )
    cure = f"did you mean {nearest[0]!r}?" if nearest else "write a symbol, a name or a formula, like Au, gold or TiN"
    raise FrictionError(f"unknown element {excerpt(text)}: {cure}")


def name_in_label(label: str) -> str | None:
    """Return the element or isotope in a label such as AL, Fe2, Al_pv or D, or None."""
    letters = re.split("[^A-Za-z]", label)[0].capitalize()
    return letters if letters in _NAMES else None


def could_weigh(name: str, mass_amu: float) -> bool:
    """Whether this is the mass of an isotope of the element, and not a placeholder or another element's."""
    element, standard = element_and_mass(name)
    if name in ISOTOPES:
        return abs(mass_amu - standard) < 0.1
    # Tritium is 2 amu heavier than hydrogen, and Ca-48 a fifth heavier than calcium.
    is_near = mass_amu > 0.99 and abs(mass_amu - standard) <= max(2.1, 0.25 * standard)
    return is_near and element_of_weight(mass_amu) in (None, element)


def element_of_weight(mass_amu: float) -> str | None:
    """Return the element whose standard atomic weight this is, or None."""
    matches = _STABLE[np.isclose(mass_amu, atomic_masses[_STABLE], rtol=1e-4, atol=0)]
    return chemical_symbols[matches[0]] if len(matches) else None
