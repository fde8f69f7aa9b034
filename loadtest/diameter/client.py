"""Keeps a number of requests in flight. It decodes nothing, so it is never the bottleneck."""

import socket

from enforcer.errors import EnforcerError
from enforcer.gateways.diameter.codec import HEADER_BYTES, message_length
from enforcer.gateways.diameter.node import SUCCESS


def exchange(connection: socket.socket, requests: list[bytes], in_flight: int) -> None:
    sent = answered = 0
    unread = b""
    while answered < len(requests):
        more = requests[sent : answered + in_flight]
        connection.sendall(b"".join(more))
        sent += len(more)
        if not (data := connection.recv(1 << 20)):
            raise EnforcerError("the server closed the connection")
        unread, position = unread + data, 0
        while len(unread) - position >= HEADER_BYTES:
            end = position + message_length(unread, position)
            if end > len(unread):
                break
            if unread.find(SUCCESS, position, end) < 0:
                raise EnforcerError(f"not a successful answer: {unread[position:end]!r}")
            position, answered = end, answered + 1
        unread = unread[position:]
