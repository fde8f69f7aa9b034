"""Redis as one server, under Sentinel, or as a cluster. Every primary of those has one replica."""

import contextlib
import random
import time
from enum import StrEnum
from pathlib import Path
from typing import Any

import redis
from redis.crc import key_slot

from enforcer.addresses import free_port
from enforcer.store.keys import SHARDS
from loadtest.certificates import Authority
from loadtest.faults.watching import restart, wait_until
from loadtest.servers import Process, RedisServer, find_program

_DOWN_AFTER_MS = "1500"
_REPLICATING = ("--repl-diskless-sync-delay", "0", "--repl-ping-replica-period", "1")


class Layout(StrEnum):
    SINGLE = "single"
    SENTINEL = "sentinel"
    CLUSTER = "cluster"


def ask(server: Process, *command: Any) -> Any:
    """The reply as Redis gives it."""
    connection = redis.Connection("127.0.0.1", server.port, protocol=2, socket_timeout=60)  # type: ignore[no-untyped-call]
    try:
        connection.send_command(*command)  # type: ignore[no-untyped-call]
        return connection.read_response()
    finally:
        connection.disconnect()  # type: ignore[no-untyped-call]


def _replication(server: Process) -> bytes:
    try:
        return bytes(ask(server, "INFO", "replication"))
    except redis.ConnectionError:  # Sentinel hangs up on a server's clients as it promotes it
        return bytes(ask(server, "INFO", "replication"))


def _is_primary(server: Process) -> bool:
    return b"role:master" in _replication(server)


def _is_in_step(server: Process) -> bool:
    info = _replication(server)
    return b"state=online" in info or b"master_link_status:up" in info


class Store:
    """One server. With `everysec`, even a killed process can lose writes on a busy disk."""

    settings = ""

    def __init__(self, folder: Path, stack: contextlib.ExitStack, tls: bool = False) -> None:
        """With TLS, each server has a second port, and only our own orders use the plain one."""
        self.servers: list[RedisServer] = []
        self._folder, self._stack = folder, stack
        self._scheme = "rediss" if tls else "redis"
        self._served_ports: dict[Process, int] = {}
        self._tls_options: list[str] = []
        if tls:
            folder.mkdir(parents=True, exist_ok=True)
            authority = Authority(folder / "tls")
            cert, key = authority.issue("site")
            files = {"ca": authority.cert, "cert": cert, "key": key}
            lines = (f'redis_{name}_file = "{path}"\n' for name, path in files.items())
            self.settings = "".join(lines) + self.settings
            self._tls_options = ["--tls-ca-cert-file", authority.cert, "--tls-cert-file", cert]
            self._tls_options += ["--tls-key-file", key]
            self._tls_options += ["--tls-replication", "yes", "--tls-cluster", "yes"]
        self.url = self._set_up()

    def _set_up(self) -> str:
        """Gives the URL."""
        options = ["--appendfsync", "always", "--auto-aof-rewrite-min-size", "8mb"]
        server = RedisServer(self._folder, *options)
        # A write past the limit on a file's size then fails, as on a full disk.
        server.command[:0] = ["sh", "-c", 'trap "" XFSZ; exec "$@"', "sh"]
        self.servers.append(server)
        return f"{self._scheme}://127.0.0.1:{self._start(server)}"

    def _start(self, server: Process) -> int:
        """Gives the port for workers and other servers."""
        port = self._served_ports[server] = free_port() if self._tls_options else server.port
        if self._tls_options:
            server.command += ["--tls-port", str(port), *self._tls_options]
        self._stack.enter_context(server)
        return port

    def primaries(self) -> list[RedisServer]:
        return [server for server in self.servers if server.running and _is_primary(server)]

    def fail_over(self, rng: random.Random) -> None:
        """Kills a primary, and brings it back as a replica once its own has taken over."""
        self._await_replicas()
        primaries = self.primaries()
        victim = rng.choice(primaries)
        victim.kill()
        wait_until(lambda: len(self.primaries()) == len(primaries), "a replica to take over")
        self._rejoin(victim)
        self._await_replicas()

    def _await_replicas(self) -> None:
        wait_until(lambda: all(map(_is_in_step, self.servers)), "the replicas to be in step")

    def _rejoin(self, server: RedisServer) -> None:
        restart(server)


class SentinelStore(Store):
    settings = "[durability]\nreplicas = 1\n"

    def _set_up(self) -> str:
        self.servers = [RedisServer(self._folder / name, *_REPLICATING) for name in "ab"]
        first_port, _ = map(self._start, self.servers)
        ask(self.servers[1], "REPLICAOF", "127.0.0.1", first_port)
        self._await_replicas()
        self.sentinel = Process(self._folder / "sentinel")
        (conf := self.sentinel.folder / "sentinel.conf").write_text(
            f"bind 127.0.0.1\nport {self.sentinel.port}\ndir {conf.parent}\n"
            f"sentinel monitor quota 127.0.0.1 {first_port} 1\n"
            f"sentinel down-after-milliseconds quota {_DOWN_AFTER_MS}\n"
            "sentinel failover-timeout quota 3000\n"
        )
        self.sentinel.command = [find_program("redis-server"), str(conf), "--sentinel"]
        port = self._start(self.sentinel)
        wait_until(lambda: ask(self.sentinel, "SENTINEL", "REPLICAS", "quota"), "Sentinel to look")
        return f"{self._scheme}+sentinel://127.0.0.1:{port}/quota"

    def _rejoin(self, server: RedisServer) -> None:
        server.command += ["--replicaof", "127.0.0.1", str(self._served_ports[self.primaries()[0]])]
        restart(server)
        del server.command[-3:]


class ClusterStore(Store):
    settings = "[durability]\nreplicas = 1\n"

    def _set_up(self) -> str:
        ports, bus_ports = [], []
        for name in "abcdef":
            bus_ports.append(free_port())
            options = ["--cluster-enabled", "yes", "--cluster-port", str(bus_ports[-1])]
            options += ["--cluster-node-timeout", _DOWN_AFTER_MS, *_REPLICATING]
            options += ["--cluster-replica-validity-factor", "0"]
            self.servers.append(RedisServer(self._folder / name, *options))
            ports.append(self._start(self.servers[-1]))
        primaries, replicas = self.servers[:3], self.servers[3:]
        for at, primary in enumerate(primaries):
            ask(primary, "CLUSTER", "SET-CONFIG-EPOCH", at + 1)
            ask(primary, "CLUSTER", "ADDSLOTSRANGE", at * 16384 // 3, (at + 1) * 16384 // 3 - 1)
        for at, server in enumerate(self.servers):
            for port, bus_port in zip(ports[:at], bus_ports, strict=False):
                ask(server, "CLUSTER", "MEET", "127.0.0.1", port, bus_port)
        wait_until(self._is_whole, "the cluster to form")
        for primary, replica in zip(primaries, replicas, strict=True):
            ask(replica, "CLUSTER", "REPLICATE", ask(primary, "CLUSTER", "MYID"))
        self._await_replicas()
        return f"{self._scheme}+cluster://" + ",".join(f"127.0.0.1:{port}" for port in ports[:3])

    def _is_whole(self) -> bool:
        return all(
            b"cluster_state:ok" in ask(server, "CLUSTER", "INFO")
            and b"handshake" not in ask(server, "CLUSTER", "NODES")
            for server in self.servers
        )

    def _await_replicas(self) -> None:
        super()._await_replicas()
        wait_until(
            lambda: all(ask(it, "CLUSTER", "NODES").count(b"slave") == 3 for it in self.servers),
            "the nodes to agree",
        )
        wait_until(self._is_whole, "the cluster to be whole")

    def migrate_slot(self, rng: random.Random) -> None:
        """Moves one shard's slot a few keys at a time, so that calls meet it half moved."""
        self._await_replicas()
        slot, primaries = key_slot(b"{%d}" % rng.randrange(SHARDS)), self.primaries()
        ranges = ask(primaries[0], "CLUSTER", "SLOTS")
        [port] = [owner[1] for first, last, owner, *_ in ranges if first <= slot <= last]
        [source] = [each for each in primaries if port in (each.port, self._served_ports[each])]
        target = rng.choice([each for each in primaries if each is not source])
        source_id, target_id = (ask(each, "CLUSTER", "MYID") for each in (source, target))
        ask(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
        ask(source, "CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        while keys := ask(source, "CLUSTER", "GETKEYSINSLOT", slot, 2):
            time.sleep(0.1)
            port = self._served_ports[target]
            ask(source, "MIGRATE", "127.0.0.1", port, "", 0, 10_000, "KEYS", *keys)
        for primary in (target, *(each for each in primaries if each is not target)):
            ask(primary, "CLUSTER", "SETSLOT", slot, "NODE", target_id)


STORES = {Layout.SINGLE: Store, Layout.SENTINEL: SentinelStore, Layout.CLUSTER: ClusterStore}
