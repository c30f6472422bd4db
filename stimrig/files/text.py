"""The one place where a user's text file becomes a string."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from stimrig.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")


def read_bytes(path: Path, limit: int) -> bytes:
    """A whole file of at most `limit` bytes."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file")
        too_large = InputError(f"{path} is larger than the limit of {limit / 2**20:g} MiB for such a file")
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from error
    if len(data) > limit:
        raise too_large
    return data


def _unmarked(data: bytes) -> str:
    """UTF-8, with Windows-1252 for any byte that is not: a file edited in two programs has both."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    for stray in set(text).intersection(map(chr, range(0xDC80, 0xDD00))):
        text = text.replace(stray, bytes([ord(stray) - 0xDC00]).decode("cp1252", errors="replace"))
    return text


def decode(data: bytes, source: str) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Windows-1252, with its line ends made `\\n`."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    head = data[:4096]
    if not encodings and head.count(0) > len(head) // 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    with suppress(UnicodeDecodeError):
        text = data.decode(encodings[0]) if encodings else _unmarked(data)
        # Noise is a tenth control characters. Text may hold a stray one.
        if "\0" not in text and len(_CONTROLS.findall(text[:4096])) <= 2 + len(text[:4096]) // 50:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(
        f"{source} is not a text file, or is damaged; export its data as text from the program that wrote it"
    )


def head_text(data: bytes) -> str:
    """The text of a file's first bytes, which may end within a character; empty if they are no text."""
    for spare in range(4):
        with suppress(InputError):
            return decode(data[: len(data) - spare], "")
    return ""


def read_text(path: Path, limit: int) -> str:
    """A user's text file of at most `limit` bytes."""
    return decode(read_bytes(path, limit), str(path))
