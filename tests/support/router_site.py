"""A router between phones and a server, in namespaces, with a way out to the test's broker."""

import contextlib
import json
import socket
import subprocess

import paho.mqtt.publish
import pytest

from enforcer.demo.network import SERVER_4, SERVER_6, NoNamespaces, network_around, new_namespace
from enforcer.errors import EnforcerError
from loadtest.faults.proxy import Proxy
from loadtest.router.process import GatewayProcess, decision, limits_in_kernel
from loadtest.servers import CHILD_ENVIRONMENT, PYTHON, find_program, wait_for

PACKET = 1000  # IP bytes


@contextlib.contextmanager
def router_namespace():
    """Skips the test where there is none to be had, or the kernel keeps nftables from it."""
    nft = find_program("nft")
    with contextlib.ExitStack() as stack:
        try:
            router = stack.enter_context(new_namespace())
            router.run(nft, "list", "ruleset")
            router.configure("ipv4/ip_forward", 1)
        except NoNamespaces as error:
            pytest.skip(str(error))
        except EnforcerError as error:
            pytest.skip(f"a network namespace cannot be a router here: {error}")
        yield router


class RouterSite:
    def __init__(self, stack, folder):
        self._stack = stack
        self._folder = folder
        self.router = stack.enter_context(router_namespace())
        self.network = stack.enter_context(network_around(self.router))

    def reach(self, port):
        """Makes a loopback port of the test's the same port on the router."""
        listener = self.router.socket_for("127.0.0.1")
        listener.bind(("127.0.0.1", port))
        listener.listen()
        self.link = self._stack.enter_context(Proxy(port, listener))

    def start(self, broker, owners, *flags, url=None, environment=None):
        self.broker = broker
        self.reach(int((url or broker.url).rpartition(":")[2]))
        flags = ["--mqtt", url or broker.url, "--interval", "0.2", *flags]
        self.gateway = GatewayProcess(self._folder / "gateway", self.router, flags)
        self.gateway.environment |= environment or {}
        self.gateway.write_file(owners)
        self._stack.enter_context(self.gateway)
        self.wait_for_metric(1, "broker_connected")
        return self.gateway

    def enforcer(self, *arguments, wrapper=()):
        command = [*self.router.enter, *wrapper, *PYTHON, "-m", "enforcer", *map(str, arguments)]
        return subprocess.run(command, env=CHILD_ENVIRONMENT, capture_output=True, text=True)

    def nft(self, *arguments, script=""):
        return self.router.run(find_program("nft"), *arguments, script=script)

    def wait_for_metric(self, value, name, **labels):
        wait_for(lambda: self.gateway.metric(name, **labels) == value, f"{name} to be {value}")

    def wait_for_rounds(self, outcome="sent"):
        """Until one has begun and ended."""
        count = self.gateway.metric("rounds_total", outcome=outcome) + 2
        wait_for(lambda: self.gateway.metric("rounds_total", outcome=outcome) >= count, "a round")

    def publish(self, payloads, prefix="quota", retain=True):
        messages = [(f"{prefix}/decisions/{sim}", each, 1, retain) for sim, each in payloads]
        paho.mqtt.publish.multiple(messages, "127.0.0.1", self.broker.port)

    def decide(self, sim, version, bps, **fields):
        self.publish([(sim, decision(sim, version, bps, **fields))])

    def limits(self):
        """Up and down for each address."""
        rates = limits_in_kernel(self.router)
        return {at: (rates.get((at, "up")), rates.get((at, "down"))) for at, _ in rates}

    def wait_for_limits(self, expected):
        with contextlib.suppress(TimeoutError):
            wait_for(lambda: self.limits() == expected, "the limits")
        assert self.limits() == expected, self.gateway.log

    def reassign(self, owners):
        """Returns once the table has the change."""
        self.gateway.write_file(owners)
        wanted = {address.partition("/")[0]: sim for address, sim in owners.items()}
        wait_for(lambda: self.owners() == wanted, "the addresses")

    def owners(self):
        items = json.loads(self.nft("--json", "list", "ruleset"))["nftables"]
        maps = [it["map"] for it in items if it.get("map", {}).get("map") == "counter"]
        return {at: name.split("_")[1] for it in maps for at, name in it.get("elem", ())}

    @contextlib.contextmanager
    def _ends(self, address, direction):
        self.network.add_phones(address)
        with (
            self.network.phones.socket_for(address, socket.SOCK_DGRAM) as phone,
            self.network.server.socket_for(address, socket.SOCK_DGRAM) as server,
        ):
            phone.bind((address, 0))
            server.bind((SERVER_6 if ":" in address else SERVER_4, 0))
            source, sink = (phone, server) if direction == "up" else (server, phone)
            source.connect(sink.getsockname())
            yield source, sink, bytes(PACKET - (48 if ":" in address else 28))

    def carry(self, address, packets, direction="down"):
        """Every one of them must get through."""
        with self._ends(address, direction) as (source, sink, payload):
            sink.settimeout(30)
            for _ in range(packets):
                source.send(payload)
                sink.recv(PACKET)

    def burst(self, address, packets, direction="down"):
        """How many of them get through."""
        arrived = 0
        with self._ends(address, direction) as (source, sink, payload):
            for _ in range(packets):
                source.send(payload)
            sink.settimeout(0.3)
            with contextlib.suppress(TimeoutError):
                while arrived < packets and sink.recv(PACKET):
                    arrived += 1
        return arrived
