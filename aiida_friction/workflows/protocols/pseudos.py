"""Turns what users name as pseudopotentials into nodes and cutoffs."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from aiida import orm
from aiida.common.exceptions import ParsingError
from aiida_pseudo.data.pseudo import UpfData

from aiida_friction import pseudos
from aiida_friction.errors import FrictionError
from aiida_friction.io.upf import fortran_numbers, parse_upf, read_upf_bytes


class Choice(NamedTuple):
    """A pseudopotential, its kind, and its recommended cutoffs in Ry where known."""

    node: UpfData
    kind: str
    cutoff: float | None
    density_cutoff: float | None


def choose_pseudos(structure: orm.StructureData, given: Any, functional: str | None) -> dict[str, Choice]:
    """Return the choice for each kind. `given` is one source for all, or maps kinds or elements to sources."""
    choices = {}
    for kind in structure.kinds:
        source = given.get(kind.name, given.get(kind.symbol)) if isinstance(given, Mapping) else given
        choices[kind.name] = _choose(kind.symbol, source, functional or "PZ")
        if choices[kind.name].node.element != kind.symbol:
            raise FrictionError(
                f"{source} is for {choices[kind.name].node.element}: give a pseudopotential for {kind.symbol}"
            )
    return choices


def _choose(element: str, source: Any, functional: str) -> Choice:
    if isinstance(source, UpfData):
        return _from_node(source)
    source = source or {"Al": "gnh", "H": "coulomb", "He": "coulomb"}.get(element)
    if source is None:
        raise FrictionError(f"there is no built-in potential for {element}: give a UPF file or an aiida-pseudo family")
    name, *numbers = str(source).lower().split(":")
    if name == "gnh":
        return _from_text(pseudos.goodwin_needs_heine_upf(functional), f"Al.gnh-{functional}.upf", 16.0)
    if name == "coulomb":
        return _from_text(pseudos.coulomb_upf(element, functional), f"{element}.coulomb-{functional}.upf", 120.0)
    if name == "ashcroft":
        try:
            valence, radius = map(float, numbers)
        except ValueError:
            raise FrictionError(
                f"cannot read {source!r}: write ashcroft:VALENCE:RADIUS_IN_BOHR, like ashcroft:3:1.12"
            ) from None
        text = pseudos.ashcroft_upf(element, valence, radius, functional)
        return _from_text(text, f"{element}.ashcroft-{functional}.upf", 50.0 / radius**2)
    path = Path(source).expanduser()
    if path.is_file():
        # pw.x reads the name from its input, where only plain characters are safe.
        name = "".join(char if char.isascii() and (char.isalnum() or char in "._-") else "_" for char in path.name)
        return _from_node(_node(read_upf_bytes(path), name.removesuffix(".gz")))
    filters = {"label": str(source), "type_string": {"like": "pseudo.family%"}}
    family: Any = orm.QueryBuilder().append(orm.Group, filters=filters).first(flat=True)
    if family is None or element not in family.elements:
        raise FrictionError(f"{source} is neither a file nor an aiida-pseudo family with {element}: check the name")
    choice = _from_node(family.get_pseudo(element))
    if hasattr(family, "get_cutoff_stringencies") and family.get_cutoff_stringencies():
        return Choice(choice.node, choice.kind, *family.get_recommended_cutoffs(elements=element, unit="Ry"))
    return choice


def _node(content: bytes, filename: str) -> UpfData:
    parse_upf(filename, content)
    try:
        return UpfData.get_or_create(io.BytesIO(content), filename)
    except (ValueError, ParsingError) as error:
        raise FrictionError(f"aiida-pseudo cannot read {filename} ({error}): convert it with upfconv.x") from error


def _from_text(text: str, filename: str, cutoff: float) -> Choice:
    return Choice(_node(text.encode(), filename), "local", cutoff, None)


def _from_node(node: UpfData) -> Choice:
    pseudo = parse_upf(node.filename, node.get_content("rb"))
    header = pseudo.text.attributes("PP_HEADER")
    cutoff, density = (
        float(fortran_numbers(header.get(name) or "0")[0]) or None for name in ("wfc_cutoff", "rho_cutoff")
    )
    return Choice(node, pseudo.kind, cutoff, density)
