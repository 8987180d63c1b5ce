"""What a cell is made of, such as `Al`, `gold`, `TiN`, `Ni80Fe20`, `C:1,H:2` or `D:0.5,T:0.5`."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.species import require_symbol, symbol_of_name
from aiida_friction.io.text import excerpt, warn

_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789", "%_{}")
_AMOUNT = r"(?:\d++\.?+\d*+|\.\d++)"
_TERM = rf"([A-Z][a-z]?+)({_AMOUNT})?+"
_LONGEST_TEXT = 200
# In the order in which formulas name them.
_NONMETALS = ("B", "Si", "C", "Sb", "As", "P", "N", "H", "D", "T", "Te", "Se", "S", "I", "Br", "Cl", "O", "F")

Amounts = list[tuple[str, Fraction]]


def parse_composition(text: str) -> dict[str, int]:
    """Return the smallest whole numbers of atoms that have this ratio, by element or isotope."""
    spelled = text.translate(_SUBSCRIPTS).strip()
    if len(spelled) > _LONGEST_TEXT:
        raise _unreadable(text)
    amounts: dict[str, Fraction] = {}
    for name, share in _listed(spelled) if re.search("[,;:=]", spelled) else _formula(spelled):
        if share <= 0:
            raise _unreadable(text)
        amounts[name] = amounts.get(name, 0) + share
    denominator = math.lcm(*(share.denominator for share in amounts.values()))
    divisor = math.gcd(*(int(share * denominator) for share in amounts.values()))
    return {name: int(share * denominator) // divisor for name, share in sorted(amounts.items())}


def spelled_composition(text: str) -> str:
    """Return the one spelling of a composition, so that equal ones are found equal."""
    counts = parse_composition(text)
    if len(counts) == 1 and _is_two_symbols(text):
        warn(f"{text} is taken to be the element {text.capitalize()}: write {text[0]}:1,{text[1]}:1 for the compound")
    return next(iter(counts)) if len(counts) == 1 else ",".join(f"{name}:{count}" for name, count in counts.items())


def formula_of(counts: Mapping[str, int]) -> str:
    """Return a formula such as Ni26Fe6 or TiN: the metals by their amounts, and then the other elements."""

    def place(name: str) -> tuple[int, int, str]:
        return _NONMETALS.index(name) if name in _NONMETALS else -1, -counts[name], name

    return "".join(f"{name}{counts[name] if counts[name] > 1 else ''}" for name in sorted(counts, key=place))


def apportioned(counts: Mapping[str, int], atoms: int) -> dict[str, int]:
    """Return the whole numbers that add up to `atoms` and are nearest to this ratio, by the largest remainders."""
    exact = {name: Fraction(count * atoms, sum(counts.values())) for name, count in counts.items()}
    rounded = {name: math.floor(amount) for name, amount in exact.items()}
    # Where remainders tie, the rarer element gains more from an atom.
    by_remainder = sorted(exact, key=lambda name: (rounded[name] - exact[name], exact[name]))
    for name in by_remainder[: atoms - sum(rounded.values())]:
        rounded[name] += 1
    return rounded


def composition_error(counts: Mapping[str, int], atoms: int) -> float:
    """Return the largest relative error in an element's share that a cell of so many atoms has."""
    total = sum(counts.values())
    return max(abs(count * total / (counts[name] * atoms) - 1) for name, count in apportioned(counts, atoms).items())


def _is_two_symbols(word: str) -> bool:
    return len(word) == 2 and word.isupper() and all(map(symbol_of_name, word))


def _unreadable(text: str) -> FrictionError:
    return FrictionError(
        f"cannot read the composition {excerpt(text)}: "
        "write a formula like Ni80Fe20, or each element once as in C:1,H:2"
    )


def _listed(text: str) -> Amounts:
    amounts = []
    for item in re.split("[,;]", text):
        name, separator, amount = (part.strip() for part in item.replace("=", ":").partition(":"))
        try:
            # An exponent could ask for a number of any size.
            if separator and re.search(r"[eE][-+]?\d{3}", amount):
                raise ValueError(amount)
            share = Fraction(amount) if separator else Fraction(1)
        except (ValueError, ZeroDivisionError):
            raise _unreadable(text) from None
        amounts += [(require_symbol(name), share)] if separator or name.isalpha() else _formula(name)
    if len(dict(amounts)) < len(amounts):
        raise _unreadable(text)
    return amounts


def _formula(text: str) -> Amounts:
    if symbol := symbol_of_name(text):
        return [(symbol, Fraction(1))]
    if re.search(r"-\s*\.?\d", text):
        raise FrictionError(
            f"{excerpt(text)} looks like a composition by weight or an isotope: give atomic fractions, like Ti86Al14"
        )
    # Where a number follows each symbol, their case does not matter: ni80fe20.
    counted = re.findall(rf"([A-Za-z]++)\s*+({_AMOUNT})", text)
    is_counted = len(counted) > 1 and re.fullmatch(rf"(?:[A-Za-z]++\s*+{_AMOUNT}\s*+)++", text)
    # In Li2CO3 the capitals are two elements, but FE shows that NI80FE20 has symbols in capitals.
    is_in_capitals = any(len(word) == 2 and word.isupper() and not _is_two_symbols(word) for word, _ in counted)
    has_symbols = all(len(word) <= 2 and symbol_of_name(word) for word, _ in counted)
    has_symbols &= is_in_capitals or not any(_is_two_symbols(word) for word, _ in counted)
    if is_counted and has_symbols:
        return [(require_symbol(word), Fraction(amount)) for word, amount in counted]
    joined = re.sub(r"[\s-]", "", text)
    while group := re.search(rf"\(((?:{_TERM})++)\)({_AMOUNT})?", joined):
        terms = (
            f"{name}{float(amount or 1) * float(group[4] or 1):.9f}" for name, amount in re.findall(_TERM, group[1])
        )
        joined = joined[: group.start()] + "".join(terms) + joined[group.end() :]
    if not re.fullmatch(f"(?:{_TERM})++", joined):
        if text.isalpha() or not text:
            require_symbol(text)
        raise _unreadable(text)
    return [(require_symbol(name), Fraction(amount or 1)) for name, amount in re.findall(_TERM, joined)]
