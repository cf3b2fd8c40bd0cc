"""Reading text as people save it."""

import codecs
import logging
import re
from pathlib import Path

from mlkmc.checks import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans({"\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})


def _decode(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:200]:
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are the same in every Windows code page; only labels could differ.
        if not re.sub(rb"(^|\s)#.*", b"", data).isascii():
            logging.getLogger("mlkmc").warning(
                "%s is not UTF-8, so it is read as Windows-1252. If its labels come out wrong, "
                "save it as UTF-8.",
                path,
            )
        return data.decode("cp1252", errors="replace")


def decoded(data: bytes, path: Path) -> str:
    """Text in UTF-8, UTF-16 or Windows-1252, with plain spaces and line ends."""
    try:
        text = _decode(data, path)
    except UnicodeDecodeError:
        raise InputError("is not a text file", file=str(path)) from None
    return re.sub(r"\r+\n?", "\n", text).translate(_PLAIN)


def read_text(path: Path) -> str:
    try:
        return decoded(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=str(path)) from None
