"""UDP sockets that we read ourselves, many packets for each wake-up."""

import socket

from enforcer.errors import EnforcerError

_BUFFER_BYTES = 4 * 1024 * 1024  # the system may grant less


def bound_socket(host: str, port: int) -> socket.socket:
    udp = None
    try:
        family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
        udp = socket.socket(family, kind)
        udp.setblocking(False)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        udp.bind(address)
    except (OSError, UnicodeError) as error:
        if udp is not None:
            udp.close()
        cause = getattr(error, "strerror", error)
        raise EnforcerError(f"radius.listen: cannot listen on {host}:{port}: {cause}") from None
    return udp
