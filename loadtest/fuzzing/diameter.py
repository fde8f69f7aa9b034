"""One Diameter message up to its parsed request, and a peer's stream through a real Connection.

- Only a Fault is raised, and every answer or refusal is a message that we could read ourselves.
- python-diameter finds the same AVPs and values. Written again, a request says the same.
- A stream gets the same answers in whatever pieces it comes.
"""

from collections.abc import Iterator
from typing import Any, cast

from diameter.message.avp.avp import Avp  # type: ignore[import-untyped]
from diameter.message.packer import Unpacker  # type: ignore[import-untyped]

from enforcer.catalog.loading import load_catalog
from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.codec import (
    HEADER_BYTES,
    REQUEST,
    Group,
    Kind,
    Message,
    encode,
    message_length,
)
from enforcer.gateways.diameter.connection import Connection
from enforcer.gateways.diameter.node import SUCCESS, Capabilities, Node
from enforcer.gateways.diameter.requests import INITIAL, UPDATE, Request, read_request
from enforcer.gateways.diameter.results import BadMessage, Fault
from enforcer.gateways.diameter.settings import MOST_BYTES, DiameterSettings, Peer
from loadtest.diameter import traffic
from loadtest.fuzzing.targets import Part, in_pieces, run

_CATALOG = load_catalog()
_PEERS = [
    Peer(host=traffic.HOST, address="127.0.0.1"),
    Peer(host="gy.example.org", address="127.0.0.1", usage="gy", ignore_unknown_avps=True),
]
_SETTINGS = DiameterSettings(
    origin_host="ocs.example.org", origin_realm=traffic.REALM, peers=_PEERS
)
_NODE = Node(_SETTINGS)
_KINDS = {each.key: each for each in vars(codes).values() if isinstance(each, Kind)}


def _read(message: Message, capabilities: Capabilities) -> Request:
    return read_request(message, capabilities, _SETTINGS, _CATALOG, 1)


def _written_by_library(group: Group) -> list[bytes]:
    """Compares each AVP on the way."""
    source, theirs = Unpacker(group.payload), list[Any]()
    while not source.is_done():
        theirs.append(Avp.from_unpacker(source))
    assert len(theirs) == sum(map(len, group.avps.values()))
    for key, avps in group.avps.items():
        same = [each for each in theirs if (each.code, each.vendor_id) == key]
        for at, (ours, their) in enumerate(zip(avps, same, strict=True)):
            assert ours[12 if ours[4] & 0x80 else 8 :] == their.payload
            if key in group.inner:
                _written_by_library(group.inner[key][at])
            elif key in _KINDS:
                try:
                    value = _KINDS[key].value_in(ours)
                except BadMessage:
                    continue
                assert value == (their.payload if isinstance(value, bytes) else their.value)
    return [each.as_bytes() for each in theirs]


def _decoded(data: bytes) -> Message:
    assert message_length(data, 0) == len(data)
    message = Message(data)
    message.decode()
    return message


def _meaning(request: Request) -> str:
    assert all(min(it.up, it.down) >= 0 and it.up + it.down <= MOST_BYTES for it in request.credits)
    return repr(request)


def check_message(data: bytes) -> object:
    """Its version and length are put right."""
    body = data[5:].ljust(HEADER_BYTES - 4, b"\0")
    body += bytes(-len(body) % 4)
    message = Message(b"\1" + (4 + len(body)).to_bytes(3) + body)
    capabilities = Capabilities(_PEERS[data[0] % len(_PEERS)])
    try:
        message.decode()
    except BadMessage as fault:
        _decoded(_NODE.refusal(message, fault))
        return None
    parts = _written_by_library(message)
    try:
        if message.command == codes.CAPABILITIES_EXCHANGE:
            return sorted(_NODE.admit(message, "127.0.0.1").applications)
        request = _read(message, capabilities)
    except Fault as fault:
        _decoded(_NODE.refusal(message, fault))
        return None
    echoes = [codes.DEFAULT_EPS_BEARER_QOS.holding(request.bearer_qos)]
    echoes += [credit.identifiers for credit in request.credits]
    answer = _decoded(_NODE.answer(message, [SUCCESS, *echoes]))
    assert answer.require(codes.SESSION_ID) == request.session_id
    identifiers = message.hop_by_hop_id, message.end_to_end_id
    again = encode(message.command, message.application, message.flags, identifiers, parts)
    meaning, other = _meaning(request), _read(_decoded(again), capabilities)
    for credit, same in zip(other.credits, request.credits, strict=True):
        credit.identifiers = same.identifiers  # echoed as they came, with any needless vendor
    assert _meaning(other) == meaning
    return meaning


def _requests() -> list[bytes]:
    def request(command: int, application: int, *parts: bytes) -> bytes:
        route = codes.ORIGIN_HOST(b"gy.example.org"), codes.ORIGIN_REALM(b"example.org")
        head = codes.SESSION_ID("s"), *route, codes.DESTINATION_REALM(traffic.REALM.encode())
        return encode(command, application, REQUEST, (3, 3), [*head, *parts])

    counted = codes.CC_REQUEST_TYPE(UPDATE) + codes.CC_REQUEST_NUMBER(1)
    used = codes.USED_SERVICE_UNIT.holding(codes.CC_TOTAL_OCTETS(9), codes.REPORTING_REASON(2))
    group = codes.RATING_GROUP(1), codes.SERVICE_IDENTIFIER(2), used
    place = codes.PS_INFORMATION.holding(codes.GTP_RAT_TYPE(b"\6"), codes.SGSN_MCC_MNC("26201"))
    gy = [
        codes.MULTIPLE_SERVICES_CREDIT_CONTROL.holding(*group),
        codes.SERVICE_INFORMATION.holding(place),
        codes.SUBSCRIPTION_ID_EXTENSION.holding(codes.SUBSCRIPTION_ID_IMSI("260010000000001")),
        codes.PROXY_INFO.holding(Kind(280)(b"relay.example.org"), Kind(33)(b"state")),
    ]
    features = codes.SUPPORTED_FEATURES.holding(codes.FEATURE_LIST_ID(1), codes.FEATURE_LIST(11))
    sy = codes.SL_REQUEST_TYPE(0), codes.POLICY_COUNTER_IDENTIFIER(_SETTINGS.policy_counter)
    return [
        traffic.credit_control("s", INITIAL, 0, 1, [*traffic.attach("48100000001"), features]),
        traffic.credit_control("s", UPDATE, 1, 2, traffic.usage_report(5, 2**33)),
        request(codes.CREDIT_CONTROL, codes.GY, counted, *gy),
        request(codes.CREDIT_CONTROL, codes.GY, counted, used, codes.ORIGIN_STATE_ID(7)),
        request(codes.SPENDING_LIMIT, codes.SY, *sy),
        request(codes.SESSION_TERMINATION, codes.SY),
    ]


def message_seeds() -> Iterator[bytes]:
    return (b"\0" + each for each in (traffic.GREETING, *_requests()))


class _Peer:
    """Stands for both ends of the socket, and for the metrics."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self.pieces, self.heard, self.transport = pieces, b"", self

    async def read(self, most_bytes: int) -> bytes:
        return next(self.pieces, b"")

    def write(self, data: bytes) -> None:
        self.heard += data

    def get_extra_info(self, name: str) -> tuple[str, int]:
        return "127.0.0.1", 0

    def ignore(self, *_: object) -> None: ...

    async def drain(self) -> None: ...

    close = abort = is_closing = count_request = count_bad_message = note_fault = ignore
    wait_closed = drain


async def _answers(pieces: Iterator[bytes]) -> list[bytes]:
    errors: list[Exception] = []

    async def handle(message: Message, capabilities: Capabilities) -> list[bytes]:
        try:
            _read(message, capabilities)
        except Fault:
            raise
        except Exception as error:  # which the connection would only log
            errors.append(error)
        return []

    peer = cast("Any", _Peer(pieces))
    await Connection(_NODE, handle, peer, (peer, peer)).serve()
    if errors:
        raise errors[0]
    answers, heard = [], peer.heard
    while heard:
        length = message_length(heard, 0)
        answers.append(heard[:length])
        heard = heard[length:]
    return sorted(answers)


def check_stream(data: bytes) -> object:
    answers = run(_answers(iter([data[2:]])))
    assert run(_answers(in_pieces(data[2:], data[:2]))) == answers
    return [_decoded(each).values(codes.RESULT_CODE) for each in answers] or None


def stream_seeds() -> Iterator[bytes]:
    for command in (codes.DEVICE_WATCHDOG, codes.DISCONNECT_PEER):
        last = encode(command, codes.BASE, REQUEST, (9, 9), [traffic.ORIGIN])
        yield b"\x12\xc0" + traffic.GREETING + _requests()[1] + last


PARTS = [Part(check_message, message_seeds), Part(check_stream, stream_seeds)]
