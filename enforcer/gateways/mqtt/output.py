"""Publishes decisions, notices and rejected reports."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncGenerator, Sequence
from typing import Annotated

import msgspec

from enforcer import limits
from enforcer.bus.broker import BrokerUnavailable, Connection, Incoming, Outgoing, PublishRefused
from enforcer.bus.client import Client
from enforcer.bus.topics import Topics
from enforcer.gateways.mqtt.decoding import Reject
from enforcer.pipeline.dispatcher import SomeRefused
from enforcer.rating.events import Decision
from enforcer.store.outbox import NoticeText
from enforcer.wire.messages import decision_json

_MOST_ECHOED_BYTES = 4096
_REJECT_TRIES = 3
_PAGE_BYTES = 256 * 1024
_QUIET_SECONDS = 0.5
_log = logging.getLogger(__name__)


class _Retained(msgspec.Struct):
    subscriber: Annotated[str, msgspec.Meta(pattern=r"^[1-9][0-9]{6,19}\Z")]
    version: Annotated[int, msgspec.Meta(ge=1, le=limits.LATEST_TIME_MS)]
    bps: int | None


class MqttOutput:
    name = "mqtt"
    takes_notices = True

    def __init__(self, client: Client, topics: Topics) -> None:
        self.client = client
        self._topics = topics

    async def send(self, messages: Sequence[Decision | NoticeText]) -> None:
        """Never connects: what was read before a long pause must die with the old connection."""
        if not messages:
            return
        outgoing = [self._outgoing(message) for message in messages]
        try:
            await self.client.present_connection().publish(outgoing)
        except PublishRefused as error:
            pairs = zip(messages, outgoing, strict=True)
            refused = [message for message, sent in pairs if sent.topic in error.topics]
            raise SomeRefused(str(error), refused) from error

    def reconnections(self) -> int:
        return max(0, self.client.connections_made - 1)

    async def retained(self) -> AsyncGenerator[list[Decision], None]:
        """Only their numbers, versions and speeds."""
        reader = self.client.another("audit")
        try:
            connection = await reader.connection()
            async with contextlib.aclosing(self._read_retained(connection)) as pages:
                async for messages in pages:
                    yield [each for each in map(self._decision_in, messages) if each]
        finally:
            await reader.close()

    async def _read_retained(self, connection: Connection) -> AsyncGenerator[list[Incoming], None]:
        """MQTT does not mark their end. It has come when a lull lasts through a round trip."""
        loop = asyncio.get_running_loop()
        asking = asyncio.create_task(connection.subscribe(self._topics.decision("+"), ""))
        quiet_since, confirming = loop.time(), False
        try:
            while True:
                answered, messages = asking.done(), []
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_QUIET_SECONDS / 5):
                        messages = await connection.receive(_PAGE_BYTES)
                connection.acknowledge(messages)
                if retained := [message for message in messages if message.retain]:
                    yield retained
                    quiet_since, confirming = loop.time(), False
                elif answered and loop.time() - quiet_since > _QUIET_SECONDS:
                    asking.result()
                    if confirming:
                        return
                    nobody = self._topics.decision("0")
                    asking, confirming = asyncio.create_task(connection.subscribe(nobody, "")), True
        finally:
            asking.cancel()
            await asyncio.gather(asking, return_exceptions=True)

    def _decision_in(self, message: Incoming) -> Decision | None:
        try:
            read = msgspec.json.decode(message.payload, type=_Retained)
        except (ValueError, msgspec.MsgspecError, RecursionError):
            return None
        if message.topic != self._topics.decision(read.subscriber):
            return None
        return Decision(read.subscriber, read.version, 0, read.bps or 0, 0, "")

    def _outgoing(self, message: Decision | NoticeText) -> Outgoing:
        if isinstance(message, NoticeText):
            return Outgoing(self._topics.notice(message.subscriber), message.payload)
        payload = msgspec.json.encode(decision_json(message))
        return Outgoing(self._topics.decision(message.subscriber), payload, retain=True)

    async def reject(self, rejects: Sequence[Reject]) -> None:
        """Gives up if the broker refuses them or keeps hanging up: good reports are waiting."""
        outgoing = [Outgoing(self._topics.rejected, _json(reject)) for reject in rejects]
        for tries_left in reversed(range(_REJECT_TRIES)):
            connection = await self.client.connection()
            try:
                return await connection.publish(outgoing)
            except BrokerUnavailable as error:
                if isinstance(error, PublishRefused) or not tries_left:
                    return _log.error("%d rejected reports are dropped: %s", len(rejects), error)


def _json(reject: Reject) -> bytes:
    return msgspec.json.encode(
        {
            "type": "rejected",
            "gateway": reject.gateway[:_MOST_ECHOED_BYTES],
            "error": reject.refusal.error,
            "message": reject.refusal.message,
            "report": _echo(reject.item),
        }
    )


def _echo(item: object) -> object:
    """The report as JSON if it can be, or else its beginning as text."""
    if not isinstance(item, bytes):
        try:
            item = msgspec.json.encode(item)
        except RecursionError:
            return None
        except UnicodeError:
            return ascii(item)[:_MOST_ECHOED_BYTES]
        if len(item) <= _MOST_ECHOED_BYTES:
            return msgspec.Raw(item)
    return item[:_MOST_ECHOED_BYTES].decode(errors="replace")
