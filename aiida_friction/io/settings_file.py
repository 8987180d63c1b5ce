"""YAML files of settings."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from aiida_friction.errors import FrictionError
from aiida_friction.io.text import brief, plain_key, read_text
from aiida_friction.settings import require_choice

_MAX_BYTES = 1_000_000


class _Loader(yaml.SafeLoader):
    """Refuses a key that stands twice, which PyYAML lets the last one win, and aliases, which can blow up."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for item, _ in node.value:
            if plain_key(item.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"the key {item.value!r} appears twice", problem_mark=item.start_mark
                )
            seen.add(plain_key(item.value))
        return super().construct_mapping(node, deep)

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.MarkedYAMLError(problem="aliases are not supported", problem_mark=self.get_mark())
        return super().compose_node(parent, index)


# YAML 1.1 reads 1e-3 as text.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)


def parse_yaml(text: str, origin: object) -> Any:
    """Return the value of a YAML text."""
    try:
        return yaml.load(text.expandtabs(2), _Loader)
    except (yaml.YAMLError, RecursionError, ValueError, LookupError, AttributeError) as error:
        # The last three come from a text that looks like a date or a number, or is tagged as one, and is none.
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1} of {origin}" if mark else origin
        problem = brief(getattr(error, "problem", None) or "not YAML")
        raise FrictionError(f"cannot read {place} ({problem}): write `key: value`") from error


def read_settings(path: str | Path, keys: Sequence[str]) -> dict[str, Any]:
    """Return the mapping in a file under the given keys, which it may spell in any case and with hyphens."""
    values = parse_yaml(read_text(path, _MAX_BYTES), path)
    if not isinstance(values, dict):
        raise FrictionError(f"{path} holds no settings: write one `key: value` on each line")
    for key in values:
        require_choice("key", brief(plain_key(key)), list(keys))
    return {plain_key(key): value for key, value in values.items()}
