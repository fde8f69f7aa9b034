"""A loopback TCP relay that can cut, stall or swallow its connections."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Callable
from typing import Self

from enforcer.addresses import free_port


class Proxy:
    def __init__(self, target_port: int, listener: socket.socket | None = None) -> None:
        self._listener = listener or socket.create_server(("127.0.0.1", free_port()))
        self.port: int = self._listener.getsockname()[1]
        self._target_port = target_port
        self._refusing = False
        self._flowing = asyncio.Event()
        self._flowing.set()
        self._ends: set[asyncio.StreamWriter] = set()
        self._swallowed: set[asyncio.StreamWriter] = set()
        self._closing = asyncio.Event()
        self._listening = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self._listening.wait(60)
        return self

    def __exit__(self, *_: object) -> None:
        self._soon(self._closing.set)
        self._thread.join()

    def cut(self) -> None:
        self._refusing = True
        self._soon(self._reset_all)

    def stall(self) -> None:
        """What is sent meanwhile arrives after `mend`, even if its sender has gone."""
        self._soon(self._flowing.clear)

    def swallow(self) -> None:
        """The present connections stay open and carry nothing more, as after a firewall's reset."""
        self._soon(lambda: self._swallowed.update(self._ends))

    def mend(self) -> None:
        self._refusing = False
        self._soon(self._flowing.set)

    def _soon(self, action: Callable[[], object]) -> None:
        self._loop.call_soon_threadsafe(action)

    def _reset_all(self) -> None:
        for end in self._ends:
            end.transport.abort()

    async def _serve(self) -> None:
        self._loop = asyncio.get_running_loop()
        server = await asyncio.start_server(self._relay, sock=self._listener)
        self._listening.set()
        await self._closing.wait()
        server.close()
        self._reset_all()

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        ends = {writer}
        try:
            with contextlib.suppress(OSError, asyncio.CancelledError):
                if not self._refusing:
                    far_reader, far = await asyncio.open_connection("127.0.0.1", self._target_port)
                    ends.add(far)
                    self._ends |= ends
                    await asyncio.gather(self._pump(reader, far), self._pump(far_reader, writer))
        finally:
            self._ends -= ends
            self._swallowed -= ends
            for end in ends:
                end.close()

    async def _pump(self, source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError):
            while data := await source.read(65536):
                await self._flowing.wait()
                if sink not in self._swallowed:
                    sink.write(data)
                    await sink.drain()
        await self._flowing.wait()
        if sink not in self._swallowed:
            sink.close()
