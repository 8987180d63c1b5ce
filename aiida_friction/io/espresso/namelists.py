"""Fortran namelists as flat dictionaries, with keys such as `celldm(1)`."""

import contextlib
import io
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import f90nml

_START = re.compile(r"^[ \t]*+[&$](?!end\b)(\w++)", re.MULTILINE | re.IGNORECASE)
_QUOTED = r"""'[^']*+'|"[^"]*+\""""
_BODY = re.compile(rf"""((?:{_QUOTED}|![^\n]*+|[^'"!/&$])*+)(?:/|[&$]end)""", re.IGNORECASE)
# The parser fills an array up to its largest index.
_MAX_ELEMENTS = 1_000_000


def read_namelists(text: str) -> tuple[dict[str, dict[str, Any]], str]:
    """Return the namelists, with names and keys in lower case, and the text around them."""
    namelists: dict[str, dict[str, Any]] = {}
    around, position = [], 0
    # pw.x passes over any text between namelists, on which the parser would stumble.
    while start := _START.search(text, position):
        name, body = start[1][:63].lower(), _BODY.match(text, start.end())
        if body is None:
            raise ValueError(f"&{name} has an open quote or does not end with /")
        # pw.x reads the first of a name.
        namelists.setdefault(name, _keywords(name, body[1]))
        around.append(text[position : start.start()])
        position = body.end()
    return namelists, "\n".join([*around, text[position:]])


def _keywords(name: str, body: str) -> dict[str, Any]:
    bare = re.sub(rf"{_QUOTED}|![^\n]*", "", body)
    for size in re.findall(r"\([^()]*\)|\d++\s*\*", bare):
        if math.prod(int(digits[:20]) or 1 for digits in re.findall(r"\d+", size)) > _MAX_ELEMENTS:
            raise ValueError(f"&{name} has an index or a count beyond {_MAX_ELEMENTS}")
    try:
        # It prints its tables when a text cannot be scanned, and only warns of values that it drops.
        with warnings.catch_warnings(action="error"), contextlib.redirect_stdout(io.StringIO()):
            group = f90nml.reads(f"&group {body}\n/\n")["group"]
        keywords: dict[str, Any] = {}
        for key, value in group.items():
            keywords.update(_elements(key, value, group.start_index.get(key, ()), ()))
    except Exception as error:  # The parser raises anything.
        raise ValueError(f"&{name} is not a list of `keyword = value`") from error
    return keywords


def _elements(
    key: str, value: Any, starts: Sequence[int | None], indices: tuple[int, ...]
) -> Iterator[tuple[str, Any]]:
    """Yield the values that are given. The outermost list runs over the last index."""
    if isinstance(value, list):
        first = starts[-1] if starts and starts[-1] is not None else 1
        for index, item in enumerate(value, first):
            yield from _elements(key, item, starts[:-1], (index, *indices))
    elif isinstance(value, str | int | float):
        yield f"{key}({','.join(map(str, indices))})" if indices else key, value
    elif value is not None:
        raise ValueError("a value is neither a number, a logical nor a text")


def write_namelist(name: str, keywords: Mapping[str, Any]) -> str:
    """Return the text of a namelist, without the keywords that are None."""
    lines = (f"  {key} = {spelled(value)}" for key, value in keywords.items() if value is not None)
    return "\n".join([f"&{name}", *lines, "/"])


def spelled(value: Any) -> str:
    """Return a value as Fortran reads it."""
    if isinstance(value, bool):
        return ".true." if value else ".false."
    return "'{}'".format(value.replace("'", "''")) if isinstance(value, str) else str(value)
