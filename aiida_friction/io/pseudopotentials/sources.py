"""The pseudopotentials that a flag or a settings file names."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aiida_friction.errors import FrictionError
from aiida_friction.io.quantities import names
from aiida_friction.io.text import warn

_BUILT_IN_POTENTIALS = ("gnh", "coulomb", "ashcroft")
_DEBIAN_FOLDER = "/usr/share/espresso/pseudo"


def installed_file(name: str) -> Path | None:
    """Return the file of this name in the folder where pw.x would look, or in that of Debian's examples."""
    folders = filter(None, (os.environ.get("ESPRESSO_PSEUDO"), _DEBIAN_FOLDER))
    return next(filter(None, (_file_at(name, Path(folder)) for folder in folders)), None)


def pseudo_sources(given: Any, folder: Path) -> Any:
    """Return one source for all kinds, or a source for each; a file is looked for in the folder first."""
    if isinstance(given, list) and len(given) == 1:
        given = given[0]
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(given, list) or ("=" in str(given) and not _file_at(given, folder) and not _file_at(given, Path())):
        pairs = [pair for item in (given if isinstance(given, list) else names(given)) for pair in _pairs(item)]
    else:
        return _located(given, folder)
    sources = {str(kind).strip().capitalize(): _located(source, folder) for kind, source in pairs}
    if len(sources) < len(pairs):
        raise FrictionError("`pseudo` names an element twice: give one pseudopotential for each")
    return sources


def _pairs(item: Any) -> list[tuple[Any, Any]]:
    if isinstance(item, Mapping):
        return list(item.items())
    kind, _, source = (part.strip() for part in str(item).partition("="))
    if not (kind and source):
        raise FrictionError(f"cannot read {item!r} in `pseudo`: write it like Al=gnh,Cu=FILE")
    return [(kind, source)]


def _file_at(source: Any, folder: Path) -> Path | None:
    # Unlike pathlib's, these functions bear any text, such as a long list of pairs or an unknown user's home.
    path = os.path.join(folder, os.path.expanduser(str(source)))  # noqa: PTH111, PTH118
    return Path(path) if os.path.isfile(path) else None  # noqa: PTH113


def _located(source: Any, folder: Path) -> Any:
    """Return the path of a file in the folder; any other source stays as it is."""
    is_built_in = str(source).lower().partition(":")[0] in _BUILT_IN_POTENTIALS
    beside = None if source is None or is_built_in or folder == Path() else _file_at(source, folder)
    if beside is None:
        return source
    if (here := _file_at(source, Path())) and here.read_bytes() != beside.read_bytes():
        warn(
            f"{source} exists both beside the settings file and in the current folder, with different content: the "
            "one beside the settings file is used"
        )
    return str(beside.absolute())
