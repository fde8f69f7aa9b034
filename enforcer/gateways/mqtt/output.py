"""Publishes decisions, notices and rejected reports."""

import logging
from collections.abc import Sequence

import msgspec

from enforcer.bus.broker import Outgoing, PublishRefused
from enforcer.bus.client import Client
from enforcer.bus.topics import Topics
from enforcer.gateways.mqtt.decoding import Reject
from enforcer.rating.events import Decision
from enforcer.store.outbox import NoticeText
from enforcer.wire.messages import decision_json

_MOST_ECHOED_BYTES = 4096
_log = logging.getLogger(__name__)


class MqttOutput:
    name = "mqtt"
    takes_notices = True

    def __init__(self, client: Client, topics: Topics) -> None:
        self.client = client
        self._topics = topics

    async def send(self, messages: Sequence[Decision | NoticeText]) -> None:
        connection = await self.client.connection()
        await connection.publish([self._outgoing(message) for message in messages])

    def _outgoing(self, message: Decision | NoticeText) -> Outgoing:
        if isinstance(message, NoticeText):
            return Outgoing(self._topics.notice(message.subscriber), message.payload)
        payload = msgspec.json.encode(decision_json(message))
        return Outgoing(self._topics.decision(message.subscriber), payload, retain=True)

    async def reject(self, rejects: Sequence[Reject]) -> None:
        connection = await self.client.connection()
        try:
            await connection.publish([Outgoing(self._topics.rejected, _json(r)) for r in rejects])
        except PublishRefused as error:
            # Trying again would hold up every good report behind these.
            _log.error("%s", error)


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
