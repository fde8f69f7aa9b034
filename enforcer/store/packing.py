"""Whole numbers and text as bytes.

A number takes seven bits a byte, lowest first, so small ones are short and a sum past 2⁶³ stays
exact. Text is its length and its UTF-8.
"""

from typing import Final

from librt.strings import BytesWriter
from mypy_extensions import i64, mypyc_attr, u8

_MACHINE_BITS: Final = 56
_MACHINE_LIMIT: Final = 1 << 56


def put_int(out: BytesWriter, value: int) -> None:
    if 0 <= value < 128:  # most are, and so short a function is inlined
        out.append(u8(value))
    else:
        _put_longer_int(out, value)


def _put_longer_int(out: BytesWriter, value: int) -> None:
    if value < 0:
        raise ValueError("a record holds no negative number")
    while value >= _MACHINE_LIMIT:
        out.append(u8(value & 127 | 128))
        value >>= 7
    rest: i64 = value
    while rest > 127:
        out.append(u8(rest & 127 | 128))
        rest >>= 7
    out.append(u8(rest))


def put_bytes(out: BytesWriter, value: bytes) -> None:
    put_int(out, len(value))
    out.write(value)


def put_text(out: BytesWriter, value: str) -> None:
    if len(value) > 0:
        put_bytes(out, value.encode())
    else:
        out.append(0)


@mypyc_attr(acyclic=True, free_list_len=1)
class Reader:
    """Raises IndexError or ValueError on bytes that the `put` functions did not write."""

    def __init__(self, data: bytes, start: int) -> None:
        self.data = data
        self.at: i64 = start

    def take_int(self) -> int:
        first: i64 = self.data[self.at]
        if first < 128:
            self.at += 1
            return first
        return self._take_longer_int()

    def _take_longer_int(self) -> int:
        data, at = self.data, self.at
        value: i64 = 0
        shift: i64 = 0
        while shift < _MACHINE_BITS:
            byte: i64 = data[at]
            at += 1
            value |= (byte & 127) << shift
            if byte < 128:
                self.at = at
                return value
            shift += 7
        self.at = at
        return int(value) | self.take_int() << _MACHINE_BITS

    def take_bytes(self) -> bytes:
        length = self.take_int()
        if length == 0:
            return b""
        start = int(self.at)
        if start + length > len(self.data):
            raise IndexError("the record ends too soon")
        self.at += length
        return self.data[start : start + length]

    def take_text(self) -> str:
        raw = self.take_bytes()
        return raw.decode() if len(raw) > 0 else ""

    def at_end(self) -> bool:
        return self.at == len(self.data)

    def finish(self) -> None:
        if not self.at_end():
            raise ValueError("the record goes on after its end")
