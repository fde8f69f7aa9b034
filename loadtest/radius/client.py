"""Keeps a fixed number of requests in flight, and checks every answer."""

import socket
import struct
import time
from collections import deque
from dataclasses import dataclass

from enforcer.errors import EnforcerError
from loadtest.radius.traffic import Lanes

_RESEND_SECONDS = 1
_MOST_SILENCES = 30


@dataclass(slots=True)
class Played:
    packets: int
    seconds: float
    cpu_seconds: float
    resent: int


def play(lanes: Lanes, port: int, in_flight: int) -> Played:
    queues = [deque(lane) for lane in lanes]
    ready = deque(queue for queue in queues if queue)
    awaited: dict[bytes, deque[tuple[bytes, bytes]]] = {}
    resent = silences = 0
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.connect(("127.0.0.1", port))
        # Python's own timeout would add a poll to every packet.
        patience = struct.pack("ll", _RESEND_SECONDS, 0)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, patience)
        began, began_cpu = time.perf_counter(), time.process_time()
        while ready or awaited:
            while ready and len(awaited) < in_flight:
                queue = ready.popleft()
                awaited[queue[0][1]] = queue
                udp.send(queue[0][0])
            try:
                answered = awaited.pop(udp.recv(4096), None)
            except BlockingIOError:
                if (silences := silences + 1) > _MOST_SILENCES:
                    raise EnforcerError(f"no right answers come from port {port}") from None
                resent += len(awaited)
                for queue in awaited.values():
                    udp.send(queue[0][0])
                continue
            if answered is not None:
                answered.popleft()
                if answered:
                    ready.append(answered)
        seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - began_cpu
    return Played(sum(map(len, lanes)), seconds, cpu_seconds, resent)
