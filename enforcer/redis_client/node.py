"""One Redis server, and one pipelined conversation with it."""

import asyncio
import contextlib
from typing import Any

import hiredis
from redis import exceptions
from redis.asyncio import ConnectionPool
from redis.asyncio.connection import AbstractConnection

Command = tuple[Any, ...]

# With the longest pause between tries, this keeps recovery within five seconds.
PATIENCE_SECONDS = 3.0
_SEND_AFTER_BYTES = 32 * 1024


class Node:
    def __init__(self, address: str, options: dict[str, Any]) -> None:
        self.address = address
        options = {**options, "socket_timeout": None, "protocol": 2}
        self._maker = ConnectionPool(**options)
        self._idle: list[AbstractConnection] = []
        self._closed = False

    async def take(self) -> AbstractConnection:
        while self._idle:
            connection = self._idle.pop()
            with contextlib.suppress(exceptions.RedisError, OSError):
                if not await connection.can_read():  # or else the server has closed it
                    return connection
            await connection.disconnect(nowait=True)
        new: AbstractConnection = self._maker.make_connection()  # type: ignore[no-untyped-call]
        await new.connect()  # type: ignore[no-untyped-call]
        return new

    async def give_back(self, connection: AbstractConnection) -> None:
        if self._closed:
            await connection.disconnect(nowait=True)
        else:
            self._idle.append(connection)

    async def close(self) -> None:
        """A conversation that is under way may finish."""
        self._closed = True
        await self.drop_connections()

    async def drop_connections(self) -> None:
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)

    async def ask(self, command: Command) -> Any:
        """The reply, or the error in its place."""
        conversation = Conversation(self)
        try:
            conversation.add(command)
            return (await conversation.finish())[0]
        finally:
            await conversation.abandon()


class Conversation:
    """Ends with `finish` or `abandon`. It raises nothing: an error takes the place of a reply."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.count = 0
        self.failure: Exception | None = None
        self._connection: AbstractConnection | None = None
        self._unsent: list[bytes] = []
        self._unsent_bytes = 0

    def add(self, command: Command) -> bool:
        """Returns whether it is time to `send`."""
        self.count += 1
        self._unsent.append(packed := hiredis.pack_command(command))
        self._unsent_bytes += len(packed)
        return self._unsent_bytes >= _SEND_AFTER_BYTES

    async def send(self) -> None:
        data, self._unsent, self._unsent_bytes = b"".join(self._unsent), [], 0
        if not data or self.failure:
            return
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                self._connection = self._connection or await self.node.take()
                await self._connection.send_packed_command(data, check_health=False)
        # uvloop raises RuntimeError on a write to a connection that has just been reset.
        except (exceptions.RedisError, OSError, RuntimeError) as error:
            await self._fail(error)

    async def finish(self) -> list[Any]:
        await self.send()
        if self._connection:
            try:
                replies = await _read(self._connection, self.count)
            except (exceptions.RedisError, OSError) as error:
                await self._fail(error)
            else:
                connection, self._connection = self._connection, None
                await self.node.give_back(connection)
                return replies
        return [self.failure] * self.count

    async def abandon(self) -> None:
        """Replies may still be on their way, and would be taken for the next caller's."""
        connection, self._connection = self._connection, None
        if connection:
            await connection.disconnect(nowait=True)

    async def _fail(self, error: Exception) -> None:
        self.failure = error
        await self.abandon()
        # What stalled this connection has stalled the idle ones, and each would cost a full wait.
        await self.node.drop_connections()


async def _read(connection: AbstractConnection, count: int) -> list[Any]:
    loop = asyncio.get_running_loop()
    replies: list[Any] = []
    async with asyncio.timeout(PATIENCE_SECONDS) as patience:
        while len(replies) < count:
            try:
                replies.append(await connection.read_response())
            except exceptions.ResponseError as error:
                replies.append(error.with_traceback(None))
            if len(replies) % 64 == 0:
                patience.reschedule(loop.time() + PATIENCE_SECONDS)
    return replies


def cause_of(error: Exception) -> str:
    return str(error) or f"no answer in {PATIENCE_SECONDS:.0f} s"
