"""Turns what users name as pseudopotentials into nodes and cutoffs, and fills in what they leave out."""

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from aiida import orm
from aiida.common.exceptions import ParsingError
from aiida_pseudo.data.pseudo import UpfData
from aiida_pseudo.groups.family import PseudoPotentialFamily
from ase.data import atomic_numbers, chemical_symbols

from aiida_friction.errors import FrictionError
from aiida_friction.io.materials.species import ISOTOPES, could_weigh
from aiida_friction.io.pseudopotentials import model_potentials
from aiida_friction.io.pseudopotentials.sources import installed_file
from aiida_friction.io.pseudopotentials.upf import parse_upf, read_upf_bytes
from aiida_friction.io.text import warn
from aiida_friction.workflows.protocols.families import family_cutoffs, family_for, named_family
from aiida_friction.workflows.pw_inputs import parsed_pseudo

_BUILT_IN = {"Al": "gnh", "H": "coulomb", "He": "coulomb"}


class Choice(NamedTuple):
    """A pseudopotential, its kind, and its recommended cutoffs in Ry where known."""

    node: UpfData
    kind: str
    cutoff: float | None
    density_cutoff: float | None
    #: Where the cutoff leaves an error of 1 % in Γ, for the potentials for which we have measured that.
    one_per_cent_cutoff: float | None = None


def choose_pseudos(
    structure: orm.StructureData, given: Any, functional: str | None, soft: bool = False
) -> dict[str, Choice]:
    """Return the choice for each kind. `given` is one source for all, or maps kinds or elements to sources.

    Kinds without a source take the built-in potentials if all have one, and else one family, SPMS if `soft`.
    """
    symbols = {kind.name: kind.symbol for kind in structure.kinds}
    sources = _sources(structure.kinds, given)
    choices = {name: _named(symbols[name], source) for name, source in sources.items() if not _is_generated(source)}
    # pw.x refuses files of different functionals, so the others follow those that were named.
    functional = functional or next((parsed_pseudo(choice.node).functional for choice in choices.values()), None)
    unnamed = {name: symbol for name, symbol in symbols.items() if name not in sources}
    if set(unnamed.values()) <= set(_BUILT_IN):
        sources |= {name: _BUILT_IN[symbol] for name, symbol in unnamed.items()}
    else:
        family = family_for(sorted(set(unnamed.values())), functional, soft)
        choices |= {name: _from_family(family, symbol) for name, symbol in unnamed.items()}
        functional = functional or parsed_pseudo(choices[next(iter(unnamed))].node).functional
    for name in set(symbols) - set(choices):
        choices[name] = _generated(symbols[name], sources[name], "-".join((functional or "PZ").split()))
    for name, choice in choices.items():
        if choice.node.element != symbols[name]:
            raise FrictionError(
                f"{sources[name]} is for {choice.node.element}: give a pseudopotential for {symbols[name]}"
            )
    return {name: choices[name] for name in symbols}


def _sources(kinds: Sequence[orm.Kind], given: Any) -> dict[str, Any]:
    """Return the source of each kind that has one: by its name, else as D or T, else by its element."""
    if not isinstance(given, Mapping):
        return {kind.name: given for kind in kinds if _is_given(given)}
    by_key = {str(key).strip().capitalize(): source for key, source in given.items() if _is_given(source)}
    found: dict[str, Any] = {}
    matched = set()
    for kind in kinds:
        isotopes = [name for name in ISOTOPES if kind.symbol == "H" and could_weigh(name, kind.mass)]
        keys = [key for key in (kind.name.capitalize(), *isotopes, kind.symbol) if key in by_key]
        matched.update(keys)
        if keys:
            found[kind.name] = by_key[keys[0]]
    # One mapping may serve many materials, but beside a kind without a source a stray key is likely a slip.
    missing = [kind.name for kind in kinds if kind.name not in found]
    for key in sorted(set(by_key) - matched) if missing else ():
        if key not in chemical_symbols:
            raise FrictionError(
                f"{key!r} is not a species of the cell: give the pseudopotentials of {', '.join(missing)}"
            )
        warn(
            f"a pseudopotential is given for {key}, which the cell does not contain, while {missing[0]} gets the "
            "default one: check --pseudo"
        )
    return found


def _is_given(source: Any) -> bool:
    return source is not None and source != ""


def _is_generated(source: Any) -> bool:
    return isinstance(source, str | Path) and str(source).lower().split(":")[0] in ("gnh", "coulomb", "ashcroft")


def _generated(element: str, source: str, functional: str) -> Choice:
    name, *numbers = str(source).lower().split(":")
    if name == "gnh":
        return _from_text(model_potentials.goodwin_needs_heine_upf(functional), f"Al.gnh-{functional}.upf", 16.0, 8.0)
    if name == "coulomb":
        text = model_potentials.coulomb_upf(element, functional)
        return _from_text(text, f"{element}.coulomb-{functional}.upf", 120.0, 75.0 * atomic_numbers[element] ** 2)
    try:
        valence, radius = map(float, numbers)
    except ValueError:
        raise FrictionError(
            f"cannot read {source!r}: write ashcroft:VALENCE:RADIUS_IN_BOHR, like ashcroft:3:1.12"
        ) from None
    if not valence.is_integer():
        raise FrictionError(f"aiida-pseudo cannot store the valence of {source}: make it a whole number")
    text = model_potentials.ashcroft_upf(element, valence, radius, functional)
    return _from_text(text, f"{element}.ashcroft-{functional}.upf", 50.0 / radius**2)


def _named(element: str, source: Any) -> Choice:
    if isinstance(source, UpfData):
        return _from_node(source)
    if isinstance(source, PseudoPotentialFamily):
        return _from_family(source, element)
    path = Path(str(source)).expanduser()
    if not path.is_file() and path.suffix.lower() == ".upf" and path.name == str(source):
        path = installed_file(path.name) or path
    if path.is_file():
        # pw.x reads the name from its input, where only plain characters are safe.
        name = "".join(char if char.isascii() and (char.isalnum() or char in "._-") else "_" for char in path.name)
        return _from_node(_node(read_upf_bytes(path), name.removesuffix(".gz")))
    family = named_family(str(source), element)
    if family is None:
        raise FrictionError(
            f"{source} is neither a file nor an aiida-pseudo family: check the name, and ESPRESSO_PSEUDO"
        )
    return _from_family(family, element)


def _from_family(family: Any, element: str) -> Choice:
    if element not in family.elements or not isinstance(node := family.get_pseudo(element), UpfData):
        raise FrictionError(f"the family {family.label} has no UPF file for {element}: name another")
    return Choice(node, parsed_pseudo(node).kind, *family_cutoffs(family, element))


def _node(content: bytes, filename: str) -> UpfData:
    valence = parse_upf(filename, content).valence
    if not valence.is_integer():
        raise FrictionError(f"aiida-pseudo cannot store the z_valence {valence:g} of {filename}: take a whole number")
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "latin-1")
    # pw.x reads Fortran's D exponent, and aiida-pseudo does not.
    text = re.sub(r"(?<=[\d.])[dD](?=[+-]?\d+\s+Z valence)", "E", text)
    text = re.sub(r"""(z_valence\s*=\s*["']\s*[\d.]+)[dD]""", r"\1E", text)
    try:
        return UpfData.get_or_create(io.BytesIO(text.encode()), filename)
    except (ValueError, ParsingError) as error:
        # Its message goes on with the whole file.
        cause = str(error).partition(":")[0][:100]
        raise FrictionError(f"aiida-pseudo cannot read {filename} ({cause}): convert it with upfconv.x") from error


def _from_text(text: str, filename: str, cutoff: float, one_per_cent_cutoff: float | None = None) -> Choice:
    return Choice(_node(text.encode(), filename), "local", cutoff, None, one_per_cent_cutoff)


def _from_node(node: UpfData) -> Choice:
    pseudo = parsed_pseudo(node)
    return Choice(node, pseudo.kind, *pseudo.cutoffs_Ry)
