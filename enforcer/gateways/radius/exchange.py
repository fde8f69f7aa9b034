"""Sends CoA- and Disconnect-Requests from one socket, and matches their answers."""

import asyncio
import socket
from dataclasses import dataclass

from enforcer.gateways.health.labels import UNKNOWN
from enforcer.gateways.radius import packets
from enforcer.gateways.radius.metrics import RadiusMetrics
from enforcer.gateways.radius.roster import Gateway, plain_address

_MOST_AT_ONCE = 512
_IDENTIFIERS = 256
_MOST_DESTINATIONS_KEPT = 65_536

Destination = tuple[str, int]


@dataclass(slots=True)
class _Asked:
    gateway: Gateway
    packet: bytes
    answer: asyncio.Future[tuple[bool, int]]


class Exchange:
    def __init__(self, udp: socket.socket, metrics: RadiusMetrics) -> None:
        self._socket = udp
        self._metrics = metrics
        self._asked: dict[tuple[Destination, int], _Asked] = {}
        self._last_identifiers: dict[Destination, int] = {}
        asyncio.get_running_loop().add_reader(udp, self._take_answers)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()

    async def ask(
        self, gateway: Gateway, host: str, code: int, attributes: bytes
    ) -> tuple[bool, int]:
        """Whether it was acknowledged, and the Error-Cause or zero.

        Raises TimeoutError or another OSError.
        """
        destination = host, gateway.settings.coa_port
        key = destination, self._free_identifier(destination)
        with_hmac = gateway.profile.message_authenticator
        packet = packets.coa_request(code, key[1], attributes, gateway.coa_secret, with_hmac)
        if self._socket.family == socket.AF_INET6 and ":" not in host:
            host = f"::ffff:{host}"
        self._socket.sendto(packet, (host, destination[1]))
        answer = asyncio.get_running_loop().create_future()
        self._asked[key] = _Asked(gateway, packet, answer)
        try:
            async with asyncio.timeout(gateway.settings.coa_timeout_seconds):
                return await self._asked[key].answer
        finally:
            del self._asked[key]

    def _free_identifier(self, destination: Destination) -> int:
        """Taken in turn, so that a late answer seldom meets a new request with its Identifier."""
        last = self._last_identifiers.pop(destination, -1)
        if len(self._last_identifiers) >= _MOST_DESTINATIONS_KEPT:
            self._last_identifiers.clear()
        for step in range(1, _IDENTIFIERS + 1):
            if (destination, identifier := (last + step) % _IDENTIFIERS) not in self._asked:
                self._last_identifiers[destination] = identifier
                return identifier
        raise OSError("every Identifier is in use for this destination")

    def _take_answers(self) -> None:
        for _ in range(_MOST_AT_ONCE):
            try:
                datagram, address = self._socket.recvfrom(packets.MOST_BYTES)
            except OSError:
                return
            self._take_answer(datagram, (plain_address(address[0]), address[1]))

    def _take_answer(self, datagram: bytes, source: Destination) -> None:
        """A bad answer is dropped, and the request goes on waiting for a good one."""
        asked = self._asked.get((source, datagram[1])) if len(datagram) > 1 else None
        if asked is None or asked.answer.done():
            self._metrics.drop(UNKNOWN, "unexpected_answer", source[0], "no CoA waits for it")
            return
        gateway = asked.gateway
        try:
            answer = packets.read_coa_answer(datagram, asked.packet, gateway.coa_secret)
        except packets.BadPacket as error:
            self._metrics.drop(gateway.name, error.cause, source[0], f"as a CoA's answer, {error}")
        else:
            asked.answer.set_result(answer)
