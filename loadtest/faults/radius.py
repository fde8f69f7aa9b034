"""A NAS that has both workers as its accounting servers, and obeys CoA.

An unanswered request goes out again as it was. Then it goes to the other server, with a new
Identifier and its Acct-Delay-Time, and so on without end.
"""

import asyncio
import contextlib
import itertools
import random
import socket
from collections import Counter
from collections.abc import Callable, Iterator

from enforcer.addresses import free_port
from enforcer.gateways.radius import packets
from enforcer.gateways.radius.requests import INTERIM, START, STOP
from loadtest.faults.sessions import Session, rates_under
from loadtest.period_start.gateway import integer_after
from loadtest.population import Json
from loadtest.radius.freeradius import SECRET
from loadtest.radius.traffic import IDENTIFIERS, request_and_answer

_RESEND_SECONDS = 0.7
_TOP_BPS = 1_000_000_000
_USER_NAME, _CALLED, _CALLING, _NAS_IDENTIFIER, _SESSION_ID = 1, 30, 31, 32, 44
_STATUS, _DELAY, _SESSION_TIME, _EVENT_TIMESTAMP = 40, 41, 46, 55
_UP, _DOWN, _UP_GIGAWORDS, _DOWN_GIGAWORDS = 42, 43, 52, 53
_MAX_UP, _MAX_DOWN = (packets.attribute(kind, bytes(4), 14122)[:-4] for kind in (7, 8))
_SESSION_NOT_FOUND = packets.attribute(packets.ERROR_CAUSE, (503).to_bytes(4))
_SETTINGS = """
[radius]
listen = "127.0.0.1:{port}"

[[radius.gateways]]
name = "nas"
address = "127.0.0.1"
secret = "{secret}"
coa_port = {coa_port}
coa_timeout_seconds = 1
profile = "wispr"
"""


class Nas:
    def __init__(self, note: Callable[[str], None], counts: Counter[str], seed: int) -> None:
        self.sessions: dict[str, RadiusSession] = {}
        self.loss = 0.0  # the share of packets that the network drops, in both directions
        self._ports, self._coa_port = (free_port(), free_port()), free_port()
        self._note = note
        self._counts = counts
        self._rng = random.Random(seed)
        self._identifiers = itertools.cycle(range(IDENTIFIERS))
        self._awaited: dict[bytes, asyncio.Event] = {}  # by the answer that must come

    def settings(self, worker: int) -> str:
        return _SETTINGS.format(port=self._ports[worker], secret=SECRET, coa_port=self._coa_port)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        loop = asyncio.get_running_loop()
        with socket.socket(type=socket.SOCK_DGRAM) as self._socket:
            self._socket.bind(("127.0.0.1", self._coa_port))
            loop.add_reader(self._socket, self._receive)
            try:
                yield
            finally:
                loop.remove_reader(self._socket)

    async def account(self, session: Session, attributes: bytes) -> None:
        loop, answered, answers = asyncio.get_running_loop(), asyncio.Event(), []
        began = loop.time()
        for attempt in itertools.count():
            if attempt % 2 == 0:
                session.worker ^= attempt > 0
                delay = packets.attribute(_DELAY, int(loop.time() - began).to_bytes(4))
                request, answer = request_and_answer(next(self._identifiers), attributes + delay)
                self._awaited[answer] = answered
                answers.append(answer)
            self._counts["radius_resent"] += attempt > 0
            self._send(request, ("127.0.0.1", self._ports[session.worker]))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(answered.wait(), _RESEND_SECONDS)
            if answered.is_set():
                break
        for answer in answers:
            self._awaited.pop(answer, None)
        if session.repeats:
            self._send(request, ("127.0.0.1", self._ports[not session.worker]))

    def _send(self, packet: bytes, address: tuple[str, int]) -> None:
        if self._rng.random() >= self.loss:
            self._socket.sendto(packet, address)

    def _receive(self) -> None:
        packet, source = self._socket.recvfrom(packets.MOST_BYTES)
        if self._rng.random() < self.loss:
            return
        if packet[0] == packets.COA_REQUEST:
            self._obey(packet, source)
        elif answered := self._awaited.get(packet):
            answered.set()

    def _obey(self, packet: bytes, source: tuple[str, int]) -> None:
        secret, attributes = SECRET.encode(), packet[packets.HEADER_BYTES :]
        packets.check_authenticator(packet, packets.ZEROS, secret)
        named = {each[0]: each[2:] for each in packets.split(attributes)}
        session = self.sessions.get(named[_SESSION_ID].decode())
        code, cause = packets.COA_NAK, _SESSION_NOT_FOUND
        if session and session.name.encode() == named[_CALLING]:
            code, cause = packets.COA_ACK, b""
            session.held = integer_after(_MAX_UP, attributes), integer_after(_MAX_DOWN, attributes)
            self._counts["coa"] += 1
            worker = self._ports.index(source[1]) + 1 if source[1] in self._ports else source[1]
            self._note(f"{session.number} {session.id} CoA from {worker}: {session.held}")
        self._send(packets.signed(code, packet[1], packet[4:20], cause, secret), source)


class RadiusSession(Session):
    kind = "radius"

    def __init__(self, number: str, nas: Nas, clock: Callable[[], int]) -> None:
        super().__init__(number)
        self.held = _TOP_BPS, _TOP_BPS
        self._nas = nas
        self._clock = clock
        self._began = clock()

    def should_hold(self, status: Json) -> object:
        return rates_under(status, _TOP_BPS, _TOP_BPS)

    async def open(self) -> None:
        self._nas.sessions[self.id] = self
        await self._account({_STATUS: START, _EVENT_TIMESTAMP: self._began})

    async def report(self, up: int, down: int, final: bool) -> None:
        if final:
            del self._nas.sessions[self.id]
        now = self._clock()
        integers = {_STATUS: STOP if final else INTERIM, _EVENT_TIMESTAMP: now}
        integers[_SESSION_TIME] = now - self._began
        integers[_UP_GIGAWORDS], integers[_UP] = divmod(self.up, 2**32)
        integers[_DOWN_GIGAWORDS], integers[_DOWN] = divmod(self.down, 2**32)
        await self._account(integers)

    async def _account(self, integers: dict[int, int]) -> None:
        texts = {_USER_NAME: self.name, _CALLING: self.name, _SESSION_ID: self.id}
        texts |= {_CALLED: "internet", _NAS_IDENTIFIER: "nas"}
        attributes = [packets.attribute(kind, it.to_bytes(4)) for kind, it in integers.items()]
        attributes += [packets.attribute(kind, it.encode()) for kind, it in texts.items()]
        await self._nas.account(self, b"".join(attributes))
