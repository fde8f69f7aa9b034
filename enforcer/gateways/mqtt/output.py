"""Publishes decisions, notices and rejected reports."""

import logging
from collections.abc import Sequence

import msgspec

from enforcer.bus.broker import BrokerUnavailable, Outgoing, PublishRefused
from enforcer.bus.client import Client
from enforcer.bus.topics import Topics
from enforcer.delivery.dispatcher import Message, SomeRefused
from enforcer.gateways.mqtt.decoding import Reject
from enforcer.gateways.mqtt.retained import RetainedDecisions
from enforcer.rating.events import Decision
from enforcer.store.outbox import Clearing, NoticeText
from enforcer.wire.messages import decision_json

_REJECT_TRIES = 3
_log = logging.getLogger(__name__)


class MqttOutput:
    name = "mqtt"
    takes_notices = True

    def __init__(self, client: Client, topics: Topics) -> None:
        self.client = client
        self.retained = RetainedDecisions(client, topics)
        self._topics = topics
        self._last_retained: tuple[int, str | None] = 0, None

    async def send(self, messages: Sequence[Message]) -> None:
        """Never connects: what was read before a long pause must die with the old connection."""
        if not messages:
            return
        outgoing = [self._outgoing(message) for message in messages]
        connections = self.connections()
        try:
            await self.client.present_connection().publish(outgoing)
        except PublishRefused as error:
            pairs = zip(messages, outgoing, strict=True)
            refused = [message for message, sent in pairs if sent.topic in error.topics]
            raise SomeRefused(str(error), refused) from error
        if any(isinstance(each, Clearing) for each in messages):  # perhaps of that very number
            self._last_retained = connections, None
        elif retained := [each for each in messages if isinstance(each, Decision)]:
            self._last_retained = connections, retained[-1].subscriber

    def connections(self) -> int:
        return self.client.connections_made

    def last_retained(self) -> str | None:
        connections, number = self._last_retained
        return number if connections == self.connections() else None

    def _outgoing(self, message: Message) -> Outgoing:
        if isinstance(message, NoticeText):
            return Outgoing(self._topics.notice(message.subscriber), message.payload)
        if isinstance(message, Clearing):
            return Outgoing(self._topics.decision(message.subscriber), b"", retain=True)
        payload = msgspec.json.encode(decision_json(message))
        return Outgoing(self._topics.decision(message.subscriber), payload, retain=True)

    async def reject(self, rejects: Sequence[Reject]) -> None:
        """Gives up if the broker refuses them or keeps hanging up: good reports are waiting."""
        outgoing = [Outgoing(self._topics.rejected, reject.json()) for reject in rejects]
        for tries_left in reversed(range(_REJECT_TRIES)):
            connection = await self.client.connection()
            try:
                return await connection.publish(outgoing)
            except BrokerUnavailable as error:
                if isinstance(error, PublishRefused) or not tries_left:
                    return _log.error("%d rejected reports are dropped: %s", len(rejects), error)
