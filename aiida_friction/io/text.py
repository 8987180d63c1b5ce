"""Decodes users' text files, however they were saved."""

import codecs
import logging
import re
from pathlib import Path

from aiida_friction.errors import FrictionError

MAX_TEXT_BYTES = 50_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Return the text with plain newlines and spaces, and without a byte-order mark."""
    try:
        if Path(path).stat().st_size > limit:
            raise FrictionError(f"{path} is larger than {limit // 10**6} MB: check the path, or cut the file down")
        content = Path(path).read_bytes()
    except OSError as error:
        raise FrictionError(f"cannot read {path} ({error.strerror}): check the path") from error
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        # Keys, numbers and units need no more than these, but a label or a path may be in another code page.
        if guess := re.search(r"[^\x00-\x7f\xa0³Å]\S{0,20}", text):
            logging.getLogger(__name__).warning(
                "Warning: %s is not Unicode and is read as Windows-1252: if %r is garbled, save the file as UTF-8",
                path,
                guess[0],
            )
    if "\0" in text:
        raise FrictionError(f"{path} is not a text file: save it as UTF-8 text")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")


def plain_key(key: object) -> str:
    """Return a key or a column's name in lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())
