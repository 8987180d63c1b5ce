"""Reads the logs that a job of the `aiida-friction` command has left."""

from aiida import orm


def log_lines(retrieved: orm.FolderData, *names: str | None) -> list[str]:
    """Return the lines of those of these files that exist."""
    repository = retrieved.base.repository
    present = repository.list_object_names()
    contents = [repository.get_object_content(name, "rb") for name in names if name in present]
    return [line for content in contents for line in content.decode(errors="replace").splitlines()]


def message_after(prefix: str, lines: list[str]) -> str | None:
    """Return the rest of the first line that begins with this prefix."""
    return next((line.removeprefix(prefix) for line in lines if line.startswith(prefix)), None)
