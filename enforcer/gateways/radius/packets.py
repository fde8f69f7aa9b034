"""RADIUS framing and signatures (RFC 2865, 2866, 2869 and 5176).

A packet is a code, an Identifier, a length, an authenticator and attributes. An attribute is a
type, a length and a value. We read these ourselves because pyrad takes about ten times as long.
"""

from hashlib import md5
from hmac import compare_digest, digest
from typing import Final

from mypy_extensions import i64

ACCOUNTING_REQUEST: Final = 4
ACCOUNTING_RESPONSE: Final = 5
STATUS_SERVER: Final = 12
DISCONNECT_REQUEST: Final = 40
DISCONNECT_ACK: Final = 41
DISCONNECT_NAK: Final = 42
COA_REQUEST: Final = 43
COA_ACK: Final = 44
COA_NAK: Final = 45

VENDOR_SPECIFIC: Final = 26
MESSAGE_AUTHENTICATOR: Final = 80
ERROR_CAUSE: Final = 101
VENDOR_3GPP: Final = 10415

HEADER_BYTES: Final = 20
MOST_BYTES: Final = 4096
ZEROS: Final = bytes(16)  # stands in for a request's authenticator while it is being signed


class BadPacket(Exception):
    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


def malformed(detail: str) -> BadPacket:
    return BadPacket("malformed", detail)


def framed(datagram: bytes) -> bytes:
    """The packet without the padding that may follow it."""
    if len(datagram) < HEADER_BYTES:
        raise malformed("it is shorter than a header")
    length = datagram[2] << 8 | datagram[3]
    if length < HEADER_BYTES or length > MOST_BYTES or length > len(datagram):
        raise malformed("its length field is wrong")
    return datagram if length == len(datagram) else datagram[:length]


def attribute_end(data: bytes, at: i64, limit: i64) -> i64:
    if at + 2 > limit:
        raise malformed("an attribute is cut short")
    end: i64 = at + data[at + 1]
    if end < at + 2 or end > limit:
        raise malformed("an attribute's length is wrong")
    return end


def integer(data: bytes, at: i64, end: i64) -> i64:
    """The value of the attribute that lies between these places."""
    if end - at != 6:
        raise malformed(f"attribute {data[at]} is not four bytes long")
    return i64(data[at + 2]) << 24 | i64(data[at + 3]) << 16 | i64(data[at + 4]) << 8 | data[at + 5]


def split(attributes: bytes) -> list[bytes]:
    """Each attribute whole, with its type and length."""
    parts = []
    at: i64 = 0
    while at < len(attributes):
        end = attribute_end(attributes, at, len(attributes))
        parts.append(attributes[at:end])
        at = end
    return parts


def attribute(kind: int, value: bytes, vendor: int = 0) -> bytes:
    """Raises ValueError if the value is too long."""
    whole = bytes([kind, len(value) + 2]) + value
    return attribute(VENDOR_SPECIFIC, vendor.to_bytes(4, "big") + whole) if vendor else whole


def check_authenticator(packet: bytes, basis: bytes, secret: bytes) -> None:
    """`basis` is ZEROS for a request, and the request's authenticator for an answer."""
    expected = md5(packet[:4] + basis + packet[HEADER_BYTES:] + secret).digest()
    if not compare_digest(expected, packet[4:HEADER_BYTES]):
        raise BadPacket("bad_authenticator", "its authenticator does not fit the secret")


def check_message_authenticator(
    packet: bytes, at: int, end: int, basis: bytes, secret: bytes
) -> None:
    blanked = packet[:4] + basis + packet[HEADER_BYTES : at + 2] + ZEROS + packet[end:]
    if not compare_digest(digest(secret, blanked, "md5"), packet[at + 2 : end]):
        raise BadPacket("bad_message_authenticator", "its Message-Authenticator is wrong")


def signed(code: int, identifier: int, basis: bytes, attributes: bytes, secret: bytes) -> bytes:
    head = _head(code, identifier, len(attributes))
    return head + md5(head + basis + attributes + secret).digest() + attributes


def _head(code: int, identifier: int, attribute_bytes: int) -> bytes:
    return (code << 24 | identifier << 16 | HEADER_BYTES + attribute_bytes).to_bytes(4, "big")


def coa_request(
    code: int, identifier: int, attributes: bytes, secret: bytes, with_hmac: bool
) -> bytes:
    if with_hmac:
        blanked = attribute(MESSAGE_AUTHENTICATOR, ZEROS) + attributes
        head = _head(code, identifier, len(blanked))
        signature = digest(secret, head + ZEROS + blanked, "md5")
        attributes = attribute(MESSAGE_AUTHENTICATOR, signature) + attributes
    return signed(code, identifier, ZEROS, attributes, secret)


def read_coa_answer(datagram: bytes, request: bytes, secret: bytes) -> tuple[bool, int]:
    """Whether it is an acknowledgement, and its Error-Cause or zero. Raises BadPacket."""
    packet, basis = framed(datagram), request[4:HEADER_BYTES]
    is_disconnect = request[0] == DISCONNECT_REQUEST
    ack, nak = (DISCONNECT_ACK, DISCONNECT_NAK) if is_disconnect else (COA_ACK, COA_NAK)
    if packet[0] != ack and packet[0] != nak:
        raise BadPacket("wrong_code", f"code {packet[0]} is no answer to code {request[0]}")
    check_authenticator(packet, basis, secret)
    error_cause = 0
    at: i64 = HEADER_BYTES
    while at < len(packet):
        end = attribute_end(packet, at, len(packet))
        if packet[at] == ERROR_CAUSE:
            error_cause = integer(packet, at, end)
        elif packet[at] == MESSAGE_AUTHENTICATOR:
            try:
                check_message_authenticator(packet, at, end, basis, secret)
            except BadPacket:
                # FreeRADIUS 3.2.1 signs an answer over zeros, as it would a request. The
                # authenticator, checked above, still ties the answer to our request.
                check_message_authenticator(packet, at, end, ZEROS, secret)
        at = end
    return packet[0] == ack, error_cause
