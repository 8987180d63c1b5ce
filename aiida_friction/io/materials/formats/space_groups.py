"""The symmetry operations that the name of a space group stands for, from the tables of gemmi and spglib."""

import functools
import re

import gemmi
import spglib

# The settings that spglib numbers from 1.
_HALL_NUMBERS = range(1, 531)
# How databases write the origin choice or the axes after a symbol. ICSD has S for origin 1 and Z for origin 2.
_SUFFIX = re.compile(
    r"(?:\s*:\s*|\s+)(?:O?([12])|([SZ])|([HR])R?)\s*$|\s*\(?\s*origin\s*(?:choice)?\s*([12])\s*\)?\s*$", re.I
)
_ORIGIN_OF_LETTER = {"S": "1", "Z": "2"}


def settings_of_symbol(symbol: str) -> list[gemmi.SpaceGroup]:
    """Return the settings that a Hermann-Mauguin symbol can mean: several if it leaves the origin or the axes open."""
    symbol = re.sub(r"\(\s*(No\.?|#)\s*\d+\s*\)", "", symbol, flags=re.I).strip()
    # A last 1 or 2 may belong to the symbol, as in P 3 m 1, so the whole text is tried first.
    if ":" not in symbol and not re.search(r"\s[HR]$", symbol) and (group := _named(symbol)):
        return _with_any_origin(group)
    suffix = _SUFFIX.search(symbol)
    if suffix is None or (group := _named(symbol[: suffix.start()])) is None:
        return []
    choice = next(filter(None, suffix.groups())).upper()
    return with_choice(_with_any_origin(group), _ORIGIN_OF_LETTER.get(choice, choice))


def settings_of_number(number: int) -> list[gemmi.SpaceGroup]:
    """Return the standard settings of the group with this number in the International Tables."""
    return _with_any_origin(gemmi.find_spacegroup_by_number(number)) if 1 <= number <= 230 else []


def with_choice(settings: list[gemmi.SpaceGroup], choice: str) -> list[gemmi.SpaceGroup]:
    """Keep the setting with this origin (1 or 2) or these axes (H or R), if the group has such a choice."""
    return [setting for setting in settings if setting.ext == choice] or settings


def _with_any_origin(group: gemmi.SpaceGroup) -> list[gemmi.SpaceGroup]:
    return [setting for setting in gemmi.spacegroup_table() if setting.hm == group.hm]


def _named(symbol: str) -> gemmi.SpaceGroup | None:
    if not symbol.strip():
        return None
    return gemmi.find_spacegroup_by_name(symbol) or _full_symbols().get(_squeezed(symbol))


@functools.cache
def _full_symbols() -> dict[str, gemmi.SpaceGroup]:
    """Return the groups by their full symbols, such as F 4/m -3 2/m, which gemmi does not know."""
    groups: dict[str, gemmi.SpaceGroup] = {}
    for hall_number in _HALL_NUMBERS:
        entry = spglib.get_spacegroup_type(hall_number)
        if entry and (group := gemmi.find_spacegroup_by_ops(gemmi.symops_from_hall(entry.hall_symbol))):
            groups.setdefault(_squeezed(entry.international_full), group)
    return groups


def _squeezed(symbol: str) -> str:
    return re.sub(r"[\s_]", "", symbol).lower()
