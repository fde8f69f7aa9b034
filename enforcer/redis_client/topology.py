"""Which server holds each shard: one Redis, the primary that Sentinel names, or a cluster's nodes.

redis-py's own Sentinel and Cluster clients are not used, because they choose the connection and
repeat commands by themselves, and `WAIT` covers only the connection on which it is sent.
"""

import asyncio
import contextlib
import logging
import re
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Iterable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar
from urllib.parse import unquote

from redis import exceptions
from redis.asyncio.connection import AbstractConnection, ConnectionPool, parse_url
from redis.crc import key_slot

from enforcer.addresses import split_address
from enforcer.errors import EnforcerError
from enforcer.redis_client.node import PATIENCE_SECONDS, Command, Node, cause_of
from enforcer.redis_client.shards import SHARDS

_URL = re.compile(r"(rediss?)\+(cluster|sentinel)://([^/?#]*@)?([^/?#]+)/?([^?#]*)(\?.*)?", re.I)
_EXPECTED = (
    "redis: expected a URL such as redis://127.0.0.1:6379/0, redis+cluster://HOST:PORT,HOST:PORT"
    " or redis+sentinel://HOST:PORT,HOST:PORT/NAME"
)
_ASKING_SECONDS = 1.0
_TRUSTED_SECONDS = 1.0
_SLOTS = [key_slot(b"{%d}" % shard) for shard in range(SHARDS)]
_STRANGER = "it is not of the cluster that this worker began with"
_log = logging.getLogger(__name__)

Address = tuple[str, int]
View = TypeVar("View")


class Topology:
    """One server. `routes` has a node for each shard."""

    def __init__(self, address: str, options: dict[str, Any]) -> None:
        self.address = address
        self.routes: list[Node] = []
        self._options = options
        self._nodes: dict[Address, Node] = {}

    async def prepare(self) -> None:
        """Fills `routes`, or raises a RedisError."""
        self.routes = self.routes or [Node(self.address, self._options)] * SHARDS

    def doubt(self) -> None:
        """Called when a server has failed, or has said that it is not the one to ask."""

    def node_at(self, host: str, port: int) -> Node:
        if (host, port) not in self._nodes:
            self._nodes[host, port] = _node((host, port), self._options)
        return self._nodes[host, port]

    async def close(self) -> None:
        for node in {*self.routes, *self._nodes.values()}:
            await node.drop_connections()


class _Discovered(Topology, Generic[View]):
    """Asks several servers, each of which gives its view of where the primaries are."""

    def __init__(self, address: str, options: dict[str, Any]) -> None:
        super().__init__(address, options)
        self._seeds = list(dict.fromkeys(split_address(it, "redis") for it in address.split(",")))
        self._doubted = True
        self._asked_at = 0.0
        self._asking: asyncio.Task[str] | None = None

    def doubt(self) -> None:
        self._doubted = True

    async def prepare(self) -> None:
        """Waits for the answer only when in doubt. Without one, the last routes are kept."""
        if not self._doubted and time.monotonic() < self._asked_at + _TRUSTED_SECONDS:
            return
        if self._asking is None or self._asking.done():
            self._asked_at = time.monotonic()
            self._asking = asyncio.create_task(self._discover())
        if self._doubted:
            cause = await asyncio.shield(self._asking)
            if not self.routes:
                raise exceptions.ConnectionError(cause)

    async def _discover(self) -> str:
        """Returns why there are no routes, if there are none."""
        loop = asyncio.get_running_loop()
        tasks = [asyncio.ensure_future(question) for question in self._questions()]
        # With no routes to fall back on, giving up early would only fail the caller.
        seconds = _ASKING_SECONDS if self.routes else PATIENCE_SECONDS
        cause = f"no answer in {seconds:.0f} s"
        views: list[View] = []
        try:
            with contextlib.suppress(TimeoutError):
                for answer in asyncio.as_completed(tasks, timeout=seconds):
                    if isinstance(view := await answer, str):
                        cause = view
                    else:
                        views.append(view)
                        if self.routes and self._is_decisive(view):
                            break
            return (await self._adopt(views) if views else None) or cause
        finally:
            self._doubted = not self.routes
            # The slower ones may finish, so that their connections can be used again.
            for task in tasks:
                loop.call_later(_ASKING_SECONDS, task.cancel)

    def _questions(self) -> Iterable[Awaitable[View | str]]:
        """Each gives a view, or the reason why it cannot."""
        raise NotImplementedError

    def _is_decisive(self, view: View) -> bool:
        """Whether the other answers need not be waited for."""
        raise NotImplementedError

    async def _adopt(self, views: list[View]) -> str | None:
        """Sets `routes`, or says why not."""
        raise NotImplementedError

    async def _forget_all_but(self, addresses: Collection[Address]) -> None:
        for node in [self._nodes.pop(each) for each in list(self._nodes) if each not in addresses]:
            await node.close()

    async def close(self) -> None:
        if self._asking:
            self._asking.cancel()
        await super().close()


class _SlotMap(NamedTuple):
    primaries: list[Address]  # for each shard
    members: dict[bytes, Address]  # by node id, with the replicas


class Cluster(_Discovered[_SlotMap]):
    """A cluster has no name, so ours is the one that knows a node of the last map that we took."""

    def __init__(self, address: str, options: dict[str, Any]) -> None:
        super().__init__(address, {**options, "redis_connect_func": self._require_member})
        self._members: dict[bytes, Address] = {}

    def _questions(self) -> Iterable[Awaitable[_SlotMap | str]]:
        return [self._ask(address) for address in {*self._seeds, *self._members.values()}]

    async def _ask(self, address: Address) -> _SlotMap | str:
        node = self.node_at(*address)
        ranges = await node.ask(("CLUSTER", "SLOTS"))
        if isinstance(ranges, Exception):
            return cause_of(ranges)
        if not await self._is_ours(ranges, node.ask):  # a reset leaves connections open
            await node.drop_connections()
            return _STRANGER
        primaries: dict[int, Address] = {}
        members: dict[bytes, Address] = {}
        for first, last, *servers in ranges:
            for host, port, node_id, *_ in servers:
                members[node_id] = host.decode() if host else address[0], port
            owner = members[servers[0][2]]
            primaries |= {at: owner for at, slot in enumerate(_SLOTS) if first <= slot <= last}
        if len(primaries) < SHARDS:
            return "some of the cluster's slots have no node"
        return _SlotMap([primaries[shard] for shard in range(SHARDS)], members)

    async def _is_ours(self, ranges: list[Any], ask: Callable[[Command], Awaitable[Any]]) -> bool:
        listed = {server[2] for _, _, *servers in ranges for server in servers}
        if not self._members or not listed.isdisjoint(self._members):
            return True
        # After a failover the map may have only new nodes. This list has the failed ones too.
        nodes = await ask(("CLUSTER", "NODES"))
        return isinstance(nodes, bytes) and any(each in nodes for each in self._members)

    async def _require_member(self, connection: AbstractConnection) -> None:
        """Another cluster may have been given the address, and would take our writes."""
        await connection.on_connect()
        if self._members:
            ask = partial(_ask_on, connection)
            if isinstance(ranges := await ask(("CLUSTER", "SLOTS")), Exception):
                raise exceptions.ConnectionError(str(ranges))
            if not await self._is_ours(ranges, ask):
                raise exceptions.ConnectionError(_STRANGER)

    def _is_decisive(self, view: _SlotMap) -> bool:
        return True  # a stale map is put right by the nodes' redirections

    async def _adopt(self, views: list[_SlotMap]) -> str | None:
        def supporters(view: _SlotMap) -> int:
            return sum(not view.members.keys().isdisjoint(other.members) for other in views)

        chosen = max(views, key=supporters)
        if supporters(chosen) < len(views):  # only at the start, when we know no node yet
            if 2 * supporters(chosen) <= len(views):
                return "the URL names nodes of different clusters"
            _log.warning("the Redis URL names a node of another cluster, which is left out")
        is_first, self._members = not self._members, chosen.members
        if is_first:  # their connections were made unchecked
            await self._forget_all_but(())
        self.routes = [self.node_at(*address) for address in chosen.primaries]
        await self._forget_all_but({*self._seeds, *chosen.members.values()})
        return None


class _Opinion(NamedTuple):
    epoch: int  # each failover raises it
    primary: Address


class Sentinel(_Discovered[_Opinion]):
    """Follows the latest failover that any sentinel knows of, and not a sentinel that missed it."""

    def __init__(self, address: str, options: dict[str, Any], name: str) -> None:
        own = {each: options.pop(f"sentinel_{each}", None) for each in ("username", "password")}
        super().__init__(address, {**options, "redis_connect_func": _require_primary})
        self._name = name
        self._followed: _Opinion | None = None
        # Each is asked with its own credentials or none, and failing that with those of Redis.
        ways = [{**options, "db": 0, **own}, {**options, "db": 0}]
        self._sentinels = [[_node(seed, way) for way in ways] for seed in self._seeds]

    def _questions(self) -> Iterable[Awaitable[_Opinion | str]]:
        return [self._ask(ways) for ways in self._sentinels]

    async def _ask(self, ways: list[Node]) -> _Opinion | str:
        question = ("SENTINEL", "MASTER", self._name)
        state = await ways[0].ask(question)
        if isinstance(state, exceptions.AuthenticationError):
            ways.reverse()
            state = await ways[0].ask(question)
        if isinstance(state, Exception) and not isinstance(state, exceptions.ResponseError):
            return cause_of(state)
        # During a failover `state` has the new epoch and the old address. Asking in this order
        # never pairs the two.
        reply = await ways[0].ask(("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._name))
        if isinstance(reply, Exception):
            return cause_of(reply)
        if not reply:
            return f"Sentinel knows no primary named {self._name!r}"
        fields = dict(zip(state[::2], state[1::2], strict=True)) if type(state) is list else {}
        return _Opinion(int(fields.get(b"config-epoch", 0)), (reply[0].decode(), int(reply[1])))

    def _is_decisive(self, view: _Opinion) -> bool:
        return self._followed is not None and view.epoch > self._followed.epoch

    async def _adopt(self, views: list[_Opinion]) -> str | None:
        votes, followed = Counter(views), self._followed
        # The address breaks a tie, so that every worker chooses alike.
        best = max(votes, key=lambda it: (it.epoch, votes[it], it.primary))
        if followed is None or await self._outranks(best, votes[best], followed):
            if followed and followed.primary != best.primary:
                _log.warning("Sentinel names a new primary, %s:%d", *best.primary)
            self._followed, self.routes = best, [self.node_at(*best.primary)] * SHARDS
            await self._forget_all_but([best.primary])
        elif others := {view.primary for view in views} - {followed.primary}:
            _log.warning(
                "a sentinel names %s:%d as the primary, by no later failover; staying with %s:%d",
                *min(others),
                *followed.primary,
            )
        return None

    async def _outranks(self, opinion: _Opinion, votes: int, followed: _Opinion) -> bool:
        if opinion.epoch > followed.epoch:
            return True
        if 2 * votes <= len(self._sentinels):
            return False
        if opinion.epoch == followed.epoch or opinion.primary == followed.primary:
            return True
        # Sentinels that were set up anew count from zero, and so look like stale ones.
        await self.routes[0].drop_connections()  # a new one checks that it is a primary
        return isinstance(await self.routes[0].ask(("PING",)), exceptions.ConnectionError)

    async def close(self) -> None:
        await super().close()
        for ways in self._sentinels:
            for node in ways:
                await node.drop_connections()


async def _require_primary(connection: AbstractConnection) -> None:
    """A demoted primary still answers reads, and a stale one would refuse a new subscriber."""
    await connection.on_connect()
    for question in (("HELLO", 2), ("ROLE",)):  # no ACL can deny the first
        if isinstance(reply := await _ask_on(connection, question), list):
            if b"master" not in reply:
                raise exceptions.ConnectionError("it is not the primary")
            return


async def _ask_on(connection: AbstractConnection, command: Command) -> Any:
    """The reply, or the server's refusal in its place."""
    await connection.send_command(*command)
    try:
        return await connection.read_response()
    except exceptions.ResponseError as error:
        return error


def _node(address: Address, options: dict[str, Any]) -> Node:
    host, port = address
    return Node(f"{host}:{port}", {**options, "host": host, "port": port})


def _options_in(url: str) -> dict[str, Any]:
    options = dict(parse_url(url))
    try:
        known = {name: it for name, it in options.items() if not name.startswith("sentinel_")}
        ConnectionPool(**known).make_connection()  # type: ignore[arg-type, no-untyped-call]
    except (TypeError, exceptions.RedisError) as error:
        raise _BadOption(f"redis: the URL has an option that cannot be used: {error}") from None
    return options


class _BadOption(EnforcerError):
    pass


def topology_of(url: str, options: dict[str, Any]) -> Topology:
    """What the URL says wins over `options`. An `address` never holds the password."""
    url = re.sub(r"^[A-Za-z+]+://", lambda scheme: scheme[0].lower(), url)
    try:
        if not (match := _URL.fullmatch(url)):
            given = _options_in(url)
            host, port = given.get("host", "localhost"), given.get("port", 6379)
            address = given.get("path") or (f"[{host}]:{port}" if ":" in host else f"{host}:{port}")
            return Topology(address, options | given)
        scheme, kind, credentials, address, path, query = match.groups("")
        options = options | _options_in(f"{scheme}://{credentials}host{query}")
        name, _, database = path.partition("/")
        if kind.lower() == "cluster" and path in ("", "0"):
            return Cluster(address, options)
        if kind.lower() == "sentinel" and name:
            return Sentinel(address, {**options, "db": int(database or 0)}, unquote(name))
    except _BadOption:
        raise
    except (ValueError, EnforcerError):
        pass  # its words might quote the password
    raise EnforcerError(_EXPECTED)
