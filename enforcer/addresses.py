"""Network addresses as settings spell them."""

import ipaddress
import itertools
import random
import re
import socket

from enforcer.errors import EnforcerError

# Below those that the system hands out, one of which a new connection could take before the server
# has bound it. They are given in turn, so that none comes up twice while its server is starting.
_PORTS = range(10_000, 32_000)
_turns = itertools.count(random.SystemRandom().randrange(len(_PORTS)))


def split_address(address: str, setting: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or not re.fullmatch(r"[0-9]{1,5}", port) or int(port) > 65535:
        raise EnforcerError(f"{setting}: expected HOST:PORT, got {address!r}")
    return host.strip("[]"), int(port)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def free_port(preferred: int = 0) -> int:
    """A loopback port that is free for TCP and UDP: the preferred one, if it is."""
    if preferred and _is_free(preferred):
        return preferred
    for _ in _PORTS:
        if _is_free(port := _PORTS[next(_turns) % len(_PORTS)]):
            return port
    raise EnforcerError("no loopback port is free")


def _is_free(port: int) -> bool:
    try:
        with (
            socket.create_server(("127.0.0.1", port)),
            socket.socket(type=socket.SOCK_DGRAM) as udp,
        ):
            udp.bind(("127.0.0.1", port))
    except OSError:
        return False
    return True
