"""One peer's connection: capabilities exchange, watchdog and disconnect (RFC 6733, RFC 3539).

- Nothing is served before a listed peer has exchanged capabilities.
- A bad message gets an error answer. If the next one cannot be found, the connection closes too.
- Requests are served side by side, up to a bound for each peer at which we stop reading.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Iterable

from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.codec import ERROR, HEADER_BYTES, REQUEST, Message, message_length
from enforcer.gateways.diameter.metrics import DiameterMetrics
from enforcer.gateways.diameter.node import SUCCESS, Capabilities, Node
from enforcer.gateways.diameter.results import BadMessage, Fault, Result
from enforcer.gateways.diameter.settings import Peer
from enforcer.gateways.health.labels import UNKNOWN

# Gives the AVPs of a successful answer, or raises a Fault.
Handler = Callable[[Message, Capabilities], Awaitable[list[bytes]]]

_READ_BYTES = 64 * 1024
_MESSAGES_IN_TURN = 32  # a busy peer must not keep the others from theirs
_GREETING_SECONDS = 10
_PARTING_SECONDS = 1
_REBOOTING = 0
_log = logging.getLogger(__name__)


class Connection:
    def __init__(
        self,
        node: Node,
        handler: Handler,
        metrics: DiameterMetrics,
        streams: tuple[asyncio.StreamReader, asyncio.StreamWriter],
        called: Peer | None = None,
    ) -> None:
        """`called` is the peer that we connected to, if it was not the other way round."""
        self._called = called
        self._loop = asyncio.get_running_loop()
        self._node = node
        self._handler = handler
        self._metrics = metrics
        self._reader, self._writer = streams
        self.address: str = self._writer.get_extra_info("peername")[0]
        self._own_address: str = self._writer.get_extra_info("sockname")[0].partition("%")[0]
        self.capabilities: Capabilities | None = None
        self.ending = False
        self.in_hand: set[asyncio.Task[None]] = set()
        self._awaited: dict[int, asyncio.Future[Message]] = {}
        self._taken = 0
        self._unsent: list[bytes] = []
        self._heard_at = self._loop.time()

    @property
    def peer(self) -> Peer | None:
        return self.capabilities.peer if self.capabilities else None

    @property
    def name(self) -> str:
        peer = self.peer or self._called
        return peer.host if peer else UNKNOWN

    async def serve(self) -> None:
        watchdog = asyncio.create_task(self._watch())
        if self._called:
            about = self._node.own_capabilities(self._own_address)
            self._send(self._node.request(codes.CAPABILITIES_EXCHANGE, codes.BASE, [about])[1])
        try:
            with contextlib.suppress(OSError):
                await self._read()
                await self.finish_requests()
                self._flush()
                self._writer.close()
                async with asyncio.timeout(_PARTING_SECONDS):
                    await self._writer.wait_closed()
        finally:
            watchdog.cancel()
            self.abort()
            if self.peer:
                _log.info("diameter: %s has left", self.name)

    async def finish_requests(self) -> None:
        if self.in_hand:
            await asyncio.wait(self.in_hand)

    async def ask(
        self, command: int, application: int, parts: Iterable[bytes], session_id: str = ""
    ) -> Message:
        """The peer's answer. Raises ConnectionError or BadMessage; the caller sets a time limit."""
        if self.ending:
            raise ConnectionError
        identifier, request = self._node.request(command, application, parts, session_id)
        self._awaited[identifier] = self._loop.create_future()
        self._send(request)
        try:
            answer = await self._awaited[identifier]
        finally:
            del self._awaited[identifier]
        try:
            answer.decode()
        except BadMessage as fault:
            self._complain(fault)
            raise
        return answer

    async def disconnect(self) -> None:
        if self.peer:
            with contextlib.suppress(OSError, BadMessage):
                async with asyncio.timeout(_PARTING_SECONDS):
                    cause = codes.DISCONNECT_CAUSE(_REBOOTING)
                    await self.ask(codes.DISCONNECT_PEER, codes.BASE, [cause])
        self.abort()

    def abort(self) -> None:
        self.ending = True
        self._writer.transport.abort()
        for future in self._awaited.values():
            if not future.done():
                future.set_exception(ConnectionError())

    async def _read(self) -> None:
        unread = b""
        while not self.ending and (data := await self._reader.read(_READ_BYTES)):
            unread = await self._take_messages(unread + data)
            await asyncio.sleep(0)  # reading what is buffered would not wait
            if not self._writer.is_closing():
                await self._writer.drain()
        if unread and not self.ending:
            self._complain(BadMessage(Result.INVALID_MESSAGE_LENGTH, "it left within a message"))
        self.ending = True

    async def _take_messages(self, data: bytes) -> bytes:
        """Returns the beginning of the message that is still to come."""
        position = 0
        while len(data) - position >= HEADER_BYTES and not self.ending:
            try:
                end = position + message_length(data, position)
            except BadMessage as fault:
                self._refuse(Message(data[position : position + HEADER_BYTES]), fault)
                self.ending = True
                break
            if end > len(data):
                break
            message, position = Message(data[position:end]), end
            self._taken += 1
            if self._taken % _MESSAGES_IN_TURN == 0:
                await asyncio.sleep(0)
            try:
                await self._take(message)
            except BadMessage as fault:
                self._refuse(message, fault)
                self.ending = self.ending or self.peer is None
        return data[position:]

    async def _take(self, message: Message) -> None:
        self._heard_at = self._loop.time()
        is_request = message.flags & REQUEST
        if is_request:
            message.decode()
            if message.flags & ERROR:
                raise BadMessage(Result.INVALID_HDR_BITS, "a request cannot have the E flag")
        if is_request and message.command == codes.CAPABILITIES_EXCHANGE:
            self._greet(message)
        elif self._called and self.peer is None and message.command == codes.CAPABILITIES_EXCHANGE:
            message.decode()
            self.capabilities = self._node.accept(message, self._called)
            _log.info("diameter: connected to %s at %s", self.name, self.address)
        elif self.capabilities is None:
            raise BadMessage(Result.UNKNOWN_PEER, "capabilities must be exchanged first")
        elif not is_request:
            future = self._awaited.get(message.hop_by_hop_id)
            if future is not None and not future.done():
                future.set_result(message)
        elif message.command == codes.DEVICE_WATCHDOG:
            self._send(self._node.answer(message, [SUCCESS]))
        elif message.command == codes.DISCONNECT_PEER:
            self.ending = True
            await self.finish_requests()
            self._send(self._node.answer(message, [SUCCESS]))
        else:
            slots = self._node.request_slots[self.name]
            await slots.acquire()
            task = asyncio.create_task(self._answer(message, self.capabilities))
            task.add_done_callback(lambda _: slots.release())
            self.in_hand.add(task)
            task.add_done_callback(self.in_hand.discard)

    def _greet(self, request: Message) -> None:
        admitted = self._node.admit(request, self.address)
        peer = admitted.peer
        if self.peer not in (None, peer):
            raise BadMessage(Result.UNKNOWN_PEER, f"this connection belongs to {self.name}")
        self.capabilities = admitted
        capabilities = self._node.own_capabilities(self._own_address)
        self._send(self._node.answer(request, [SUCCESS, capabilities]))
        _log.info("diameter: %s has connected from %s", peer.host, self.address)

    async def _answer(self, request: Message, capabilities: Capabilities) -> None:
        started, result, peer = time.perf_counter(), Result.SUCCESS, capabilities.peer
        try:
            parts = await self._handler(request, capabilities)
            self._send(self._node.answer(request, [SUCCESS, *parts]))
        except Fault as fault:
            result = fault.result
            self._refuse(request, fault)
        except Exception:
            _log.exception("diameter: cannot serve a request from %s", peer.host)
            result = Result.UNABLE_TO_COMPLY
            self._refuse(request, Fault(result, "internal error"))
        seconds = time.perf_counter() - started
        self._metrics.count_request(peer.host, request.application, result, seconds)

    def _refuse(self, message: Message, fault: Fault) -> None:
        if isinstance(fault, BadMessage):
            self._complain(fault)
        else:
            self._metrics.note_fault(self.name, fault)
        if message.flags & REQUEST:
            is_greeting = message.command == codes.CAPABILITIES_EXCHANGE
            more = self._node.own_capabilities(self._own_address) if is_greeting else b""
            self._send(self._node.refusal(message, fault, more))

    def _complain(self, fault: Fault) -> None:
        self._metrics.count_bad_message(self.name, self.address, fault.result.label, fault.message)

    async def _watch(self) -> None:
        interval = self._node.settings.watchdog_seconds
        await asyncio.sleep(min(interval, _GREETING_SECONDS))
        if self.peer is None:
            self._metrics.count_bad_message(
                self.name, self.address, "silent", "it sent no capabilities"
            )
        while self.peer:
            while (wait := self._heard_at + interval - self._loop.time()) > 0:
                await asyncio.sleep(wait)
            heard_at = self._heard_at
            self._send(self._node.request(codes.DEVICE_WATCHDOG, codes.BASE, [])[1])
            await asyncio.sleep(interval)
            if self._heard_at == heard_at:
                _log.warning("diameter: %s does not answer the watchdog", self.name)
                break
        self.abort()

    def _send(self, message: bytes) -> None:
        """A commit ends many requests at once, and their answers leave in one write."""
        if not self._unsent:
            self._loop.call_soon(self._flush)
        self._unsent.append(message)

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        if unsent and not self._writer.is_closing():
            self._writer.write(b"".join(unsent))
