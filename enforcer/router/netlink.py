"""The questions that we ask the kernel ourselves, since nft answers them slowly or wrongly.

To list counters, nft 1.0 first reads every table with all its elements. That takes most of a
second for 10,000 SIMs, and more beside a large firewall.
"""

import os
import socket
import struct
from collections.abc import Iterator

# From linux/netlink.h and linux/netfilter/nf_tables.h.
_NETLINK_NETFILTER = 12
_NFTABLES = 10 << 8
_GET_TABLE, _GET_GENERATION, _GET_OBJECT = 1, 16, 19
_ERROR, _DONE = 2, 3
_REQUEST, _DUMP = 0x1, 0x300
_FAMILY_INET = 1
_GENERATION_ID = 1
_TABLE_NAME, _TABLE_FLAGS = 1, 2
_DORMANT = 0x1
_OBJECT_TABLE, _OBJECT_NAME, _OBJECT_TYPE, _OBJECT_DATA = 1, 2, 3, 4
_TYPE_COUNTER = 1
_COUNTER_BYTES = 1
_ATTRIBUTE_TYPE_MASK = 0x3FFF

_MESSAGE = struct.Struct("=IHHII")  # length, type, flags, sequence, port
_NETFILTER = struct.Struct("=B3x")  # family
_ATTRIBUTE = struct.Struct("=HH")  # length, type


def generation() -> int:
    """It rises by one with each transaction on any table. Raises OSError."""
    [answer] = _ask(_GET_GENERATION, _REQUEST, b"")
    return int.from_bytes(answer[_GENERATION_ID])


def is_dormant(table: str) -> bool:
    """Whether an inet table is switched off. nft 1.0.6 lists such a one as broken JSON."""
    [answer] = _ask(_GET_TABLE, _REQUEST, _attribute(_TABLE_NAME, table.encode() + b"\0"))
    return bool(int.from_bytes(answer[_TABLE_FLAGS]) & _DORMANT)


def counters(table: str) -> dict[str, int]:
    """The bytes of each named counter in an inet table; none if there is no such table."""
    wanted = _attribute(_OBJECT_TABLE, table.encode() + b"\0")
    wanted += _attribute(_OBJECT_TYPE, _TYPE_COUNTER.to_bytes(4))
    return {
        each[_OBJECT_NAME][:-1].decode(errors="replace"): int.from_bytes(
            _attributes(each[_OBJECT_DATA])[_COUNTER_BYTES]
        )
        for each in _ask(_GET_OBJECT, _REQUEST | _DUMP, wanted)
    }


def _ask(question: int, flags: int, attributes: bytes) -> Iterator[dict[int, bytes]]:
    body = _NETFILTER.pack(_FAMILY_INET) + attributes
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_NETFILTER) as kernel:
        head = _MESSAGE.pack(_MESSAGE.size + len(body), _NFTABLES | question, flags, 1, 0)
        kernel.send(head + body)
        while True:
            data, at = kernel.recv(65536), 0
            while at < len(data):
                length, kind, *_ = _MESSAGE.unpack_from(data, at)
                body = data[at + _MESSAGE.size : at + length]
                if kind in (_ERROR, _DONE):
                    if code := -struct.unpack_from("=i", body)[0]:
                        raise OSError(code, os.strerror(code))
                    return
                yield _attributes(body[_NETFILTER.size :])
                at += _aligned(length)
            if not flags & _DUMP:
                return


def _attribute(kind: int, value: bytes) -> bytes:
    length = _ATTRIBUTE.size + len(value)
    return (_ATTRIBUTE.pack(length, kind) + value).ljust(_aligned(length), b"\0")


def _attributes(data: bytes) -> dict[int, bytes]:
    found, at = {}, 0
    while at < len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, at)
        found[kind & _ATTRIBUTE_TYPE_MASK] = data[at + _ATTRIBUTE.size : at + length]
        at += _aligned(length)
    return found


def _aligned(length: int) -> int:
    return (length + 3) & ~3
