"""Phones, a router and a server, each in a network namespace that ends when we do.

    phones ----------- router ----------- server
    10.45.0.0/16                          192.0.2.2
    2001:db8:45::/48                      2001:db8:2::2

They need no root and no name in /run/netns, and have no link to the host's network.
"""

import contextlib
import ctypes
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from enforcer.errors import EnforcerError
from enforcer.programs import find_program

SERVER_4, SERVER_6 = "192.0.2.2", "2001:db8:2::2"
_CLONE_NEWUSER, _CLONE_NEWNET = 0x10000000, 0x40000000
# Holds a namespace until its input ends. A socket that it makes stays there, whoever uses it.
_KEEPER = """
import socket
channel = socket.socket(fileno=0)
channel.send(b"!")
while request := channel.recv(2):
    with socket.socket(*request) as made:
        socket.send_fds(channel, [b"!"], [made.fileno()])
"""


class NoNamespaces(EnforcerError):
    def __init__(self, cause: object) -> None:
        super().__init__(f"cannot make a network namespace, as `unshare -Urn` does: {cause}")


class Namespace:
    def __init__(self, pid: int, enter: list[str], keeper: socket.socket | None = None) -> None:
        self.pid = pid
        self.enter = enter  # goes before a command that is to run there
        self._keeper = keeper

    def run(self, *command: str, script: str = "") -> str:
        done = subprocess.run(
            [*self.enter, *command],
            input=script,
            capture_output=True,
            text=True,
            start_new_session=True,  # or Ctrl-C would look like its failure
            check=False,
        )
        if done.returncode:
            raise EnforcerError(f"{Path(command[0]).name}: {' '.join(done.stderr.split())}")
        return done.stdout

    def ip(self, *commands: str) -> None:
        ip = find_program("ip", "install the package iproute2")
        self.run(ip, "-batch", "-", script="\n".join(commands) + "\n")

    def configure(self, setting: str, value: int) -> None:
        self.run("tee", f"/proc/sys/net/{setting}", script=str(value))

    def socket_for(self, address: str, kind: int = socket.SOCK_STREAM) -> socket.socket:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        if self._keeper is None:
            return socket.socket(family, kind)
        self._keeper.send(bytes([family, kind]))
        return socket.socket(fileno=socket.recv_fds(self._keeper, 1, 1)[1][0])


def isolate() -> Namespace:
    """Moves this process, which must have one thread, to a namespace in which it is root."""
    if sys.platform != "linux":
        raise NoNamespaces("it needs Linux")
    unshare = ctypes.CDLL(None, use_errno=True).unshare
    maps = {"setgroups": "deny", "uid_map": f"0 {os.geteuid()} 1", "gid_map": f"0 {os.getegid()} 1"}
    if unshare(_CLONE_NEWNET):  # we are not root yet
        if unshare(_CLONE_NEWUSER | _CLONE_NEWNET):
            raise NoNamespaces(os.strerror(ctypes.get_errno()))
        try:
            for name, text in maps.items():
                Path("/proc/self", name).write_text(text)
        except OSError as error:
            raise NoNamespaces(error) from error
    here = Namespace(os.getpid(), [])
    here.ip("link set lo up")
    return here


@contextlib.contextmanager
def new_namespace(beside: Namespace | None = None) -> Iterator[Namespace]:
    """One that can be linked to the other, or else one with a root of its own."""
    unshare, nsenter = (find_program(it, "install util-linux") for it in ("unshare", "nsenter"))
    command = [*beside.enter, unshare, "-n"] if beside else [unshare, "-Urn"]
    ours, theirs = socket.socketpair()
    with theirs:
        keeper = subprocess.Popen(
            [*command, sys.executable, "-I", "-S", "-c", _KEEPER],
            stdin=theirs.fileno(),
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
    with keeper, ours:
        if not ours.recv(1):
            raise NoNamespaces(keeper.communicate()[1].strip())
        user = [] if beside and not beside.enter else ["--user", "--preserve-credentials"]
        namespace = Namespace(keeper.pid, [nsenter, f"--target={keeper.pid}", *user, "--net"], ours)
        namespace.ip("link set lo up")
        yield namespace


class Network:
    def __init__(self, phones: Namespace, router: Namespace, server: Namespace) -> None:
        self.phones, self.router, self.server = phones, router, server
        for each in (phones, router, server):
            each.configure("ipv6/conf/default/accept_dad", 0)  # or IPv6 would start seconds late
        router.configure("ipv4/ip_forward", 1)
        router.configure("ipv6/conf/all/forwarding", 1)
        self._link("radio", phones, "198.51.100.", "2001:db8:1::")
        self._link("internet", server, "192.0.2.", "2001:db8:2::")
        router.ip(
            "route add 10.45.0.0/16 via 198.51.100.2",
            "route add 2001:db8:45::/48 via 2001:db8:1::2",
        )

    def _link(self, name: str, far: Namespace, stem_4: str, stem_6: str) -> None:
        self.router.ip(f"link add {name} type veth peer name {name} netns {far.pid}")
        for side, host in ((self.router, 1), (far, 2)):
            side.ip(
                f"address add {stem_4}{host}/24 dev {name}",
                f"address add {stem_6}{host}/64 dev {name}",
                f"link set {name} up",
            )
        far.ip(f"route add default via {stem_4}1", f"route add default via {stem_6}1")

    def add_phones(self, *addresses: str) -> None:
        self.phones.ip(*(f"address replace {address} dev lo" for address in addresses))


@contextlib.contextmanager
def network_around(router: Namespace) -> Iterator[Network]:
    with new_namespace(router) as phones, new_namespace(router) as server:
        yield Network(phones, router, server)
