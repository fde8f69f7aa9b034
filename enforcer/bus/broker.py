"""A broker's address, and what a connection to it can do whatever the MQTT version."""

import asyncio
import ssl
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Protocol
from urllib.parse import unquote, urlsplit

from enforcer.errors import EnforcerError

KEEPALIVE_SECONDS = 10
PATIENCE_SECONDS = 3.0
MOST_UNREAD_BYTES = 8 * 1024 * 1024
BYTES_BESIDE_MESSAGE = 256  # what Python spends on one, so that empty ones fill the inbox too
NO_RETAINED_MESSAGES = "it has no retained messages, which decisions need"
NO_QOS_1 = "it has no QoS 1, so reports could be lost"
_PATTERNS_IN_REQUEST = 100
_PORTS = {"mqtt": 1883, "mqtts": 8883}


class BrokerUnavailable(EnforcerError):
    """The broker is away, or has refused us."""


class BrokerUnfit(BrokerUnavailable):
    """The broker lacks something that we cannot do without."""


class HungUp(BrokerUnavailable):
    """The connection was closed with no answer to our CONNECT, by the broker or on the way."""


class PublishRefused(BrokerUnavailable):
    """The broker is there, and has taken all the messages but these."""

    def __init__(self, cause: str, topics: set[str]) -> None:
        super().__init__(cause)
        self.topics = topics


@dataclass(slots=True)
class Version5Support:
    """What a broker has shown so far. All its clients share this."""

    seen: bool = False
    hangs_up: bool = False


class Address(NamedTuple):
    host: str
    port: int


@dataclass(frozen=True, slots=True)
class Broker:
    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    version: Literal["auto", "3.1.1", "5"] = "auto"
    version_5: Version5Support = field(default_factory=Version5Support, compare=False)
    # Every node, if there are several. All clients share the list, and so try a dead one last.
    cluster: list[Address] = field(default_factory=list, compare=False)

    @classmethod
    def from_url(cls, url: str) -> "Broker":
        try:
            parts = urlsplit(url)
            hosts = parts.netloc.rpartition("@")[2].split(",")
            nodes = [_address(host.strip(), _PORTS[parts.scheme]) for host in hosts]
            if "," in parts.path or (len(nodes) > 1 and parts.path.strip("/")):
                raise ValueError  # a second URL, whose scheme would pass for a host
        except (ValueError, KeyError):
            raise EnforcerError(
                "mqtt: expected a URL such as mqtt://127.0.0.1:1883, "
                "or mqtt://HOST:1883,HOST:1883 for a cluster"
            ) from None
        username = None if parts.username is None else unquote(parts.username)
        password = None if parts.password is None else unquote(parts.password)
        tls = ssl.create_default_context() if parts.scheme == "mqtts" else None
        return cls(*nodes[0], username, password, tls, cluster=nodes if len(nodes) > 1 else [])

    @property
    def address(self) -> str:
        return ",".join(f"{node.host}:{node.port}" for node in self.nodes())

    def nodes(self) -> list["Broker"]:
        """In the order in which to try them."""
        nodes = [replace(self, host=host, port=port, cluster=[]) for host, port in self.cluster]
        return nodes or [self]

    def try_last(self, node: "Broker") -> None:
        self.cluster.sort(key=lambda address: address == (node.host, node.port))

    def unavailable(
        self, cause: object, kind: type[BrokerUnavailable] = BrokerUnavailable
    ) -> BrokerUnavailable:
        return kind(f"cannot use the broker at {self.address}: {cause}")


def _address(text: str, usual_port: int) -> Address:
    parts = urlsplit(f"//{text}")
    if not parts.hostname:
        raise ValueError
    return Address(parts.hostname, parts.port or usual_port)


def topic_filter(pattern: str, group: str) -> str:
    return f"$share/{group}/{pattern}" if group else pattern


class Incoming(Protocol):
    @property
    def topic(self) -> str: ...
    @property
    def payload(self) -> bytes: ...
    @property
    def packet_id(self) -> int | None: ...  # None at QoS 0
    @property
    def retain(self) -> bool: ...


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int | None
    retain: bool = False


class Oversized(Message):
    """A message past the limit on size, of which only the beginning is kept."""


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class Connection(ABC):
    """One connection's life. Packet ids mean nothing on the next, so it is never reopened."""

    def __init__(self, broker: Broker) -> None:
        self.broker = broker
        self.failure: BrokerUnavailable | None = None
        self.session_present = False  # the broker had kept a session for this client id
        self.shares = False  # the members of a group share its messages, and get no copies
        self.unheard = 0  # our messages that the broker took for no subscriber, if it says so
        self._ended = asyncio.Event()
        self._inbox: deque[Incoming] = deque()
        self._arrival = asyncio.Event()
        self._unread_bytes = 0  # never less than the inbox holds

    @property
    def has_messages(self) -> bool:
        return bool(self._inbox)

    async def receive(self, most_bytes: int) -> list[Incoming]:
        """Waits for one message, and then takes what else has arrived without waiting."""
        while not self._inbox and not self.failure:
            self._arrival.clear()
            await self._arrival.wait()
        if self.failure:
            raise self.failure
        messages, taken_bytes = [], 0
        while self._inbox and taken_bytes < most_bytes:
            messages.append(self._inbox.popleft())
            taken_bytes += len(messages[-1].payload)
        self._unread_bytes = self._unread_bytes - taken_bytes if self._inbox else 0
        if self._unread_bytes < MOST_UNREAD_BYTES:
            self._resume_reading()
        return messages

    async def ending(self) -> BrokerUnavailable:
        """Waits for the connection to end, and gives the cause."""
        await self._ended.wait()
        return self._fail("it closed the connection")

    def _fail(
        self, cause: object, kind: type[BrokerUnavailable] = BrokerUnavailable
    ) -> BrokerUnavailable:
        self.failure = self.failure or self.broker.unavailable(cause, kind)
        self._inbox.clear()
        self._arrival.set()
        self._ended.set()
        return self.failure

    @abstractmethod
    def _resume_reading(self) -> None: ...

    @abstractmethod
    async def subscribe(self, pattern: str, group: str) -> None:
        """At QoS 1. Where the broker can, the members of a group share the messages.

        With no group, the retained messages come too.
        """

    async def request_retained(self, patterns: Sequence[str]) -> None:
        """Subscribes at QoS 0, which brokers limit least. Only stored messages have `retain`."""
        for start in range(0, len(patterns), _PATTERNS_IN_REQUEST):
            await self._subscribe_at_qos_0(patterns[start : start + _PATTERNS_IN_REQUEST])

    @abstractmethod
    async def _subscribe_at_qos_0(self, patterns: Sequence[str]) -> None: ...

    @abstractmethod
    async def unsubscribe(self, pattern: str, group: str) -> bool:
        """Returns whether the broker says that there was such a subscription. 3.1.1 never does."""

    @abstractmethod
    def acknowledge(self, messages: Sequence[Incoming]) -> None:
        """To be called in the order received."""

    @abstractmethod
    async def publish(self, messages: Sequence[Outgoing]) -> None:
        """At QoS 1 and in order. Returns once the broker has taken them all."""

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def end_session(self) -> None:
        """Closes, and has the broker drop the session with all that is queued for it."""
