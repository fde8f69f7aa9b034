"""Messages from bytes and back (RFC 6733), with python-diameter's dictionary and value types.

We find the AVPs ourselves. The library is slow at that, follows nesting without a bound, and lets
an AVP be shorter than its own header.
"""

import struct
from collections.abc import Callable, Iterable
from typing import Any

from diameter.message.avp.avp import (  # type: ignore[import-untyped]
    Avp,
    AvpGrouped,
    AvpInteger32,
    AvpUnsigned32,
    AvpUnsigned64,
    AvpUtf8String,
    get_avp_dictionary_entry,
    register,
)

from enforcer.gateways.diameter.results import BadMessage, Result

HEADER_BYTES = 20
MOST_MESSAGE_BYTES = 64 * 1024
_MOST_AVPS = 2000
_MOST_DEPTH = 10

REQUEST, PROXIABLE, ERROR, RETRANSMITTED = 0x80, 0x40, 0x20, 0x10
_HAS_VENDOR, _MANDATORY = 0x80, 0x40
_FAILED_AVP_CODE = 279
_PROXY_INFO_KEY = 284, 0
_LENGTH = 0xFF_FFFF  # the low bytes of a word that begins with the version or the flags
_HEADER = struct.Struct(">IIIII")
_AVP_HEAD = struct.Struct(">II")


def _integer_reader(code: str) -> Callable[[bytes], int]:
    unpack = struct.Struct(code).unpack
    return lambda payload: unpack(payload)[0]


# We read no other types but as octets.
_READERS: dict[type, Callable[[bytes], Any]] = {
    AvpInteger32: _integer_reader(">i"),
    AvpUnsigned32: _integer_reader(">I"),
    AvpUnsigned64: _integer_reader(">Q"),
    AvpUtf8String: bytes.decode,
}


class Kind:
    """One kind of AVP. Calling it encodes a value."""

    def __init__(self, code: int, vendor: int = 0, *, mandatory: bool = True) -> None:
        model = Avp.new(code, vendor, is_mandatory=mandatory)
        self.key = (code, vendor)
        self.name: str = model.name
        self._type, self._flags = type(model), model.flags
        self._read = _READERS.get(self._type, bytes)

    def __call__(self, value: object) -> bytes:
        avp = self._type(*self.key, b"", self._flags)
        avp.value = value
        return self.holding(avp.payload)

    def holding(self, *parts: bytes) -> bytes:
        """From what is already encoded: a group's members, or a value to echo."""
        code, vendor = self.key
        body = b"".join([vendor.to_bytes(4), *parts] if vendor else parts)
        return _padded(_AVP_HEAD.pack(code, self._flags << 24 | _AVP_HEAD.size + len(body)) + body)

    def value_in(self, avp: bytes) -> Any:
        try:
            return self._read(_payload_of(avp))
        except UnicodeError:
            result, text = Result.INVALID_AVP_VALUE, f"{self.name} is not UTF-8"
        except struct.error:
            result, text = Result.INVALID_AVP_LENGTH, f"{self.name} has the wrong length"
        raise BadMessage(result, text, _padded(avp))

    def missing(self) -> BadMessage:
        # The answer must show an example of the AVP, filled with zeros.
        example = self.holding(b"" if self._type is AvpGrouped else bytes(4))
        return BadMessage(Result.MISSING_AVP, f"{self.name} is missing", example)


def _padded(avp: bytes) -> bytes:
    return avp + bytes(-len(avp) % 4)


def _payload_of(avp: bytes) -> bytes:
    return avp[12:] if avp[4] & _HAS_VENDOR else avp[8:]


def new_kind(code: int, name: str, *, grouped: bool = False) -> Kind:
    """Text or a group that the dictionary does not have."""
    register(code, name, AvpGrouped if grouped else AvpUtf8String)
    return Kind(code)


class Group:
    """The AVPs of a message or of a grouped AVP. A reader raises BadMessage for a wrong value."""

    __slots__ = ("avps", "inner", "payload")

    def __init__(self, payload: bytes) -> None:
        self.payload = payload
        self.avps: dict[tuple[int, int], list[bytes]] = {}  # each whole, but for its padding
        self.inner: dict[tuple[int, int], list[Group]] = {}

    def has(self, kind: Kind) -> bool:
        return kind.key in self.avps

    def values(self, kind: Kind) -> list[Any]:
        return [kind.value_in(avp) for avp in self.avps.get(kind.key, ())]

    def get(self, kind: Kind) -> Any:
        """The value of an AVP that may occur once, or None."""
        avps = self.avps.get(kind.key)
        if avps is None:
            return None
        if len(avps) > 1:
            text = f"{kind.name} may occur only once"
            raise BadMessage(Result.AVP_OCCURS_TOO_MANY_TIMES, text, _padded(avps[1]))
        return kind.value_in(avps[0])

    def require(self, kind: Kind) -> Any:
        value = self.get(kind)
        if value is None:
            raise kind.missing()
        return value

    def groups(self, kind: Kind) -> list["Group"]:
        return self.inner.get(kind.key, [])

    def group(self, kind: Kind) -> "Group":
        """The first of its kind, or else an empty one."""
        groups = self.inner.get(kind.key)
        return groups[0] if groups else _EMPTY

    def echo(self, kind: Kind) -> bytes:
        """Every AVP of this kind, as it came."""
        return b"".join([_padded(avp) for avp in self.avps.get(kind.key, ())])

    def invalid(self, kind: Kind, expected: str) -> BadMessage:
        text = f"{kind.name}: expected {expected}"
        return BadMessage(Result.INVALID_AVP_VALUE, text, self.echo(kind))


_EMPTY = Group(b"")


class Message(Group):
    """Has only its header until `decode` is called."""

    __slots__ = (
        "_avps_left",
        "_unknown",
        "application",
        "command",
        "end_to_end_id",
        "flags",
        "hop_by_hop_id",
    )

    def __init__(self, data: bytes) -> None:
        super().__init__(data[HEADER_BYTES:])
        words: tuple[int, ...] = _HEADER.unpack_from(data)
        _, word, self.application, self.hop_by_hop_id, self.end_to_end_id = words
        self.flags, self.command = word >> 24, word & _LENGTH
        self._unknown: tuple[int, int, bytes] | None = None  # one that is mandatory
        self._avps_left = _MOST_AVPS

    def decode(self) -> None:
        """What was read before a BadMessage stays, so that the error answer can echo it."""
        try:
            self._fill(self, 0)
        except BadMessage:
            # Echoing a broken one would break the answer too, and a relay may hang up on that.
            self._avps_left = _MOST_AVPS
            proxies = self.avps.get(_PROXY_INFO_KEY, [])
            proxies[:] = filter(self._is_sound_group, proxies)
            raise

    def _is_sound_group(self, avp: bytes) -> bool:
        try:
            self._fill(Group(_payload_of(avp)), 1)
        except BadMessage:
            return False
        return True

    def _fill(self, group: Group, depth: int) -> None:
        data, at, grouped = group.payload, 0, []
        while at < len(data):
            code, vendor, avp = _avp_at(data, at)
            at += len(avp) + 3 & ~3
            self._avps_left -= 1
            if self._avps_left < 0:
                raise BadMessage(Result.UNABLE_TO_COMPLY, f"more than {_MOST_AVPS} AVPs")
            group.avps.setdefault((code, vendor), []).append(avp)
            if (known := get_avp_dictionary_entry(code, vendor)) is None:
                if avp[4] & _MANDATORY:
                    self._unknown = code, vendor, avp
            elif known["type"] is AvpGrouped and code != _FAILED_AVP_CODE:
                grouped.append(((code, vendor), avp))
        if grouped and depth == _MOST_DEPTH:
            raise BadMessage(Result.UNABLE_TO_COMPLY, f"groups nest deeper than {_MOST_DEPTH}")
        for key, avp in grouped:
            inner = Group(_payload_of(avp))
            group.inner.setdefault(key, []).append(inner)
            self._fill(inner, depth + 1)

    def require_known_avps(self) -> None:
        if self._unknown is not None:
            code, vendor, avp = self._unknown
            text = f"AVP {code} of vendor {vendor} is mandatory and not known"
            raise BadMessage(Result.AVP_UNSUPPORTED, text, _padded(avp))

    def answer(self, parts: Iterable[bytes], flags: int = 0) -> bytes:
        identifiers = self.hop_by_hop_id, self.end_to_end_id
        flags |= self.flags & PROXIABLE
        return encode(self.command, self.application, flags, identifiers, parts)


def _avp_at(data: bytes, at: int) -> tuple[int, int, bytes]:
    """Its code and vendor, and the AVP without its padding."""
    head = data[at : at + 12].ljust(12, b"\0")
    code, word = _AVP_HEAD.unpack_from(head)
    length, has_vendor = word & _LENGTH, word >> 24 & _HAS_VENDOR
    vendor = int.from_bytes(head[8:]) if has_vendor else 0
    if length < (12 if has_vendor else 8) or at + (length + 3 & ~3) > len(data):
        text = f"AVP {code} cannot be {length} bytes long here"
        raise BadMessage(Result.INVALID_AVP_LENGTH, text, Avp(code, vendor).as_bytes())
    return code, vendor, data[at : at + length]


def encode(
    command: int, application: int, flags: int, identifiers: tuple[int, int], parts: Iterable[bytes]
) -> bytes:
    """`identifiers` are the hop-by-hop and the end-to-end one."""
    body = b"".join(parts)
    first_words = 1 << 24 | HEADER_BYTES + len(body), flags << 24 | command
    return _HEADER.pack(*first_words, application, *identifiers) + body


def message_length(data: bytes, position: int) -> int:
    """From the header at this position. After a BadMessage the next message cannot be found."""
    if data[position] != 1:
        raise BadMessage(Result.UNSUPPORTED_VERSION, f"version {data[position]} is not Diameter")
    length = int.from_bytes(data[position + 1 : position + 4])
    if not HEADER_BYTES <= length <= MOST_MESSAGE_BYTES or length % 4:
        text = f"expected a length of whole words up to {MOST_MESSAGE_BYTES} bytes, got {length}"
        raise BadMessage(Result.INVALID_MESSAGE_LENGTH, text)
    return length
