"""The rows of a JSON table, with each value of the type that its key means."""

import json
import math
from typing import Any

from aiida_friction.errors import FrictionError
from aiida_friction.io.tabular.columns import COLUMNS, COUPLING, TEXT_COLUMNS
from aiida_friction.io.tabular.delimited import read_number
from aiida_friction.io.text import excerpt


def read_json_rows(text: str, origin: object) -> dict[str, dict[str, Any]]:
    """Return the rows under the place that a message names them by."""
    try:
        content = json.loads(text)
        # Half of a surrogate pair is valid JSON, but no text that could be written again.
        json.dumps(content, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise FrictionError(f"{origin} is not a JSON table of results ({error}): export it again") from error
    content = content if isinstance(content, dict) else {"results": content}
    results = content.get("results")
    if not (isinstance(results, list) and all(isinstance(row, dict) for row in results)):
        raise FrictionError(f"{origin} is not a JSON table of results (it needs a list of rows): export it again")
    rows = {}
    for number, row in enumerate(results, 1):
        place = f"row {number} of {origin}"
        values = {"format_version": content.get("format_version"), **row}
        rows[place] = {key: _typed(key, value, place) for key, value in values.items()}
    return rows


def _typed(key: str, value: Any, place: str) -> Any:
    def refusal(cure: str) -> FrictionError:
        return FrictionError(f"{place}: {key} is {excerpt(value)}: write {cure}")

    # Python writes NaN for a value that is missing.
    is_missing = isinstance(value, float) and math.isnan(value) and key not in ("te_eV", COUPLING)
    if value is None or (is_missing and key in COLUMNS):
        return None
    if key in ("flags", "warnings"):
        if isinstance(value, str):
            return value.split() if key == "flags" else [value] * bool(value)
        if not (isinstance(value, list) and all(isinstance(item, str) for item in value)):
            raise refusal("a list of texts")
    elif key in TEXT_COLUMNS:
        if not isinstance(value, str):
            raise refusal("a text in quotes")
        return " ".join((value.lower() if key == "screening" else value).split()) or None
    elif key in COLUMNS:
        if isinstance(value, str):
            return read_number(key, value.strip(), place)
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
            raise refusal("a finite number")
    return value
