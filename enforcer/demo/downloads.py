"""An endless TCP download from the server to a phone, and its speed."""

import contextlib
import socket
import threading
import time
from typing import NamedTuple, Self

from enforcer.demo.network import SERVER_4, SERVER_6, Network

_SO_MAX_PACING_RATE = 47
_CHUNK_BYTES = 64 * 1024


class Sample(NamedTuple):
    speed_bps: float
    tier: str
    limit_bps: int


class Download:
    def __init__(self, network: Network, address: str, link_bps: int) -> None:
        self.received_bytes = 0
        server = SERVER_6 if ":" in address else SERVER_4
        network.add_phones(address)
        self._receiver = network.phones.socket_for(address)
        self._receiver.bind((address, 0))
        with network.server.socket_for(server) as listener:
            # Where BBR is the default, it would keep to a limit for a while after it is lifted.
            with contextlib.suppress(OSError):
                listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
            listener.bind((server, 0))
            listener.listen()
            self._receiver.connect(listener.getsockname())
            self._sender = listener.accept()[0]
        # The kernel paces the sender, which stands for a radio link and spares the CPU.
        self._sender.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, link_bps // 8)
        self._threads = [threading.Thread(target=each) for each in (self._send, self._receive)]
        self._measured = time.monotonic(), 0

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        for end, thread in zip((self._sender, self._receiver), self._threads, strict=True):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            thread.join()
            end.close()

    def speed_bps(self) -> float:
        """Since the last call."""
        then, before = self._measured
        now, after = self._measured = time.monotonic(), self.received_bytes
        return 8 * (after - before) / (now - then)

    def _send(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                self._sender.sendall(bytes(_CHUNK_BYTES))

    def _receive(self) -> None:
        with contextlib.suppress(OSError):
            while data := self._receiver.recv(_CHUNK_BYTES):
                self.received_bytes += len(data)


def rate_text(speed_bps: float) -> str:
    return f"{speed_bps / 1e6:.1f} Mb/s" if speed_bps >= 999_500 else f"{speed_bps / 1e3:.0f} kb/s"
