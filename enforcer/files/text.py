"""Text files in UTF-8, or in the encoding that their byte-order mark names."""

import codecs
import io
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from enforcer.errors import EnforcerError

# UTF-32 comes first because its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    return next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")


def open_lines(source: BinaryIO) -> TextIO:
    """Bytes that are not text come out as lone surrogates, so that only their line fails."""
    buffered = cast("io.BufferedReader[io.RawIOBase]", source)
    if not hasattr(buffered, "peek"):
        buffered = io.BufferedReader(cast("io.RawIOBase", source))
    encoding = encoding_of(buffered.peek(4))
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(buffered, encoding, errors)


def open_binary(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise EnforcerError(f"{path}: {error.strerror}") from error


def read_text(path: Path) -> str:
    with open_binary(path) as file:
        data = file.read()
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise EnforcerError(f"{path}: line {line}: not UTF-8; save the file as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")
