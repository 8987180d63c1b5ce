"""The cards of a pw.x input. What cannot be read raises a ValueError that says why."""

import ast
import contextlib
import math
import operator
import re
from collections.abc import Callable, Mapping
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from aiida_friction.io.text import excerpt

_CARDS = (
    *("ATOMIC_SPECIES", "ATOMIC_POSITIONS", "K_POINTS", "ADDITIONAL_K_POINTS", "CELL_PARAMETERS", "HUBBARD"),
    *("OCCUPATIONS", "CONSTRAINTS", "ATOMIC_FORCES", "ATOMIC_VELOCITIES", "SOLVENTS", "REF_CELL_PARAMETERS"),
)
_CARD_START = re.compile(rf"^[ \t]*+({'|'.join(_CARDS)})\b", re.MULTILINE | re.IGNORECASE)
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class Card(NamedTuple):
    """The option after the card's name, in lower case and without brackets, and the words of each line."""

    option: str
    rows: list[list[str]]


class Species(NamedTuple):
    label: str
    mass_amu: float
    pseudo_name: str


def split_cards(text: str) -> dict[str, str]:
    """Return the text of each card under its name."""
    starts = list(_CARD_START.finditer(text))
    ends = [start.start() for start in starts[1:]] + [len(text)]
    cards = {start[1].upper(): text[start.start() : end].strip() for start, end in zip(starts, ends, strict=False)}
    if len(cards) < len(starts):
        raise ValueError("a card appears twice")
    return cards


def read_card(cards: Mapping[str, str], name: str, count: Any = None) -> Card:
    """Return a card without its comments. pw.x reads `count` lines of it, and passes over the rest."""
    if name not in cards:
        raise ValueError(f"the card {name} is missing")
    head, *lines = (re.split("[!#]", line)[0] for line in cards[name].split("\n"))
    rows = [words for line in lines if (words := line.replace(",", " ").split())]
    if count is not None and not (isinstance(count, int) and 0 < count <= len(rows)):
        raise ValueError(f"{name} has {len(rows)} lines, not {excerpt(count)}")
    return Card(head[len(name) :].strip(" \t(){}").lower(), rows[:count])


def read_species(system: Mapping[str, Any], cards: Mapping[str, str]) -> list[Species]:
    rows = read_card(cards, "ATOMIC_SPECIES", system.get("ntyp")).rows
    if any(len(row) < 3 for row in rows):
        raise ValueError("a line of ATOMIC_SPECIES lacks its label, mass or file")
    return [
        Species(label.strip("'\""), real(mass), PurePosixPath(file.strip("'\"")).name) for label, mass, file, *_ in rows
    ]


def reals(rows: list[list[str]], columns: int) -> np.ndarray:
    """Return the first numbers of each row."""
    if short := [row for row in rows if len(row) < columns]:
        raise ValueError(f"{excerpt(' '.join(short[0]))} is not {columns} numbers")
    return np.array([[real(word) for word in row[:columns]] for row in rows]).reshape(-1, columns)


def real(word: str) -> float:
    """Return a Fortran number, or the value of an expression such as 1/3, which pw.x allows in positions."""
    spelled = word.lower().replace("d", "e").replace("^", "**")
    value = math.nan
    with contextlib.suppress(ValueError):
        value = float(spelled)
    if math.isnan(value) and re.fullmatch(r"[-+*/().e\d]{1,100}", spelled):
        with contextlib.suppress(ValueError, SyntaxError, ArithmeticError, LookupError, TypeError):
            value = float(_evaluated(ast.parse(spelled, mode="eval").body))
    if not math.isfinite(value):
        raise ValueError(f"{excerpt(word)} is not a number")
    return value


def _evaluated(node: ast.expr) -> float:
    match node:
        case ast.Constant(int() | float() as value):
            return float(value)
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_evaluated(operand))
        case ast.BinOp(left, operation, right):
            return _OPERATORS[type(operation)](_evaluated(left), _evaluated(right))
    raise ValueError("no arithmetic")
