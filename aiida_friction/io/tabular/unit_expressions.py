"""Units as the headers of published tables spell them: `10^17 W/m^3/K`, `W m⁻³ K⁻¹`, `W/(m3K)`, `1e4 K`."""

import math
import re
from typing import NamedTuple

from aiida_friction import units


class Unit(NamedTuple):
    """A size in SI units, and the powers of energy, time, length and mass. A temperature counts as an energy."""

    size: float
    powers: tuple[int, ...]


def _family(powers: tuple[int, ...], **sizes: float) -> dict[str, Unit]:
    return {name: Unit(size, powers) for name, size in sizes.items()}


_KELVIN, _EV = units.BOLTZMANN_J_PER_K, units.EV_JOULE
_UNITS = {
    **_family((1, 0, 0, 0), J=1, kJ=1e3, MJ=1e6, erg=1e-7, K=_KELVIN, kK=1e3 * _KELVIN),
    **_family((1, 0, 0, 0), eV=_EV, meV=1e-3 * _EV, keV=1e3 * _EV),
    **_family((1, 0, 0, 0), Ry=units.RYDBERG_EV * _EV, Ha=units.HARTREE_EV * _EV),
    **_family((1, -1, 0, 0), W=1, kW=1e3, MW=1e6, GW=1e9, TW=1e12, PW=1e15, EW=1e18),
    **_family((0, 1, 0, 0), s=1, ns=1e-9, ps=1e-12, fs=1e-15),
    **_family((0, 0, 1, 0), m=1, cm=1e-2, nm=1e-9, A=1e-10),
    **_family((0, 0, 0, 1), kg=1, g=1e-3),
}
# Other spellings, where the case cannot change the meaning.
_UNITS |= {other: _UNITS[name] for name in ("J", "K", "W", "eV", "cm", "kg") for other in (name.lower(), name.upper())}
_UNITS["M"] = _UNITS["m"]
_SPELLINGS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺−–ÅÅ·⋅×", "0123456789-+--AA**x", "{}$")
_FACTOR = re.compile(r"[x*]?\s*(?:(\d+\.?\d*)\s*[x*]\s*)?(?:10\s*\^\s*\(?([-+]?\d+)\)?|(\d+\.?\d*(?:[eE][-+]?\d+)?))")
_TERM = re.compile(rf"[\s*.()\[\]]*+(/?)[\s(]*+({'|'.join(sorted(_UNITS, key=len, reverse=True))})(?:\^?\(?([-+]?\d))?")


def parse_unit(text: str) -> Unit | None:
    """Return the unit, or None if the text is none. All that follows a slash divides, as in W/m3K."""
    # Origin writes a superscript as \+(3).
    text = re.sub(r"\\\+\(([-+]?\d+)\)", r"^\1", text)
    text = re.sub("(?<=10)(?=[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺])", "^", text).translate(_SPELLINGS)
    text = re.sub(r"\\(times|cdot)", "*", text).replace("**", "^").replace(" per ", "/").strip(" ()[]")
    size, position = 1.0, 0
    if factor := _FACTOR.match(text):
        multiple, exponent, number = factor.groups()
        size, position = float(multiple or 1) * float(number or f"1e{exponent}"), factor.end()
        # 104 K is what is left of 10⁴ K when its superscript is lost.
        if number and re.fullmatch(r"10\d*[1-9]\d*", number):
            return None
    powers: tuple[int, ...] = (0, 0, 0, 0)
    divides = False
    while position < len(text) and (term := _TERM.match(text, position)):
        divides = divides or bool(term[1])
        unit, power = _UNITS[term[2]], int(term[3] or 1) * (-1 if divides else 1)
        size *= unit.size**power
        powers = tuple(total + power * own for total, own in zip(powers, unit.powers, strict=True))
        position = term.end()
    is_whole = not text[position:].strip(" )") and any(powers)
    return Unit(size, powers) if is_whole and 0 < size < math.inf else None


def conversion(text: str, wanted: str) -> float | None:
    """Return how many of the wanted unit make one of the unit in the text, or None if that is of another kind."""
    given, target = parse_unit(text), parse_unit(wanted)
    if given is None or target is None or given.powers != target.powers:
        return None
    return float(f"{given.size / target.size:.14g}")
