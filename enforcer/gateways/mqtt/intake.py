"""Usage messages on their way from the broker's inbox to one commit."""

import asyncio
import contextlib
from collections.abc import Iterable

from enforcer.bus.broker import BrokerUnavailable, Connection, Incoming, Oversized
from enforcer.bus.topics import Topics
from enforcer.gateways.mqtt.backlog import BATCH_BYTES
from enforcer.gateways.mqtt.decoding import Reject, decode_message
from enforcer.pipeline.jobs import Job
from enforcer.pipeline.ledger import Ledger
from enforcer.wire.documents import too_large

_MOST_REJECTS = 20_000  # a bad report can be as short as two bytes
_AHEAD_BYTES = 24 * 1024  # at a time, so that the batch in hand keeps Redis busy


class UsageBatch:
    def __init__(self, topics: Topics, ledger: Ledger, messages: Iterable[Incoming] = ()) -> None:
        self.messages = list(messages)
        self._topics = topics
        self._ledger = ledger
        self._room_bytes = BATCH_BYTES
        self._decoded = 0  # of the messages
        self._jobs: list[Job] = []
        self._rejects: list[Reject] = []

    async def fill(self, connection: Connection) -> None:
        """With what has arrived. Only an empty batch waits."""
        if not self.messages or self._can_take_more(connection):
            await self._receive(connection, self._room_bytes)

    async def read_ahead(self, connection: Connection) -> None:
        """Decodes while the batch before it waits for Redis. It may be cancelled at any point."""
        with contextlib.suppress(BrokerUnavailable):
            while self._can_take_more(connection) and len(self._rejects) < _MOST_REJECTS:
                await self._receive(connection, _AHEAD_BYTES)
                self._decode()
                await asyncio.sleep(0)

    def _can_take_more(self, connection: Connection) -> bool:
        return self._room_bytes > 0 and connection.has_messages

    async def _receive(self, connection: Connection, most_bytes: int) -> None:
        messages = await connection.receive(most_bytes)
        self.messages += messages
        self._room_bytes -= sum([len(each.payload) for each in messages])

    def _decode(self) -> None:
        gateway_in, jobs, rejects = self._topics.gateway_in, self._jobs, self._rejects
        for message in self.messages[self._decoded :]:
            if len(rejects) >= _MOST_REJECTS:
                break
            self._decoded += 1
            gateway = gateway_in(message.topic)
            if type(message) is Oversized:
                rejects.append(Reject(gateway, message.payload, too_large()))
            else:
                decode_message(gateway, message.payload, self._ledger.catalog, jobs, rejects)

    def next_part(self) -> tuple[list[Job], list[Reject]] | None:
        """All of it, unless it has too many bad reports to keep at once. None at its end."""
        self._decode()
        part, self._jobs, self._rejects = (self._jobs, self._rejects), [], []
        return part if any(part) else None
