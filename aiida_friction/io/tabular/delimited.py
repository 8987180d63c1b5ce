"""The rows of a table in text: CSV as any spreadsheet saves it, or columns as papers publish them."""

import csv
import itertools
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from aiida_friction.errors import FrictionError
from aiida_friction.io.tabular.columns import CONDUCTIVITY, FORMULA, TEXT_COLUMNS, Column, columns_of, quantity_and_unit
from aiida_friction.io.text import excerpt, warn

_SEPARATORS = ",;\t|"
_COMMENT_MARKS = "#%!"
# A spreadsheet's error, such as #DIV/0!, starts no comment.
_COMMENT = re.compile(rf'[ \t"]*+(?!#(DIV/0|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!))[{_COMMENT_MARKS}]')
_OPEN_QUOTE = re.compile(rf'(^|[{_SEPARATORS}])"[^"]*+$')
_HEADER_SEARCH_LINES = 2000
_BRACKETED = r"\((?:[^()]|\([^()]*+\))*+\)|\[[^\[\]]*+\]"
# Between spaces, a heading is a word with the brackets that follow it.
_SPACED_HEADING = re.compile(rf"(?:{_BRACKETED}|[^\s(\[])++(?:\s*+(?:{_BRACKETED}))*+")
_KAPPA = r"(?:kappa|κ|k)[\W_]{0,2}"
_TOTAL_CONDUCTIVITY = re.compile(rf"^{_KAPPA}(?:el?[\W_]?)?tot(?:al)?\}}?(?![a-z_])", re.IGNORECASE)
_LATTICE_CONDUCTIVITY = re.compile(rf"{_KAPPA}(?:ph|phonon|l|lat|latt|lattice|i|ion)(?![a-z_])", re.IGNORECASE)


class TextTable(NamedTuple):
    """`rows` are under the place that a message names them by; `comments` are all other lines but the header.

    `factors` are those by which the units in the header have multiplied each column.
    """

    rows: dict[str, dict[str, Any]]
    comments: list[str]
    factors: dict[str, float]


class _Header(NamedTuple):
    columns: list[Column | None]
    headings: list[str]
    separator: str
    lines: range


def read_delimited(text: str, needed: str, origin: object) -> TextTable | None:
    """Return the table below the first header that has the needed column, or None."""
    lines = text.split("\n")
    headers = (_header_at(lines, index, needed, origin) for index in range(min(len(lines), _HEADER_SEARCH_LINES)))
    header = next(filter(None, headers), None)
    if header is None:
        return None
    table = TextTable({}, lines[: header.lines.start], dict(filter(None, header.columns)))
    repeats = {lines[index].strip() for index in header.lines}
    numbers: dict[str, str] = {}
    without_value = []
    for number, line in _records(lines, header.lines.stop):
        place = f"line {number} of {origin}"
        if _COMMENT.match(line):
            table.comments.append(line)
        elif line.strip() not in repeats and (cells := _row(line, header, place)):
            # XTANT-3 writes NaN where no electrons are free to carry heat.
            if needed == CONDUCTIVITY and any(
                column.name == needed and cell == "NaN" for column, cell in cells.items()
            ):
                without_value.append(number)
                continue
            table.rows[place] = {column.name: _value(column, cell, place) for column, cell in cells.items()}
            numbers |= {cell: place for column, cell in cells.items() if column.name not in TEXT_COLUMNS}
    _require_one_decimal_mark(numbers)
    if without_value:
        warn(
            f"κ_e is NaN in {len(without_value)} row(s) of {origin} from line {without_value[0]} on, which are left out"
        )
    return table


def _records(lines: list[str], start: int) -> Iterator[tuple[int, str]]:
    """Yield the lines with their numbers; those of a quoted cell with line breaks come as one."""
    numbered = enumerate(lines[start:], start + 1)
    for number, line in numbered:
        if line.count('"') % 2 and _OPEN_QUOTE.search(line.replace('""', "")) and not _COMMENT.match(line):
            closing = next(
                (count for count, text in enumerate(lines[number : number + 50], 1) if text.count('"') % 2), 0
            )
            line = " ".join([line, *(text for _, text in itertools.islice(numbered, closing))])
        yield number, line


def _require_one_decimal_mark(numbers: dict[str, str]) -> None:
    """Refuse 1.000 among numbers with decimal commas. `numbers` has the place of each cell."""
    if any("," in cell for cell in numbers):
        for cell, place in numbers.items():
            if re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", cell):
                raise FrictionError(f"{place}: the point in {cell!r} may mark thousands: use one decimal mark alone")


def _header_at(lines: list[str], index: int, needed: str, origin: object) -> _Header | None:
    """Return the header in this line, or in it and a line of units below it."""
    line, below = (text.lstrip(_COMMENT_MARKS + " ")[:10_000] for text in [*lines[index : index + 2], ""][:2])
    outside = re.sub(rf'{_BRACKETED}|"[^"]*+"', "", line)
    stated = sorted((mark for mark in _SEPARATORS if mark in outside), key=outside.count, reverse=True)
    # A comma may also stand before each unit, as in `T_e, K`.
    for separator in (*stated, "  ", " "):
        headings = _headings(line, separator)
        if columns := columns_of(_with_total_conductivity(headings), needed, origin):
            return _Header(columns, headings, separator, range(index, index + 1))
    for separator in (*stated, " "):
        names = _headings(line, separator)
        candidates = [*(_headings(below, mark) for mark in (separator, "\t", "  ")), re.findall(_BRACKETED, below)]
        units = next((units for units in candidates if len(units) == len(names)), None)
        if units and re.search("[A-DF-Za-df-z]", below):
            headings = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]
            if columns := columns_of(_with_total_conductivity(headings), needed, origin):
                return _Header(columns, headings, separator, range(index, index + 2))
    return None


def _with_total_conductivity(headings: list[str]) -> list[str]:
    """Return the headings with κ_e for a total conductivity, as XTANT-3 calls the sum over the electrons' scatterings.

    Beside κ_e itself or the lattice's conductivity, the total is another quantity.
    """
    has_parts = any(
        quantity_and_unit(text)[0] == CONDUCTIVITY or _LATTICE_CONDUCTIVITY.match(text) for text in headings
    )
    return headings if has_parts else [_TOTAL_CONDUCTIVITY.sub("kappa_e", text) for text in headings]


def _headings(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [heading.strip('"') for heading in _SPACED_HEADING.findall(line)]
    if separator == "  ":
        headings = re.split(r"\s{2,}(?![\s(\[])", line.strip())
        # Single spaces may separate further columns.
        is_split = not any(re.search(r"[)\]] +[A-Za-z_]|_\w* +\w*_", heading) for heading in headings)
        return headings if is_split else []
    return _cells(line, separator)


def _cells(line: str, separator: str) -> list[str]:
    if not separator.strip(" "):
        line, separator = line.strip().replace("\t", " "), " "
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _row(line: str, header: _Header, place: str) -> dict[Column, str] | None:
    columns, cells = header.columns, _cells(line, header.separator)
    is_rule = set(line) <= set("-=:| \t")
    if is_rule or not any(cells) or [cell.lower() for cell in cells] == [text.lower() for text in header.headings]:
        return None
    is_aligned = header.separator == "\t" or len(cells) == 1
    headed = [column for column, heading in zip(columns, header.headings, strict=True) if heading]
    if is_aligned and len(cells) != len(columns) and len(line.split()) == len(headed):
        # Tabs and spaces only line up the columns.
        columns, cells = headed, line.split()
    needed = max(index for index, column in enumerate(columns) if column) + 1
    if any(cells[len(columns) :]) or len(cells) < needed:
        raise FrictionError(f"{place} has {len(cells)} cells for {len(columns)} columns: check its separators")
    return {column: cell for column, cell in zip(columns, cells, strict=False) if column}


def _value(column: Column, cell: str, place: str) -> Any:
    if column.name in TEXT_COLUMNS:
        text = cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell
        return (
            text.split() if column.name == "flags" else (text.lower() if column.name == "screening" else text) or None
        )
    value = read_number(column.name, cell, place)
    return None if value is None else value * column.factor


def read_number(name: str, cell: str, place: str) -> float | None:
    """Return the number in a cell, or None for an empty one."""
    if not cell:
        return None
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell):
        raise FrictionError(f"{place}: the comma in {cell!r} may mark decimals or thousands: write it with a point")
    try:
        value = float(cell.replace("−", "-").replace(",", ".").lower().replace("d", "e"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise FrictionError(f"{place}: {name} is {excerpt(cell)}: write a plain number in the unit of its column")
    return value
