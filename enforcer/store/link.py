"""Pipelined calls to Redis. Every call names its shard, which says where it must go."""

import asyncio
import hashlib
from collections.abc import Iterable
from importlib import resources
from typing import Any
from urllib.parse import urlsplit

import hiredis
from redis import exceptions
from redis.asyncio import BlockingConnectionPool
from redis.asyncio.connection import AbstractConnection

from enforcer.errors import EnforcerError
from enforcer.store.durability import Durability

Call = tuple[int, tuple[Any, ...]]  # the shard, and the command with its arguments

_PATIENCE_SECONDS = 3.0
_SEND_AFTER_BYTES = 24 * 1024
_CONNECTIONS = 16


class StoreUnavailable(EnforcerError):
    """Redis is away or refuses to work. A write that was under way may or may not have held."""


class Script:
    def __init__(self, package: str, file_name: str) -> None:
        self.source = resources.files(package).joinpath(file_name).read_bytes()
        self.sha = hashlib.sha1(self.source, usedforsecurity=False).hexdigest()
        _sources[self.sha] = self.source

    def call(self, shard: int, keys: list[str], arguments: list[Any]) -> Call:
        return shard, ("EVALSHA", self.sha, len(keys), *keys, *arguments)


_sources: dict[str, bytes] = {}


class Link:
    def __init__(self, url: str, durability: Durability | None = None, **options: Any) -> None:
        """`options` go to every redis-py connection: credentials, and `ssl_*` for TLS."""
        try:
            self._pool = BlockingConnectionPool.from_url(
                url,
                max_connections=_CONNECTIONS,
                timeout=None,
                socket_timeout=None,
                protocol=2,
                **options,
            )
        except ValueError as error:
            raise EnforcerError("redis: expected a URL such as redis://127.0.0.1:6379/0") from error
        parts = urlsplit(url)
        self.address = parts.netloc.rpartition("@")[2] or parts.path  # without the password

    async def close(self) -> None:
        await self._pool.disconnect()

    async def run(self, calls: Iterable[Call]) -> list[Any]:
        """The replies in order. Raises StoreUnavailable if any call failed."""
        replies = await self.exchange(calls)
        for reply in replies:
            if isinstance(reply, StoreUnavailable):
                raise reply
        return replies

    async def exchange(self, calls: Iterable[Call]) -> list[Any]:
        """The replies in order, with a StoreUnavailable in the place of each call that failed.

        Calls are sent as they are produced, so Redis works on one while the next is being made.
        """
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                connection = await self._pool.get_connection()  # type: ignore[no-untyped-call]
            try:
                return await self._converse(connection, calls)
            except BaseException:
                # Replies may still be on their way, and would be taken for the next caller's.
                await connection.disconnect(nowait=True)
                raise
            finally:
                await self._pool.release(connection)
        except (exceptions.RedisError, OSError) as error:
            raise self._unavailable(error) from error

    async def _converse(self, connection: AbstractConnection, calls: Iterable[Call]) -> list[Any]:
        sent = await _send(connection, (command for _, command in calls))
        replies = await _read(connection, len(sent))
        lost = [at for at, one in enumerate(replies) if isinstance(one, exceptions.NoScriptError)]
        if lost:
            await _send(connection, (("EVAL", _sources[sent[at][1]], *sent[at][2:]) for at in lost))
            for at, reply in zip(lost, await _read(connection, len(lost)), strict=True):
                replies[at] = reply
        return [self._unavailable(one) if isinstance(one, Exception) else one for one in replies]

    def _unavailable(self, error: Exception) -> StoreUnavailable:
        cause = str(error) or f"no answer in {_PATIENCE_SECONDS:.0f} s"
        return StoreUnavailable(f"cannot use Redis at {self.address}: {cause}")


async def _send(
    connection: AbstractConnection, commands: Iterable[tuple[Any, ...]]
) -> list[tuple[Any, ...]]:
    sent = []
    unsent = bytearray()
    for command in commands:
        sent.append(command)
        unsent += hiredis.pack_command(command)
        if len(unsent) >= _SEND_AFTER_BYTES:
            await _write(connection, unsent)
            await asyncio.sleep(0)  # lets the bytes leave, and other tasks take a turn
    if unsent:
        await _write(connection, unsent)
    return sent


async def _write(connection: AbstractConnection, data: bytearray) -> None:
    async with asyncio.timeout(_PATIENCE_SECONDS):
        await connection.send_packed_command(bytes(data), check_health=False)
    data.clear()


async def _read(connection: AbstractConnection, count: int) -> list[Any]:
    loop = asyncio.get_running_loop()
    replies: list[Any] = []
    async with asyncio.timeout(_PATIENCE_SECONDS) as patience:
        while len(replies) < count:
            try:
                replies.append(await connection.read_response())
            except exceptions.ResponseError as error:
                replies.append(error)
            if len(replies) % 64 == 0:
                patience.reschedule(loop.time() + _PATIENCE_SECONDS)
    return replies
