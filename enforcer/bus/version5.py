"""MQTT 5 on the `mqtt5` codec, which costs about a tenth of a general client for each message."""

import asyncio
import ssl
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, cast

import mqtt5

from enforcer import limits
from enforcer.bus.broker import (
    BYTES_BESIDE_MESSAGE,
    KEEPALIVE_SECONDS,
    MOST_UNREAD_BYTES,
    NO_QOS_1,
    NO_RETAINED_MESSAGES,
    PATIENCE_SECONDS,
    Broker,
    BrokerUnavailable,
    BrokerUnfit,
    Connection,
    HungUp,
    Incoming,
    Message,
    Outgoing,
    Oversized,
    PublishRefused,
    topic_filter,
)
from enforcer.bus.framing import is_codecs_refusal, is_retained, publish_head

_FOREVER = 0xFFFF_FFFF
_MOST_UNACKNOWLEDGED = 4096
_MOST_HEAD_BYTES = 128 * 1024  # a topic and properties
_KEPT_OF_OVERSIZED_BYTES = 256
_MOST_IN_FLIGHT = 1024
_BEAT_SECONDS = 0.5
_FIRST_FAILURE_CODE = 0x80
_OLDER_BROKERS_REFUSAL = b"\x20\x02\x00\x01"
_NO_VERSION_5 = "it does not speak MQTT 5"


class VersionRefused(BrokerUnavailable):
    """The broker does not speak MQTT 5."""


class Version5Connection(Connection, asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self, broker: Broker) -> None:
        super().__init__(broker)
        self._unparsed = bytearray()
        self._skipping_bytes = 0
        self._skipped: Oversized | None = None
        self._heard_at = time.monotonic()
        self._connack: mqtt5.ConnAckPacket | None = None
        self._answer: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self._heartbeat: asyncio.Task[None] | None = None
        self._last_packet_id = 0
        self._unsent: deque[tuple[Outgoing, _Sending]] = deque()
        self._in_flight: dict[int, tuple[Outgoing, _Sending]] = {}

    @classmethod
    async def open(cls, broker: Broker, client_id: str, persistent: bool) -> "Version5Connection":
        connection = cls(broker)
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                await asyncio.get_running_loop().create_connection(
                    lambda: connection, broker.host, broker.port, ssl=broker.tls
                )
                await connection._greet(client_id, persistent)
        except BaseException as error:
            connection._abort(str(error) or f"no answer in {PATIENCE_SECONDS:.0f} s")
            if isinstance(error, OSError) and connection.failure:
                raise connection.failure from error
            raise
        return connection

    async def _greet(self, client_id: str, persistent: bool) -> None:
        password = self.broker.password
        hello = mqtt5.ConnectPacket(
            client_id=client_id,
            username=self.broker.username,
            password=None if password is None else password.encode(),
            clean_start=not persistent,
            session_expiry_interval=_FOREVER if persistent else 0,
            keep_alive=KEEPALIVE_SECONDS,
            receive_max=_MOST_UNACKNOWLEDGED,
        )
        connack = await self._ask(hello.write())
        if connack.reason_code == mqtt5.ConnAckReasonCode.UNSUPPORTED_PROTOCOL_VERSION:
            raise self.broker.unavailable(_NO_VERSION_5, VersionRefused)
        if connack.reason_code != mqtt5.ConnAckReasonCode.SUCCESS:
            raise self.broker.unavailable(
                f"it refused the connection: {_words(connack.reason_code)}"
            )
        if not connack.retain_available:
            raise self.broker.unavailable(NO_RETAINED_MESSAGES, BrokerUnfit)
        if connack.max_qos == mqtt5.QoS.AT_MOST_ONCE:
            raise self.broker.unavailable(NO_QOS_1, BrokerUnfit)
        if not connack.wildcard_subscription_available:
            raise self.broker.unavailable("it has no wildcard subscriptions", BrokerUnfit)
        self.session_present = connack.session_present
        self.shares = connack.shared_subscription_available
        self._heartbeat = asyncio.create_task(self._keep_alive())

    async def _ask(self, packet: bytes) -> Any:
        self._answer = asyncio.get_running_loop().create_future()
        if not self.failure:
            self._write(packet)
            if answer := await self._answer:
                return answer
        raise self._fail("it closed the connection")

    async def _keep_alive(self) -> None:
        """Pings often, so that a stalled connection is noticed within seconds."""
        silent_beats = 0
        while not self.failure:
            self._write(mqtt5.PingReqPacket().write())
            pinged_at = time.monotonic()
            await asyncio.sleep(_BEAT_SECONDS)
            silent = self._heard_at < pinged_at and self._transport.is_reading()
            silent_beats = silent_beats + 1 if silent else 0
            if silent_beats * _BEAT_SECONDS >= PATIENCE_SECONDS:
                self._abort(f"no answer in {PATIENCE_SECONDS:.0f} s")

    async def subscribe(self, pattern: str, group: str) -> None:
        asked = topic_filter(pattern, group if self.shares else "")
        wanted = mqtt5.TopicFilter(pattern=asked, max_qos=mqtt5.QoS.AT_LEAST_ONCE)
        request = mqtt5.SubscribePacket(packet_id=self._next_packet_id(), topic_filters=[wanted])
        [code] = (await self._ask(request.write())).reason_codes
        if code == mqtt5.SubAckReasonCode.SHARED_SUBSCRIPTIONS_NOT_SUPPORTED and asked != pattern:
            self.shares = False
            await self.subscribe(pattern, "")
        elif code == mqtt5.SubAckReasonCode.GRANTED_QOS_AT_MOST_ONCE:
            raise self.broker.unavailable(NO_QOS_1, BrokerUnfit)
        elif code != mqtt5.SubAckReasonCode.GRANTED_QOS_AT_LEAST_ONCE:
            raise self.broker.unavailable(f"it refused {asked} at QoS 1: {_words(code)}")

    async def unsubscribe(self, pattern: str, group: str) -> bool:
        asked = topic_filter(pattern, group)
        request = mqtt5.UnsubscribePacket(packet_id=self._next_packet_id(), patterns=[asked])
        [code] = (await self._ask(request.write())).reason_codes
        if code.value >= _FIRST_FAILURE_CODE:
            raise self.broker.unavailable(f"it refused to unsubscribe {asked}: {_words(code)}")
        return bool(code == mqtt5.UnsubAckReasonCode.SUCCESS)

    async def _subscribe_at_qos_0(self, patterns: Sequence[str]) -> None:
        wanted = [
            mqtt5.TopicFilter(each, max_qos=mqtt5.QoS.AT_MOST_ONCE, retain_as_published=False)
            for each in patterns
        ]
        request = mqtt5.SubscribePacket(packet_id=self._next_packet_id(), topic_filters=wanted)
        for code in (await self._ask(request.write())).reason_codes:
            if code.value >= _FIRST_FAILURE_CODE:
                raise self.broker.unavailable(f"it refused a subscription: {_words(code)}")

    def _resume_reading(self) -> None:
        if not self._transport.is_reading() and not self._transport.is_closing():
            self._transport.resume_reading()

    def _write(self, data: bytes) -> None:
        # uvloop raises on a closed transport, and tells `connection_lost` only a moment later.
        if not self._transport.is_closing():
            self._transport.write(data)

    def acknowledge(self, messages: Sequence[Incoming]) -> None:
        if not self.failure:
            ids = [packet_id for message in messages if (packet_id := message.packet_id)]
            self._write(b"".join([mqtt5.PubAckPacket(packet_id=i).write() for i in ids]))

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        if messages and not self.failure:
            sending = _Sending(len(messages))
            self._unsent.extend((message, sending) for message in messages)
            self._send_more()
            await sending.done.wait()
            if sending.refusal and not self.failure:
                raise PublishRefused(sending.refusal, sending.refused_topics)
        if self.failure:
            raise self.failure

    def _send_more(self) -> None:
        window = min(_MOST_IN_FLIGHT, self._connack.receive_max if self._connack else 1)
        packets = []
        while self._unsent and len(self._in_flight) < window:
            packet_id = self._next_packet_id()
            (topic, payload, retain), _ = self._in_flight[packet_id] = self._unsent.popleft()
            packet = mqtt5.PublishPacket(
                topic=topic,
                payload=payload,
                qos=mqtt5.QoS.AT_LEAST_ONCE,
                retain=retain,
                packet_id=packet_id,
            )
            packets.append(packet.write())
        if packets:
            self._write(b"".join(packets))

    def _next_packet_id(self) -> int:
        while True:
            self._last_packet_id = self._last_packet_id % 65535 + 1
            if self._last_packet_id not in self._in_flight:
                return self._last_packet_id

    async def close(self) -> None:
        if not self.failure:
            self._write(mqtt5.DisconnectPacket().write())
            self._fail("the connection is closed")
            self._transport.close()
        if self._heartbeat:
            self._heartbeat.cancel()

    async def end_session(self) -> None:
        # On this connection, so that it cannot hit a session that another client has taken over.
        if self.failure:
            raise self.failure
        self._write(mqtt5.DisconnectPacket(session_expiry_interval=0).write())
        self._fail("the connection is closed")
        self._transport.close()
        await self.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._connack is None and not isinstance(exc, ssl.SSLError):
            self._fail("it closed the connection with no answer to an MQTT 5 CONNECT", HungUp)
        self._abort(exc or "it closed the connection")

    def data_received(self, data: bytes) -> None:
        self._heard_at = time.monotonic()
        self._unparsed += self._skip(data) if self._skipped else data
        if self._connack is None and self._unparsed.startswith(_OLDER_BROKERS_REFUSAL):
            self._fail(_NO_VERSION_5, VersionRefused)
            self._transport.abort()
            return
        waiting = len(self._inbox)
        try:
            parsed_bytes = self._parse()
        except ValueError as error:
            self._abort(f"it sent something that is not MQTT 5: {error}")
            return
        del self._unparsed[:parsed_bytes]
        self._unread_bytes += parsed_bytes + (len(self._inbox) - waiting) * BYTES_BESIDE_MESSAGE
        self._arrival.set()
        if self._unsent:
            self._send_more()
        if not self._inbox:
            self._unread_bytes = 0
        elif self._unread_bytes >= MOST_UNREAD_BYTES:
            self._transport.pause_reading()

    def _parse(self) -> int:
        at, end = 0, len(self._unparsed)
        with memoryview(self._unparsed) as view:
            while at < end and not self.failure:
                try:
                    packet, length = mqtt5.read(view[at:])
                except IndexError:  # the rest of the packet is still on its way
                    return at + self._start_skipping(view[at:])
                except BaseException as error:
                    if not is_codecs_refusal(error):
                        raise
                    if length := self._take_despite_properties(view[at:]):
                        at += length
                        continue
                    raise ValueError(str(error)) from None
                at += length
                if type(packet) is mqtt5.PublishPacket:
                    self._inbox.append(packet)
                else:
                    self._handle(packet)
        return at

    def _take_despite_properties(self, data: memoryview) -> int:
        """A broker passes on properties that the codec refuses. Returns the packet's length."""
        head = publish_head(data)
        if head is None or head.end > len(data):
            return 0
        payload = bytes(data[head.payload_at : head.end])
        self._inbox.append(Message(head.topic, payload, head.packet_id, is_retained(data)))
        return head.end

    def _start_skipping(self, data: memoryview) -> int:
        """Takes an unfinished packet if it is too large to keep. Returns the bytes taken."""
        head = publish_head(data) if len(data) > _MOST_HEAD_BYTES else None
        if head is None or head.end <= limits.MESSAGE_BYTES + _MOST_HEAD_BYTES:
            return 0
        beginning = bytes(data[head.payload_at : head.payload_at + _KEPT_OF_OVERSIZED_BYTES])
        self._skipped = Oversized(head.topic, beginning, head.packet_id, is_retained(data))
        self._skipping_bytes = head.end - len(data)
        return len(data)

    def _skip(self, data: bytes) -> bytes:
        """Returns what follows the oversized message."""
        rest = data[self._skipping_bytes :]
        self._skipping_bytes -= len(data)
        if self._skipped and self._skipping_bytes <= 0:
            self._inbox.append(self._skipped)
            self._skipped = None
        return rest

    def _handle(self, packet: object) -> None:
        if isinstance(packet, mqtt5.PubAckPacket) and packet.packet_id in self._in_flight:
            message, sending = self._in_flight.pop(packet.packet_id)
            if packet.reason_code.value >= _FIRST_FAILURE_CODE:
                sending.refused_topics.add(message.topic)
                sending.refusal = (
                    f"the broker refused {message.topic}: {_words(packet.reason_code)}"
                )
            elif packet.reason_code == mqtt5.PubAckReasonCode.NO_MATCHING_SUBSCRIBERS:
                self.unheard += 1
            sending.waiting -= 1
            if sending.waiting == 0:
                sending.done.set()
        elif isinstance(packet, mqtt5.DisconnectPacket):
            self._abort(f"it ended the connection: {_words(packet.reason_code)}")
        elif isinstance(packet, mqtt5.ConnAckPacket | mqtt5.SubAckPacket | mqtt5.UnsubAckPacket):
            if isinstance(packet, mqtt5.ConnAckPacket):
                self._connack = packet
            if not self._answer.done():
                self._answer.set_result(packet)

    def _abort(self, cause: object) -> None:
        if not self.failure and hasattr(self, "_transport"):
            self._transport.abort()
        self._fail(cause)
        if not self._answer.done():
            self._answer.set_result(None)
        for _, sending in (*self._in_flight.values(), *self._unsent):
            sending.done.set()
        self._in_flight.clear()
        self._unsent.clear()


class _Sending:
    """One call of `publish`."""

    def __init__(self, waiting: int) -> None:
        self.waiting = waiting
        self.refusal = ""
        self.refused_topics: set[str] = set()
        self.done = asyncio.Event()


def _words(code: Any) -> str:
    return str(code.name).lower().replace("_", " ")
