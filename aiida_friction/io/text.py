"""Decodes users' text files, however they were saved."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from aiida_friction.errors import FrictionError

MAX_TEXT_BYTES = 50_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_EXCERPT_LENGTH = 60


def _open_zipped_file(stream: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(stream)
    names = [name for name in archive.namelist() if not (name.endswith("/") or name.startswith("__MACOSX/"))]
    if len(names) != 1:
        raise ValueError(f"it is an archive or a workbook of {len(names)} files, and one text file is needed")
    return archive.open(names[0])


_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"PK\x03\x04": _open_zipped_file,
}


def read_text(path: str | Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Return the text, unpacked, with plain newlines and spaces, and without a byte-order mark."""
    content = _read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    guess = None
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        # Keys, numbers and units need no more than these, but a label or a path may be in another code page.
        guess = re.search(r"[^\x00-\x7f\xa0³Å]\S{0,20}", text)
    if "\0" in text:
        raise FrictionError(f"{path} is not a text file: save it as UTF-8 text")
    if guess:
        warn(f"{path} is not Unicode and is read as Windows-1252: if {guess[0]!r} is garbled, save the file as UTF-8")
    # Files that were joined hold further byte-order marks.
    text = text.replace("\ufeff", "")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")


def _read_bytes(path: str | Path, limit: int) -> bytes:
    too_large = FrictionError(f"{path} is larger than {limit // 10**6} MB: check the path, or cut the file down")
    try:
        if Path(path).stat().st_size > limit:
            raise too_large
        content = Path(path).read_bytes()
    except OSError as error:
        raise FrictionError(f"cannot read {path} ({error.strerror}): check the path") from error
    if content.startswith(_ZSTANDARD):
        raise FrictionError(f"{path} is compressed with Zstandard: unpack it with unzstd")
    unpack = next((opener for mark, opener in _COMPRESSIONS.items() if content.startswith(mark)), None)
    if unpack is None:
        return content
    try:
        with unpack(io.BytesIO(content)) as stream:
            content = stream.read(limit + 1)
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise FrictionError(f"cannot unpack {path} ({error}): unpack it yourself, or copy it again") from error
    if len(content) > limit:
        raise too_large
    return content


def warn(doubt: str) -> None:
    """Tell the user what was assumed about an input."""
    logging.getLogger(__name__).warning("Warning: %s", doubt)


def excerpt(value: object) -> str:
    """Return a piece of an input in quotes, short enough for a message of one line."""
    spelled = repr(value)
    return spelled if len(spelled) <= _EXCERPT_LENGTH else f"{spelled[:_EXCERPT_LENGTH]}…"


def brief(reason: object) -> str:
    """Return what another parser has said, which may quote its input, in one short line."""
    return " ".join(str(reason).split())[: 2 * _EXCERPT_LENGTH]


def plain_key(key: object) -> str:
    """Return a key or a column's name in lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())
