"""Who we are to a peer, whom we accept, and the base protocol's messages (RFC 6733)."""

import asyncio
import itertools
import random
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.codec import ERROR, PROXIABLE, REQUEST, Kind, Message, encode
from enforcer.gateways.diameter.results import BadMessage, Fault, Result
from enforcer.gateways.diameter.settings import HOST_NAME, DiameterSettings, Peer

SUCCESS = codes.RESULT_CODE(Result.SUCCESS)

_NO_INBAND_SECURITY = 0
_MOST_IN_HAND = 512  # from one peer, so that its burst leaves another's requests time
_MOST_ORIGINS = 4096
_MOST_FAILED_AVP_BYTES = 1024
_ABILITIES = b"".join(
    [
        codes.VENDOR_ID(0),
        codes.PRODUCT_NAME("quota-enforcer"),
        codes.SUPPORTED_VENDOR_ID(codes.TGPP),
        *(codes.AUTH_APPLICATION_ID(each) for each in codes.APPLICATION_NAMES),
        *(
            codes.VENDOR_SPECIFIC_APPLICATION_ID.holding(
                codes.VENDOR_ID(codes.TGPP), codes.AUTH_APPLICATION_ID(each)
            )
            for each in (codes.GX, codes.SY)
        ),
    ]
)


@dataclass(slots=True)
class Capabilities:
    """What a peer said of itself on one connection, and what it has sent there since."""

    peer: Peer
    applications: set[int] = field(default_factory=set)
    origin_state: int = 0
    is_agent: bool = False  # it passes on other hosts' requests
    _carried: set[tuple[int, str]] = field(default_factory=set)

    def note_request(self, application: int, origin_host: str) -> None:
        route = application, origin_host.lower()
        if route not in self._carried and len(self._carried) < _MOST_ORIGINS:
            self._carried.add(route)
            self.applications.add(application)
            self.is_agent = self.is_agent or route[1] != self.peer.host

    def serves(self, application: int) -> bool:
        return application in self.applications or codes.RELAY in self.applications

    def has_carried(self, application: int, origin_host: str) -> bool:
        return (application, origin_host) in self._carried


class Node:
    """Sends no Origin-State-Id: a new one would tell peers that our sessions died with us."""

    def __init__(self, settings: DiameterSettings) -> None:
        self.settings = settings
        self.request_slots = {it.host: asyncio.Semaphore(_MOST_IN_HAND) for it in settings.peers}
        host, realm = settings.origin_host.encode(), settings.origin_realm.encode()
        self.origin = codes.ORIGIN_HOST(host) + codes.ORIGIN_REALM(realm)
        # Starting from the clock keeps identifiers apart across a restart.
        self._identifiers = itertools.count(int(time.time()) << 20 | random.getrandbits(20))

    def admit(self, request: Message, address: str) -> Capabilities:
        """Checks a Capabilities-Exchange-Request."""
        host = host_name(request, codes.ORIGIN_HOST)
        host_name(request, codes.ORIGIN_REALM)
        peer = self.settings.peers_by_host.get(host.lower())
        if peer is None or not peer.may_connect_from(address):
            raise BadMessage(Result.UNKNOWN_PEER, f"{host} at {address} is not a listed peer")
        return self._capabilities_in(request, peer)

    def accept(self, answer: Message, peer: Peer) -> Capabilities:
        """Checks the Capabilities-Exchange-Answer of a peer that we connected to."""
        if (result := answer.require(codes.RESULT_CODE)) != Result.SUCCESS:
            raise BadMessage(Result.UNABLE_TO_COMPLY, f"it turns us down with result {result}")
        if (host := host_name(answer, codes.ORIGIN_HOST)).lower() != peer.host:
            raise BadMessage(Result.UNKNOWN_PEER, f"{host} answers in the place of {peer.host}")
        return self._capabilities_in(answer, peer)

    def _capabilities_in(self, message: Message, peer: Peer) -> Capabilities:
        host = peer.host
        offered = {
            application
            for group in (message, *message.groups(codes.VENDOR_SPECIFIC_APPLICATION_ID))
            for application in group.values(codes.AUTH_APPLICATION_ID)
        }
        offered |= {codes.RELAY} & set(message.values(codes.ACCT_APPLICATION_ID))
        if not offered & {codes.RELAY, *codes.APPLICATION_NAMES}:
            raise BadMessage(Result.NO_COMMON_APPLICATION, f"{host} offers none of Gx, Gy and Sy")
        security = message.values(codes.INBAND_SECURITY_ID)
        if security and _NO_INBAND_SECURITY not in security and not self.settings.cert_file:
            raise BadMessage(Result.NO_COMMON_SECURITY, f"{host} wants TLS, which is not set up")
        state = message.get(codes.ORIGIN_STATE_ID) or 0
        return Capabilities(peer, offered, state, is_agent=codes.RELAY in offered)

    def own_capabilities(self, own_address: str) -> bytes:
        return codes.HOST_IP_ADDRESS(own_address) + _ABILITIES

    def request(
        self, command: int, application: int, parts: Iterable[bytes], session_id: str = ""
    ) -> tuple[int, bytes]:
        """The request's identifier, and the request."""
        identifier = next(self._identifiers) % 2**32
        flags, head = REQUEST, self.origin
        if session_id:
            flags, head = REQUEST | PROXIABLE, codes.SESSION_ID(session_id) + self.origin
        return identifier, encode(command, application, flags, (identifier,) * 2, [head, *parts])

    def answer(self, request: Message, parts: Iterable[bytes], flags: int = 0) -> bytes:
        """Adds what every answer to such a request holds."""
        head = [request.echo(codes.SESSION_ID), self.origin]
        if request.command in (codes.CREDIT_CONTROL, codes.SPENDING_LIMIT):
            head.append(codes.AUTH_APPLICATION_ID.holding(request.application.to_bytes(4)))
            head += request.echo(codes.CC_REQUEST_TYPE), request.echo(codes.CC_REQUEST_NUMBER)
        return request.answer([*head, *parts, request.echo(codes.PROXY_INFO)], flags)

    def refusal(self, request: Message, fault: Fault, *more: bytes) -> bytes:
        result = codes.RESULT_CODE(fault.result)
        if fault.result is Result.UNKNOWN_POLICY_COUNTERS:
            result = codes.EXPERIMENTAL_RESULT.holding(
                codes.VENDOR_ID(codes.TGPP), codes.EXPERIMENTAL_RESULT_CODE(fault.result)
            )
        parts = [result, *more, codes.ERROR_MESSAGE(fault.message)]
        if 0 < len(fault.failed_avp) <= _MOST_FAILED_AVP_BYTES:
            parts.append(codes.FAILED_AVP.holding(fault.failed_avp))
        is_protocol_error = 3000 <= fault.result < 4000
        return self.answer(request, parts, ERROR if is_protocol_error else 0)


def host_name(message: Message, kind: Kind) -> str:
    name: str = message.require(kind).decode("latin-1")
    if not HOST_NAME.fullmatch(name):
        raise message.invalid(kind, "a domain name")
    return name
