"""A Gx gateway. It acknowledges a Re-Auth-Request, and then sends the report that it asks for."""

import asyncio
import contextlib
import itertools
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable
from functools import lru_cache

from enforcer.addresses import free_port
from enforcer.errors import EnforcerError
from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.codec import HEADER_BYTES, REQUEST, Message, message_length
from enforcer.gateways.diameter.node import SUCCESS
from enforcer.gateways.diameter.requests import INITIAL, UPDATE
from enforcer.gateways.diameter.results import Result
from loadtest.diameter import traffic
from loadtest.diameter.runs import settings_text
from loadtest.period_start.gateway import Gateway, Session, integer_after

_RESEND_SECONDS = 1
_TOO_BUSY = codes.RESULT_CODE(int(Result.TOO_BUSY))
_REPORT_REQUIRED = codes.USAGE_MONITORING_REPORT(0)
_MAX_UP = codes.APN_AGGREGATE_MAX_BITRATE_UL(0)[:-4]
_MAX_DOWN = codes.APN_AGGREGATE_MAX_BITRATE_DL(0)[:-4]
_usage_report = lru_cache(traffic.usage_report)


class GxGateway(Gateway):
    protocol = "diameter"
    pending_metric = "enforcer_diameter_pending_changes"
    full_rates = traffic.UP_BPS, traffic.DOWN_BPS

    def __init__(self, numbers: Iterable[str], unit_bytes: int) -> None:
        super().__init__(numbers, unit_bytes)
        self._port = free_port()
        self._identifiers = itertools.count(1)
        self._serials: Counter[str] = Counter()
        self._awaited: dict[int, asyncio.Future[bytes]] = {}
        self._unsent: list[bytes] = []

    def settings(self) -> str:
        return settings_text(self._port)

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        reader, self._writer = await asyncio.open_connection("127.0.0.1", self._port)
        with contextlib.closing(self._writer):
            async with asyncio.TaskGroup() as tasks:
                reading = tasks.create_task(self._read(reader))
                await self._ask(traffic.GREETING, 0)
                yield
                reading.cancel()

    async def start(self, session: Session, now: float) -> None:
        await self._credit_control(session, INITIAL, traffic.attach(session.number))

    async def _send_usage(self, session: Session, up: int, down: int, now: float) -> None:
        await self._credit_control(session, UPDATE, _usage_report(up, down))

    async def _credit_control(self, session: Session, stage: int, parts: list[bytes]) -> None:
        serial, identifier = self._serials[session.number], next(self._identifiers)
        self._serials[session.number] += 1
        session_id = f"{traffic.HOST};{session.number}"
        request = traffic.credit_control(session_id, stage, serial, identifier, parts)
        await self._ask(request, identifier)

    async def _ask(self, request: bytes, identifier: int) -> None:
        while True:
            self._awaited[identifier] = asyncio.get_running_loop().create_future()
            self._send(request)
            if SUCCESS in (answer := await self._awaited[identifier]):
                return
            if _TOO_BUSY not in answer:
                raise EnforcerError(f"not a successful answer: {answer!r}")
            self.resent += 1
            await asyncio.sleep(_RESEND_SECONDS)

    async def _read(self, reader: asyncio.StreamReader) -> None:
        unread = b""
        while data := await reader.read(1 << 16):
            unread, position = unread + data, 0
            while len(unread) - position >= HEADER_BYTES:
                if (end := position + message_length(unread, position)) > len(unread):
                    break
                self._take(Message(unread[position:end]))
                position = end
            unread = unread[position:]
        raise EnforcerError("the worker closed the connection")

    def _take(self, message: Message) -> None:
        """Rates hold in the order in which they arrive, from an answer as from a request."""
        avps, session_avp = message.payload, b""
        if message.command in (codes.RE_AUTH, codes.CREDIT_CONTROL):
            length = int.from_bytes(avps[5:8])  # Session-Id comes first
            session_avp = avps[: length + -length % 4]
            session = self.sessions[avps[8:length].rpartition(b";")[2].decode()]
            if (down := integer_after(_MAX_DOWN, avps)) is not None:
                self.hold(session, (integer_after(_MAX_UP, avps) or 0, down))
            if _REPORT_REQUIRED in avps:
                self.asked_for.send(self.report(session, 1, 1), time.perf_counter())
        if message.flags & REQUEST:
            self.pushes += message.command == codes.RE_AUTH
            self._send(message.answer([session_avp, SUCCESS, traffic.ORIGIN]))
        elif not (answer := self._awaited.pop(message.hop_by_hop_id)).done():
            answer.set_result(avps)

    def _send(self, message: bytes) -> None:
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        self._unsent.append(message)

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        if not self._writer.is_closing():
            self._writer.write(b"".join(unsent))
