"""The command with which a user starts pw.x."""

import shlex
from pathlib import Path


def command_words(command: str) -> list[str]:
    """Split a command; pw.x starts in another folder, where a relative path would be lost."""
    return [
        str(Path(word).absolute()) if "/" in word and Path(word).exists() else word for word in shlex.split(command)
    ]
