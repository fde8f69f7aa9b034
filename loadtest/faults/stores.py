"""Redis as one server, under Sentinel, or as a cluster. Every primary of those has one replica."""

import contextlib
import random
import time
from pathlib import Path
from typing import Any

import redis
from redis.crc import key_slot

from enforcer.addresses import free_port
from enforcer.store.keys import SHARDS
from loadtest.servers import Process, RedisServer, find_program, wait_for

_DOWN_AFTER_MS = "1500"
_REPLICATING = ("--repl-diskless-sync-delay", "0", "--repl-ping-replica-period", "1")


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

    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        self.servers = [stack.enter_context(RedisServer(folder, "--appendfsync", "always"))]
        self.url = self.servers[0].url

    def primaries(self) -> list[RedisServer]:
        return [server for server in self.servers if server.running and _is_primary(server)]

    def fail_over(self, rng: random.Random) -> None:
        """Kills a primary, and brings it back as a replica once its own has taken over."""
        self._await_replicas()
        primaries = self.primaries()
        victim = rng.choice(primaries)
        victim.kill()
        wait_for(lambda: len(self.primaries()) == len(primaries), "a replica to take over")
        self._rejoin(victim)
        self._await_replicas()

    def _await_replicas(self) -> None:
        wait_for(lambda: all(map(_is_in_step, self.servers)), "the replicas to be in step")

    def _rejoin(self, server: RedisServer) -> None:
        server.start()


class SentinelStore(Store):
    settings = "[durability]\nreplicas = 1\n"

    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        self.servers = [stack.enter_context(RedisServer(folder / n, *_REPLICATING)) for n in "ab"]
        first, second = self.servers
        ask(second, "REPLICAOF", "127.0.0.1", first.port)
        self._await_replicas()
        self.sentinel = Process(folder / "sentinel")
        (conf := folder / "sentinel" / "sentinel.conf").write_text(
            f"bind 127.0.0.1\nport {self.sentinel.port}\ndir {conf.parent}\n"
            f"sentinel monitor quota 127.0.0.1 {first.port} 1\n"
            f"sentinel down-after-milliseconds quota {_DOWN_AFTER_MS}\n"
            "sentinel failover-timeout quota 3000\n"
        )
        self.sentinel.command = [find_program("redis-server"), str(conf), "--sentinel"]
        stack.enter_context(self.sentinel)
        wait_for(lambda: ask(self.sentinel, "SENTINEL", "REPLICAS", "quota"), "Sentinel to look")
        self.url = f"redis+sentinel://127.0.0.1:{self.sentinel.port}/quota"

    def _rejoin(self, server: RedisServer) -> None:
        server.command += ["--replicaof", "127.0.0.1", str(self.primaries()[0].port)]
        server.start()
        del server.command[-3:]


class ClusterStore(Store):
    settings = "[durability]\nreplicas = 1\n"

    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        self.servers, bus_ports = [], []
        for name in "abcdef":
            bus_ports.append(free_port())
            options = ["--cluster-enabled", "yes", "--cluster-port", str(bus_ports[-1])]
            options += ["--cluster-node-timeout", _DOWN_AFTER_MS, *_REPLICATING]
            options += ["--cluster-replica-validity-factor", "0"]
            self.servers.append(stack.enter_context(RedisServer(folder / name, *options)))
        primaries, replicas = self.servers[:3], self.servers[3:]
        for at, primary in enumerate(primaries):
            ask(primary, "CLUSTER", "SET-CONFIG-EPOCH", at + 1)
            ask(primary, "CLUSTER", "ADDSLOTSRANGE", at * 16384 // 3, (at + 1) * 16384 // 3 - 1)
        for at, server in enumerate(self.servers):
            for other, bus_port in zip(self.servers[:at], bus_ports, strict=False):
                ask(server, "CLUSTER", "MEET", "127.0.0.1", other.port, bus_port)
        wait_for(self._is_whole, "the cluster to form")
        for primary, replica in zip(primaries, replicas, strict=True):
            ask(replica, "CLUSTER", "REPLICATE", ask(primary, "CLUSTER", "MYID"))
        self._await_replicas()
        self.url = "redis+cluster://" + ",".join(f"127.0.0.1:{each.port}" for each in primaries)

    def _is_whole(self) -> bool:
        return all(
            b"cluster_state:ok" in ask(server, "CLUSTER", "INFO")
            and b"handshake" not in ask(server, "CLUSTER", "NODES")
            for server in self.servers
        )

    def _await_replicas(self) -> None:
        super()._await_replicas()
        wait_for(
            lambda: all(ask(it, "CLUSTER", "NODES").count(b"slave") == 3 for it in self.servers),
            "the nodes to agree",
        )
        wait_for(self._is_whole, "the cluster to be whole")

    def migrate_slot(self, rng: random.Random) -> None:
        """Moves one shard's slot a few keys at a time, so that calls meet it half moved."""
        self._await_replicas()
        slot, primaries = key_slot(b"{%d}" % rng.randrange(SHARDS)), self.primaries()
        ranges = ask(primaries[0], "CLUSTER", "SLOTS")
        [port] = [owner[1] for first, last, owner, *_ in ranges if first <= slot <= last]
        [source] = [each for each in primaries if each.port == port]
        target = rng.choice([each for each in primaries if each is not source])
        source_id, target_id = (ask(each, "CLUSTER", "MYID") for each in (source, target))
        ask(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
        ask(source, "CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        while keys := ask(source, "CLUSTER", "GETKEYSINSLOT", slot, 2):
            time.sleep(0.1)
            ask(source, "MIGRATE", "127.0.0.1", target.port, "", 0, 10_000, "KEYS", *keys)
        for primary in (target, *(each for each in primaries if each is not target)):
            ask(primary, "CLUSTER", "SETSLOT", slot, "NODE", target_id)
