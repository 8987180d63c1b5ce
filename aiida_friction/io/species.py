"""Elements and isotopes, from the labels and masses that files give them."""

import re

import numpy as np
from ase.data import atomic_masses, atomic_numbers, chemical_symbols

from aiida_friction.settings import require_choice

ISOTOPES = {"D": ("H", 2.01410178), "T": ("H", 3.01604928)}
_NAMES = (*chemical_symbols[1:], *ISOTOPES)
# The tabulated mass of an element that is not stable is that of one isotope, which a stable isobar shares.
_STABLE = np.setdiff1d(np.arange(1, 84), [43, 61])


def element_and_mass(name: str) -> tuple[str, float]:
    """Return the element and the mass in amu of a symbol; D and T are hydrogen's isotopes."""
    require_choice("element", name, _NAMES)
    return ISOTOPES.get(name) or (name, float(atomic_masses[atomic_numbers[name]]))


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
