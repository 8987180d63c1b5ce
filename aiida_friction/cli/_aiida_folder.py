"""Whether AiiDA can keep its files, asked before it is imported, since the import itself writes there."""

import os
import sys
import tempfile
from pathlib import Path

from aiida_friction.errors import FrictionError


def require_writable_aiida_folder(only_if_missing: bool = False) -> None:
    """Refuse a read-only configuration folder. With `only_if_missing`, one that exists will do."""
    if "aiida" in sys.modules:
        return
    folder = _aiida_folder()
    # Unlike pathlib's, this function does not raise for a folder that may not be entered.
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))  # noqa: PTH110
    if only_if_missing and nearest == folder:
        return
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise FrictionError(
            f"AiiDA keeps its profiles in {folder}, but {nearest} is read-only or not a folder ({error.strerror}): "
            "set AIIDA_PATH and XDG_CACHE_HOME to a folder that you can write into"
        ) from error


def _aiida_folder() -> Path:
    """Return the first folder of AIIDA_PATH that has a configuration, else its last, else the one in the home."""
    bases = [Path(text).expanduser().absolute() for text in os.environ.get("AIIDA_PATH", "").split(":") if text]
    folders = [base if base.name == ".aiida" else base / ".aiida" for base in bases or [Path.home()]]
    return next(filter(os.path.isdir, folders), folders[-1])
