"""Tells the encoding of a table that a spreadsheet or a billing system saved."""

import codecs
import re
from functools import partial
from typing import BinaryIO

from enforcer.errors import EnforcerError
from enforcer.files.text import encoding_of

_LEGACY = "cp1250"
_CHUNK_BYTES = 1024 * 1024
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
# Bytes that are not UTF-8, or are so by accident: Windows-1250's ÓŁ reads as a Cyrillic letter.
_NOT_UTF8 = re.compile(r"[\udc80-\udcff]|(?<=[A-Za-z])[\u04c0-\u04ff]")


def detect_encoding(file: BinaryIO) -> str:
    """Reads the whole file, since its only accented letter may be in the last row."""
    head = file.read(4096)
    file.seek(0)
    if head.startswith(codecs.BOM_UTF8) or encoding_of(head) != "utf-8-sig":
        return encoding_of(head)
    if head.count(0) > len(head) // 4:
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    accented = wrong = 0
    for chunk in iter(partial(file.read, _CHUNK_BYTES), b""):
        if not (text := decoder.decode(chunk)).isascii():
            accented += len(_NOT_ASCII.findall(text))
            wrong += len(_NOT_UTF8.findall(text))
    file.seek(0)
    # With more right than wrong it is damaged UTF-8, and the cells that matter will be refused.
    return _LEGACY if wrong and 2 * wrong >= accented else "utf-8"


def checked_encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, UnicodeError):
        raise EnforcerError(f"--encoding: no encoding is called {name!r}") from None
    return name
