"""RADIUS requests and the answers to a CoA, signed again so that the fuzzer gets past the secret.

- Only BadPacket is raised.
- A request's counters and times are those of its last such attributes, also as pyrad reads them
  if it is installed. Written again, the request says the same.
- It can be answered, and its session can be named in a CoA, each in a packet that is well framed.
"""

import contextlib
import hmac
import importlib
import importlib.util
from collections.abc import Iterator

from enforcer.catalog.loading import bundled_config, load_catalog
from enforcer.catalog.speed import FULL
from enforcer.gateways.radius import packets
from enforcer.gateways.radius.packets import HEADER_BYTES, ZEROS, BadPacket, attribute
from enforcer.gateways.radius.requests import INTERIM, ON, START, STOP, Request, read_request
from enforcer.gateways.radius.roster import Gateway, Roster
from enforcer.gateways.radius.settings import GatewaySettings
from enforcer.rating.events import LEFT_OUT
from loadtest.fuzzing.targets import Part
from loadtest.radius.traffic import session_attributes

_SECRET = b"a secret for fuzzing"
_NOW_SECONDS = 1_750_000_000
_AS_IT_IS = 0x80  # in the byte of choices: the length and signatures are not put right
_CATALOG = load_catalog()
_PYRAD = importlib.util.find_spec("pyrad") and importlib.import_module("pyrad.packet")
_ASKED = [
    packets.coa_request(code, 7, attribute(44, b"s"), _SECRET, True)
    for code in (packets.COA_REQUEST, packets.DISCONNECT_REQUEST)
]


def _gateways() -> list[Gateway]:
    profiles = sorted(each.stem for each in (bundled_config() / "radius").glob("*.toml"))
    entries = [
        GatewaySettings(name=name, address=f"127.0.0.{at}", profile=name, secret=_SECRET.decode())
        for at, name in enumerate([*profiles, profiles[0]], 1)
    ]
    entries[-1].name, entries[-1].subscriber, entries[-1].apn = "by-imsi", "3GPP-IMSI", ""
    entries[-1].identify, entries[-1].coa_names_gateway = ["3GPP-IMSI", "3GPP-NSAPI"], True
    return Roster(entries).gateways


_GATEWAYS = _gateways()


def _attributes(packet: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The place, type and value of each, as far as they can be found."""
    at = HEADER_BYTES
    while at + 2 <= len(packet) and packet[at + 1] >= 2:
        yield at, packet[at], packet[at + 2 : at + packet[at + 1]]
        at += packet[at + 1]


def _signed(datagram: bytes, basis: bytes) -> bytes:
    packet = bytearray(datagram.ljust(HEADER_BYTES, b"\0"))
    packet[2:4] = len(packet).to_bytes(2)
    is_status_server = packet[0] == packets.STATUS_SERVER
    if not is_status_server:
        packet[4:HEADER_BYTES] = basis
    for at, kind, value in _attributes(bytes(packet)):
        if kind == packets.MESSAGE_AUTHENTICATOR and len(value) == 16:
            packet[at + 2 : at + 18] = ZEROS
            packet[at + 2 : at + 18] = hmac.digest(_SECRET, packet, "md5")
    if is_status_server:
        return bytes(packet)
    return packets.signed(packet[0], packet[1], basis, bytes(packet[HEADER_BYTES:]), _SECRET)


def _read(datagram: bytes, gateway: Gateway) -> Request:
    now_us = _NOW_SECONDS * 10**6
    return read_request(datagram, gateway.dialect, "127.0.0.1", None, _CATALOG, now_us)


def _last_integers(packet: bytes) -> dict[int, int]:
    kinds = {40, 42, 43, 46, 52, 53, 55, packets.ERROR_CAUSE}
    last = {kind: value for _, kind, value in _attributes(packet) if kind in kinds}
    if _PYRAD:
        theirs = _PYRAD.Packet(dict=importlib.import_module("pyrad.dictionary").Dictionary())
        # It reads every vendor's attributes in one way, and we skip those that are not ours.
        plain = [attribute(kind, value) for _, kind, value in _attributes(packet) if kind != 26]
        theirs.DecodePacket(packets.signed(packet[0], 0, ZEROS, b"".join(plain), _SECRET))
        assert last == {kind: values[-1] for kind, values in dict.items(theirs) if kind in kinds}
    return {kind: int.from_bytes(value) for kind, value in last.items()}


def _usage(request: Request) -> tuple[object, ...]:
    counters = request.up, request.down, request.has_up, request.has_down
    times = request.session_seconds, request.time_ms, request.began_ms()
    return request.status, request.session_id, *counters, *times, request.usage_mark()


def _written(request: Request) -> bytes:
    ways = [(request.up, request.has_up), (request.down, request.has_down)]
    integers = {40: request.status, 41: request.delay_seconds}
    for at, (counter, is_given) in enumerate(
        ways[:: -1 if request.dialect.swaps_directions else 1]
    ):
        if is_given:
            integers[52 + at], integers[42 + at] = divmod(counter, 2**32)
    if request.session_seconds != LEFT_OUT:
        integers[46] = request.session_seconds
    if request.stamp_ms != LEFT_OUT:
        integers[55] = request.stamp_ms // 1000
    parts = [attribute(kind, value.to_bytes(4)) for kind, value in integers.items()]
    parts.append(attribute(44, request.session_id.encode("latin-1")))
    return packets.signed(packets.ACCOUNTING_REQUEST, 0, ZEROS, b"".join(parts), _SECRET)


def check_request(data: bytes) -> object:
    gateway = _GATEWAYS[(data[0] & ~_AS_IT_IS) % len(_GATEWAYS)]
    try:
        request = _read(data[1:] if data[0] & _AS_IT_IS else _signed(data[1:], ZEROS), gateway)
    except BadPacket:
        return None
    packet, answer = request.packet, request.answer()
    packets.check_authenticator(packets.framed(answer), packet[4:HEADER_BYTES], _SECRET)
    states = [attribute(kind, value) for _, kind, value in _attributes(packet) if kind == 33]
    assert packets.split(answer[HEADER_BYTES:]) == states
    if request.is_status_server:
        return answer
    given = _last_integers(packet)
    counters = [given.get(52 + at, 0) * 2**32 + given.get(42 + at, 0) for at in (0, 1)]
    assert [request.up, request.down] == counters[:: -1 if gateway.dialect.swaps_directions else 1]
    assert (request.status, request.session_seconds) == (given[40], given.get(46, LEFT_OUT))
    assert request.stamp_ms == (1000 * given[55] if 55 in given else LEFT_OUT)
    assert _usage(_read(_written(request), gateway)) == _usage(request)
    packets.split(request.identity)
    with contextlib.suppress(ValueError):  # it has sent nothing to name it by
        code, attributes = gateway.request_for(request.identity, FULL)
        packets.framed(packets.coa_request(code, 0, attributes, _SECRET, True))
    context = request.name, request.rat, request.plmn, request.apn, request.nas.label()
    return _usage(request), context, request.is_child, request.identity, request.packet_mark()


def request_seeds() -> Iterator[bytes]:
    extras = [
        attribute(55, _NOW_SECONDS.to_bytes(4)) + attribute(33, b"proxy") + attribute(80, ZEROS),
        attribute(95, bytes(15) + b"\1") + attribute(32, b"nas") + attribute(31, b"tel:0100000001"),
        attribute(18, b"26201", packets.VENDOR_3GPP) + attribute(30, b"00-11-22-33-44-55:wifi"),
        attribute(44, 220 * b"s") + attribute(1, b"parent-session-id=1", 9),
    ]
    for at in range(len(_GATEWAYS)):
        for status, extra in zip((START, INTERIM, STOP, ON), extras, strict=True):
            attributes = session_attributes("48100000001", status, 60, 5, 2**33) + extra
            yield bytes([at, packets.ACCOUNTING_REQUEST]) + bytes(19) + attributes
    yield bytes([0, packets.STATUS_SERVER]) + bytes(19) + extras[0]
    yield bytes([_AS_IT_IS]) + _signed(b"\4" + bytes(19) + attributes, ZEROS) + b"padding"


def check_coa_answer(data: bytes) -> object:
    asked = _ASKED[data[0] & 1]
    datagram = data[1:] if data[0] & _AS_IT_IS else _signed(data[1:], asked[4:HEADER_BYTES])
    try:
        answer = packets.read_coa_answer(datagram, asked, _SECRET)
    except BadPacket:
        return None
    cause = _last_integers(packets.framed(datagram)).get(packets.ERROR_CAUSE, 0)
    assert datagram[0] - asked[0] in (1, 2)
    assert answer == (datagram[0] == asked[0] + 1, cause)
    return answer


def coa_answer_seeds() -> Iterator[bytes]:
    refusal = attribute(packets.ERROR_CAUSE, (503).to_bytes(4)) + attribute(80, ZEROS)
    for at, asked in enumerate(_ASKED):
        yield bytes([at, asked[0] + 1]) + bytes(19)
        yield bytes([at, asked[0] + 2]) + bytes(19) + refusal


PARTS = [Part(check_request, request_seeds), Part(check_coa_answer, coa_answer_seeds)]
