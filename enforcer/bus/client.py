"""A named client that connects again whenever its connection has ended."""

import asyncio

from enforcer.bus.broker import Broker, Connection
from enforcer.bus.negotiation import connect


class Client:
    def __init__(self, broker: Broker, client_id: str, persistent: bool) -> None:
        self.broker = broker
        self._client_id = client_id
        self._persistent = persistent
        self._connection: Connection | None = None
        self._connecting = asyncio.Lock()
        self.connections_made = 0

    @property
    def connected(self) -> bool:
        return self._connection is not None and self._connection.failure is None

    def present_connection(self) -> Connection:
        if self._connection is None:
            raise self.broker.unavailable("not connected")
        return self._connection

    def count_break(self) -> None:
        """Counts as a new connection, so that the retained decisions are audited again."""
        self.connections_made += 1

    def another(self, suffix: str) -> "Client":
        return Client(self.broker, f"{self._client_id}-{suffix}", persistent=False)

    async def connection(self) -> Connection:
        """The live connection, in the newest MQTT that the broker speaks."""
        async with self._connecting:
            if self._connection is None or self._connection.failure:
                await self.close()
                self._connection = await connect(self.broker, self._client_id, self._persistent)
                self.connections_made += 1
            return self._connection

    async def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            await connection.close()
