"""The folder in which downloaded programs and files are kept."""

import os
from pathlib import Path

from aiida_friction.errors import FrictionError


def cache_folder() -> Path:
    """Return the folder for what we fetch, making it if need be."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "aiida-friction"
    try:
        home.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable_cache(home, error) from error
    return home


def unwritable_cache(folder: Path, error: OSError) -> FrictionError:
    return FrictionError(
        f"cannot write into {folder} ({error.strerror}): set XDG_CACHE_HOME to a folder that you can write into"
    )
