"""MQTT 3.1.1 on aiomqtt, for brokers that have no MQTT 5, such as the embedded NATS."""

import asyncio
import contextlib
import logging
import socket
import ssl
from collections.abc import Awaitable, Sequence
from typing import Any

import aiomqtt

from enforcer.bus.broker import (
    BYTES_BESIDE_MESSAGE,
    KEEPALIVE_SECONDS,
    MOST_UNREAD_BYTES,
    NO_QOS_1,
    Broker,
    BrokerUnfit,
    Connection,
    HungUp,
    Incoming,
    Message,
    Outgoing,
    topic_filter,
)

_MOST_IN_FLIGHT = 100
# Failures reach our own log as BrokerUnavailable.
_SILENT = logging.Logger("aiomqtt", logging.CRITICAL)


class Version3Connection(Connection):
    _reader: asyncio.Task[None]

    def __init__(self, broker: Broker, client_id: str, persistent: bool, will_topic: str) -> None:
        super().__init__(broker)
        self._client_id = client_id
        self._client = aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            identifier=client_id,
            clean_session=not persistent,
            will=aiomqtt.Will(will_topic, b"", qos=0, retain=True) if will_topic else None,
            protocol=aiomqtt.ProtocolVersion.V311,
            keepalive=KEEPALIVE_SECONDS,
            max_inflight_messages=_MOST_IN_FLIGHT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_SILENT,
        )
        # aiomqtt 2 acknowledges on receipt and has no switch of its own for that.
        self._paho = self._client._client
        self._paho.manual_ack_set(True)
        self._paho.on_message = self._take
        self._paho.on_connect = self._on_connack
        self._paho.on_disconnect = self._on_disconnect
        self._paho.on_socket_open = self._on_open
        self._paho.on_socket_register_write = self._on_output
        self._loop = asyncio.get_running_loop()
        self._paused = False

    @classmethod
    async def open(
        cls, broker: Broker, client_id: str, persistent: bool, will_topic: str = ""
    ) -> "Version3Connection":
        """The will is an empty retained message."""
        connection = cls(broker, client_id, persistent, will_topic)
        try:
            await connection._client.__aenter__()
        except BaseException as error:
            connection._paho.disconnect()  # aiomqtt would leave the socket open
            if isinstance(error, aiomqtt.MqttError):
                raise connection._fail(error) from error
            connection._fail("the attempt to connect was given up")
            raise
        connection._reader = asyncio.create_task(connection._read())
        return connection

    def _on_connack(self, client: Any, data: Any, flags: Any, *rest: Any) -> None:
        self.session_present = flags.session_present
        self._client._on_connect(client, data, flags, *rest)

    def _on_disconnect(self, *arguments: Any) -> None:
        """Before a CONNACK, aiomqtt would take no notice and wait out its timeout."""
        if not (connected := self._client._connected).done():
            self._fail("it closed the connection with no answer to an MQTT 3.1.1 CONNECT", HungUp)
            connected.set_exception(aiomqtt.MqttError("no CONNACK"))
            connected.exception()  # nobody may be waiting any more
        elif not connected.cancelled():
            self._client._on_disconnect(*arguments)

    def _on_open(self, _client: object, _data: object, _connection: object) -> None:
        """aiomqtt would watch the socket's number later, when it may be closed or another's."""
        self._loop.call_soon_threadsafe(self._begin)

    def _begin(self) -> None:
        if self.failure:  # given up while a thread was still connecting
            self._paho.disconnect()
        elif self._paho.socket():
            self._client._misc_task = self._loop.create_task(self._client._misc_loop())
            self._watch_for_input()

    def _watch_for_input(self) -> None:
        if connection := self._paho.socket():
            try:
                self._loop.add_reader(connection.fileno(), self._read_socket)
            except RuntimeError as error:  # uvloop has dropped a socket that was reset
                self._end_with(error)

    def _read_socket(self) -> None:
        try:
            self._paho.loop_read()
            # The loop cannot see what TLS has already decrypted.
            while isinstance(tls := self._paho.socket(), ssl.SSLSocket) and tls.pending():
                self._paho.loop_read()
        except Exception as error:
            self._end_with(error)

    def _on_output(self, _client: object, _data: object, connection: Any) -> None:
        self._loop.call_soon_threadsafe(self._watch_for_room, connection)

    def _watch_for_room(self, connection: Any) -> None:
        """aiomqtt would also watch a socket that has closed since."""
        if self._paho.want_write() and connection.fileno() >= 0:
            try:
                self._loop.add_writer(connection.fileno(), self._write)
            except RuntimeError:  # uvloop has dropped a socket that was reset; a write shows it
                self._write()

    def _write(self) -> None:
        try:
            self._paho.loop_write()
        except Exception as error:
            self._end_with(error)

    def _end_with(self, error: Exception) -> None:
        if not (disconnected := self._client._disconnected).done():
            disconnected.set_exception(error)

    async def _read(self) -> None:
        """Only waits for the end: `_take` gets the messages, past aiomqtt's unbounded queue."""
        with contextlib.suppress(aiomqtt.MqttError):
            await anext(self._client.messages)
        self._fail("it closed the connection")

    def _take(self, _client: object, _data: object, message: Any) -> None:
        topic, payload, packet_id = message.topic, message.payload, message.mid
        self._inbox.append(Message(topic, payload, packet_id or None, bool(message.retain)))
        self._arrival.set()
        self._unread_bytes += len(topic) + len(payload) + BYTES_BESIDE_MESSAGE
        if self._unread_bytes >= MOST_UNREAD_BYTES:
            self._pause_reading()

    def _pause_reading(self) -> None:
        """aiomqtt has no way to slow the broker, so its socket is taken off the loop."""
        if not self._paused and (connection := self._paho.socket()):
            self._paused = True
            asyncio.get_running_loop().remove_reader(connection.fileno())

    def _resume_reading(self) -> None:
        if self._paused:
            self._paused = False
            self._watch_for_input()

    async def _while_connected(self, work: Awaitable[Any]) -> Any:
        """aiomqtt itself would wait out its timeout on a connection that has ended."""
        task = asyncio.ensure_future(work)
        try:
            await asyncio.wait([task, self._reader], return_when=asyncio.FIRST_COMPLETED)
            if task.done():
                return task.result()
            raise self._fail("it closed the connection")
        except aiomqtt.MqttError as error:
            raise self._fail(error) from error
        finally:
            task.cancel()

    async def subscribe(self, pattern: str, group: str) -> None:
        [code] = await self._while_connected(self._client.subscribe(pattern, qos=1))
        if code == 0:
            raise self.broker.unavailable(NO_QOS_1, BrokerUnfit)
        if code != 1:
            raise self.broker.unavailable(f"it refused {pattern} at QoS 1")

    async def _subscribe_at_qos_0(self, patterns: Sequence[str]) -> None:
        wanted = [(pattern, 0) for pattern in patterns]
        if any(code != 0 for code in await self._while_connected(self._client.subscribe(wanted))):
            raise self.broker.unavailable("it refused a subscription")

    async def unsubscribe(self, pattern: str, group: str) -> bool:
        await self._while_connected(self._client.unsubscribe(topic_filter(pattern, group)))
        return False

    def acknowledge(self, messages: Sequence[Incoming]) -> None:
        for message in messages:
            if message.packet_id and not self.failure:
                self._paho.ack(message.packet_id, 1)

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        for start in range(0, len(messages), _MOST_IN_FLIGHT):
            await self._while_connected(self._publish(messages[start : start + _MOST_IN_FLIGHT]))

    async def _publish(self, messages: Sequence[Outgoing]) -> None:
        await asyncio.gather(
            *(self._client.publish(topic, data, 1, retain) for topic, data, retain in messages)
        )

    async def close(self) -> None:
        self._fail("the connection is closed")
        with contextlib.suppress(aiomqtt.MqttError):
            await self._client.__aexit__(None, None, None)
        self._reader.cancel()

    async def end_session(self) -> None:
        if self.failure:
            raise self.failure
        await self.close()
        await (await self.open(self.broker, self._client_id, persistent=False)).close()
