"""A Diameter gateway with a connection to each worker, and its Gx, Gy and Sy sessions.

- A request that is unanswered or gets 3004 goes to the other worker, with its number and the
  T flag. The first successful answer counts.
- A session has one request under way. What answers and the workers' requests say holds in the
  order of their arrival.
- A session reports when it is asked to, with no new bytes.
"""

import asyncio
import contextlib
import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.codec import (
    HEADER_BYTES,
    PROXIABLE,
    REQUEST,
    RETRANSMITTED,
    Kind,
    Message,
    encode,
    message_length,
)
from enforcer.gateways.diameter.requests import INITIAL, TERMINATION, UPDATE
from enforcer.gateways.diameter.results import Result
from loadtest.diameter import traffic
from loadtest.faults.sessions import Session, rates_under
from loadtest.faults.watching import Broken
from loadtest.population import Json

PGW, SMF = "pgw.example.org", "smf.example.org"

_ANSWER_SECONDS = 1.5
_PAUSE_SECONDS = 0.2
_CREDIT_LIMIT_REACHED, _PENDING_TRANSACTION = 4012, 4144
_LOGOUT = Kind(295)(1)
_ABOUT = [codes.HOST_IP_ADDRESS("127.0.0.1"), codes.VENDOR_ID(0), codes.PRODUCT_NAME("faults")]
_ABOUT += map(codes.AUTH_APPLICATION_ID, codes.APPLICATION_NAMES)
_SETTINGS = f"""
[diameter]
listen = "127.0.0.1:%d"
origin_host = "enforcer.{traffic.REALM}"
origin_realm = "{traffic.REALM}"
peers = [
  {{ host = "{PGW}", address = "127.0.0.1", usage = "gx" }},
  {{ host = "{SMF}", address = "127.0.0.1", usage = "gy" }},
]
"""


def diameter_settings(port: int) -> str:
    return _SETTINGS % port


@dataclass
class _Pending:
    session: "DiameterSession | None"
    is_answered: bool = False
    news: asyncio.Event = field(default_factory=asyncio.Event)


class Peer:
    def __init__(
        self, host: str, ports: Sequence[int], note: Callable[[str], None], counts: Counter[str]
    ) -> None:
        self.sessions: dict[str, DiameterSession] = {}
        self.origin = codes.ORIGIN_HOST(host.encode()) + codes.ORIGIN_REALM(traffic.REALM.encode())
        self._ports = ports
        self._note = note
        self._counts = counts
        self._writers: dict[int, asyncio.StreamWriter] = {}  # by worker
        self._pending: dict[int, _Pending] = {}  # by End-to-End Identifier
        self._identifiers = itertools.count(1)

    @property
    def is_connected(self) -> bool:
        return len(self._writers) == len(self._ports)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as self._tasks:
            for worker in range(len(self._ports)):
                self._tasks.create_task(self._keep_connected(worker))

    async def ask(self, session: "DiameterSession", command: int, parts: list[bytes]) -> None:
        identifier, flags = next(self._identifiers), REQUEST | PROXIABLE
        pending = self._pending[identifier] = _Pending(session)

        def send(writer: asyncio.StreamWriter) -> None:
            both = next(self._identifiers), identifier
            writer.write(encode(command, session.application, flags, both, parts))

        for attempt in itertools.count():
            if writer := self._writers.get(session.worker):
                self._counts["diameter_resent"] += bool(flags & RETRANSMITTED)
                send(writer)
                flags |= RETRANSMITTED
                pending.news.clear()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(pending.news.wait(), _ANSWER_SECONDS)
            if attempt and not pending.is_answered:
                await asyncio.sleep(_PAUSE_SECONDS)
            if pending.is_answered:
                break
            session.worker ^= 1
        del self._pending[identifier]
        if session.repeats and (writer := self._writers.get(session.worker ^ 1)):
            send(writer)

    async def watchdog(self, worker: int) -> None:
        """Returns once the worker has read all that was sent to it before."""
        identifier = next(self._identifiers)
        pending = self._pending[identifier] = _Pending(None)
        both, parts = (identifier, identifier), [self.origin]
        self._writers[worker].write(encode(codes.DEVICE_WATCHDOG, codes.BASE, REQUEST, both, parts))
        await pending.news.wait()
        del self._pending[identifier]

    async def _keep_connected(self, worker: int) -> None:
        greeting = encode(
            codes.CAPABILITIES_EXCHANGE, codes.BASE, REQUEST, (0, 0), [self.origin, *_ABOUT]
        )
        while True:
            with contextlib.suppress(OSError, EOFError):
                reader, writer = await asyncio.open_connection("127.0.0.1", self._ports[worker])
                with contextlib.closing(writer):
                    writer.write(greeting)
                    _require_success(await _read(reader))
                    self._writers[worker] = writer
                    while True:
                        self._take(await _read(reader), worker)
            if self._writers.pop(worker, None):
                for pending in self._pending.values():
                    if pending.session and pending.session.worker == worker:
                        pending.news.set()
            await asyncio.sleep(_PAUSE_SECONDS)

    def _take(self, message: Message, worker: int) -> None:
        if message.flags & REQUEST:
            result = codes.RESULT_CODE(int(self._obey(message, worker)))
            parts = [message.echo(codes.SESSION_ID), result, self.origin]
            self._writers[worker].write(message.answer(parts))
            return
        is_busy = message.get(codes.RESULT_CODE) == Result.TOO_BUSY
        if (pending := self._pending.get(message.end_to_end_id)) and not pending.is_answered:
            pending.news.set()
            if not is_busy:
                _require_success(message)
                pending.is_answered = True
                if pending.session:
                    pending.session.is_open = True
                    self._apply(pending.session, message, f"answer from {worker + 1}")

    def _obey(self, request: Message, worker: int) -> int:
        if request.application == codes.BASE:
            return Result.SUCCESS
        if (session := self.sessions.get(request.require(codes.SESSION_ID))) is None:
            return Result.UNKNOWN_SESSION_ID
        if not session.is_open:
            return _PENDING_TRANSACTION
        self._counts[f"{session.kind}_pushes"] += 1
        self._apply(session, request, f"request from {worker + 1}")
        return Result.SUCCESS

    def _apply(self, session: "DiameterSession", message: Message, what: str) -> None:
        is_asked = session.apply(message)
        self._note(f"{session.number} {session.id} {what}: {session.held}")
        if is_asked and not session.owes_report:
            session.owes_report = True
            self._tasks.create_task(session.report_as_asked())


async def _read(reader: asyncio.StreamReader) -> Message:
    header = await reader.readexactly(HEADER_BYTES)
    message = Message(header + await reader.readexactly(message_length(header, 0) - HEADER_BYTES))
    message.decode()
    return message


def _require_success(answer: Message) -> None:
    if (result := answer.get(codes.RESULT_CODE)) != Result.SUCCESS:
        session_id, cause = answer.get(codes.SESSION_ID), answer.get(codes.ERROR_MESSAGE)
        raise Broken(f"a Diameter request of {session_id} got {result}: {cause}")


class DiameterSession(Session):
    application: ClassVar[int]

    def __init__(self, number: str, peer: Peer) -> None:
        super().__init__(number)
        self.is_open = False
        self.owes_report = False
        self._peer = peer
        self._numbers = itertools.count()
        self._turn = asyncio.Lock()

    def apply(self, message: Message) -> bool:
        """Returns whether it asks for a report."""
        raise NotImplementedError

    def _opening(self) -> list[bytes]:
        return traffic.attach(self.name)

    def _usage(self, up: int, down: int) -> list[bytes]:
        return []

    def _request(self, stage: int) -> tuple[int, list[bytes]]:
        numbered = [codes.CC_REQUEST_TYPE(stage), codes.CC_REQUEST_NUMBER(next(self._numbers))]
        return codes.CREDIT_CONTROL, numbered

    async def open(self) -> None:
        self._peer.sessions[self.id] = self
        async with self._turn:
            await self._ask(INITIAL, self._opening())

    async def report(self, up: int, down: int, final: bool) -> None:
        async with self._turn:
            if final:
                del self._peer.sessions[self.id]
            await self._ask(TERMINATION if final else UPDATE, self._usage(up, down))

    async def report_as_asked(self) -> None:
        async with self._turn:
            self.owes_report = False
            if self.id in self._peer.sessions:
                await self._ask(UPDATE, self._usage(0, 0))

    async def _ask(self, stage: int, parts: list[bytes]) -> None:
        command, head = self._request(stage)
        route = [self._peer.origin, codes.DESTINATION_REALM(traffic.REALM.encode())]
        route.append(codes.AUTH_APPLICATION_ID(self.application))
        await self._peer.ask(self, command, [codes.SESSION_ID(self.id), *route, *head, *parts])

    def _subscription(self) -> bytes:
        return traffic.attach(self.name)[0]


class GxSession(DiameterSession):
    kind, application = "gx", codes.GX

    def should_hold(self, status: Json) -> object:
        return rates_under(status, traffic.UP_BPS, traffic.DOWN_BPS)

    def apply(self, message: Message) -> bool:
        if message.has(codes.QOS_INFORMATION):
            qos = message.group(codes.QOS_INFORMATION)
            up_bps = qos.require(codes.APN_AGGREGATE_MAX_BITRATE_UL)
            self.held = up_bps, qos.require(codes.APN_AGGREGATE_MAX_BITRATE_DL)
        return message.group(codes.USAGE_MONITORING_INFORMATION).has(codes.USAGE_MONITORING_REPORT)

    def _usage(self, up: int, down: int) -> list[bytes]:
        return traffic.usage_report(up, down) if self.carries_usage else []


class GxSpeedSession(GxSession):
    """Of a gateway that reports on Gy. No later answer makes up for a lost Re-Auth-Request."""

    kind, carries_usage = "gx_speed", False


class GySession(DiameterSession):
    kind, application = "gy", codes.GY

    def should_hold(self, status: Json) -> object:
        return "blocked" if status["tier"] == "blocked" else "granted"

    def apply(self, message: Message) -> bool:
        for control in message.groups(codes.MULTIPLE_SERVICES_CREDIT_CONTROL):
            is_refused = control.get(codes.RESULT_CODE) == _CREDIT_LIMIT_REACHED
            is_granted = control.has(codes.GRANTED_SERVICE_UNIT)
            self.held = {(True, False): "blocked", (False, True): "granted"}.get(
                (is_refused, is_granted), "unclear"
            )
        return bool(message.flags & REQUEST)

    def _opening(self) -> list[bytes]:
        return [self._subscription(), _credit_control()]

    def _usage(self, up: int, down: int) -> list[bytes]:
        octets = codes.CC_INPUT_OCTETS(up), codes.CC_OUTPUT_OCTETS(down)
        return [_credit_control(codes.USED_SERVICE_UNIT.holding(*octets))]


def _credit_control(*used: bytes) -> bytes:
    wish = codes.REQUESTED_SERVICE_UNIT.holding()
    return codes.MULTIPLE_SERVICES_CREDIT_CONTROL.holding(wish, *used, codes.RATING_GROUP(1))


class SySession(DiameterSession):
    kind, application, carries_usage = "sy", codes.SY, False

    def should_hold(self, status: Json) -> object:
        return status["tier"]

    def apply(self, message: Message) -> bool:
        for counter in message.groups(codes.POLICY_COUNTER_STATUS_REPORT):
            self.held = counter.require(codes.POLICY_COUNTER_STATUS)
        return False

    def _opening(self) -> list[bytes]:
        return [self._subscription()]

    def _request(self, stage: int) -> tuple[int, list[bytes]]:
        if stage == TERMINATION:
            return codes.SESSION_TERMINATION, [_LOGOUT]
        return codes.SPENDING_LIMIT, [codes.SL_REQUEST_TYPE(int(stage == UPDATE))]
