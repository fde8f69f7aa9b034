"""The `[diameter]` table of the settings file. docs/diameter.md explains each setting."""

import ipaddress
import re
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Literal, TypeVar

from msgspec import Meta, Struct, field

from enforcer.addresses import split_address
from enforcer.catalog.units import parse_size, parse_speed
from enforcer.errors import EnforcerError
from enforcer.limits import NAME_CHARACTERS

T = TypeVar("T")
Name = Annotated[str, Meta(min_length=1, max_length=NAME_CHARACTERS)]

HOST_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9._-]{0,254}")
MOST_BPS = 2**32 - 1
MOST_BYTES = 2**50  # in one grant or one report


class Peer(Struct, kw_only=True, dict=True):
    host: str
    address: str | None = None
    connect: str | None = None
    usage: Literal["gx", "gy", "none"] = "gx"
    ignore_unknown_avps: bool = False
    answer_without_redis: bool = False
    blocked_rule: Name | None = None
    final_unit_indication: bool = True
    failure_handling: Literal["terminate", "continue", "retry_and_terminate"] = (
        "retry_and_terminate"
    )

    def __post_init__(self) -> None:
        self.host = _checked("host", _host_name, self.host).lower()
        if self.address is not None:
            _checked("address", ipaddress.ip_network, self.address)
        elif self.connect is None:
            raise ValueError("address: missing; give it, or `connect` for a peer that only listens")
        try:
            self.connects_to  # noqa: B018
        except EnforcerError as error:
            raise ValueError(str(error)) from None

    @cached_property
    def connects_to(self) -> tuple[str, int] | None:
        return None if self.connect is None else split_address(self.connect, "connect")

    def setup(self) -> str:
        """In words, for an engineer to hold against the gateway."""
        parts = [f"connects from {self.address}"] if self.address else []
        parts += [f"we connect to {self.connect}"] if self.connect else []
        parts += [
            "usage not counted" if self.usage == "none" else f"usage from {self.usage.title()}"
        ]
        parts += [f"blocks with the rule {self.blocked_rule!r}"] if self.blocked_rule else []
        return ", ".join(parts + ["answered without Redis"] * self.answer_without_redis)

    def may_connect_from(self, address: str) -> bool:
        network = ipaddress.ip_network(self.address) if self.address else ()
        return ipaddress.ip_address(address) in network


class DiameterSettings(Struct, kw_only=True, dict=True):
    listen: str = "127.0.0.1:3868"
    origin_host: str
    origin_realm: str
    peers: list[Peer]
    cert_file: str | None = None
    key_file: str | None = None
    ca_file: str | None = None
    watchdog_seconds: Annotated[float, Meta(gt=0, le=3600)] = 30
    unknown_subscribers: Literal["allow", "reject"] = "allow"
    top_speed: str = "1 Gb/s"
    min_grant: str = "1 MB"
    max_grant: str = "100 MB"
    validity_seconds: Annotated[int, Meta(ge=1, le=40 * 86_400)] = 3600
    edge_spread_seconds: Annotated[int, Meta(ge=0, le=240)] = 30
    rating_groups: dict[str, Name] = field(default_factory=dict)
    monitoring_key: Name = "quota"
    policy_counter: Name = "speed-tier"
    upload_policy_counter: Name | None = None

    def __post_init__(self) -> None:
        _checked("origin_host", _host_name, self.origin_host)
        _checked("origin_realm", _host_name, self.origin_realm)
        if not self.peers:
            raise ValueError("peers: list at least one")
        if len(self.peers_by_host) < len(self.peers):
            raise ValueError("peers: a host is listed twice; give it a network as its address")
        if not 0 < self.top_speed_bps <= MOST_BPS:
            raise ValueError("top_speed: expected a speed of up to 4.29 Gb/s")
        if not 0 < self.min_grant_bytes <= self.max_grant_bytes <= MOST_BYTES:
            raise ValueError("expected 0 B < min_grant <= max_grant <= 1024 TB")
        if self.upload_policy_counter == self.policy_counter:
            raise ValueError("upload_policy_counter: expected another name than policy_counter")
        for group in self.rating_groups:
            if not re.fullmatch(r"0|[1-9][0-9]{0,9}", group):
                raise ValueError(f"rating_groups: expected a group's number, got {group!r}")

    @cached_property
    def peers_by_host(self) -> dict[str, Peer]:
        return {peer.host: peer for peer in self.peers}

    @cached_property
    def policy_counters(self) -> list[str]:
        return [name for name in (self.policy_counter, self.upload_policy_counter) if name]

    @cached_property
    def top_speed_bps(self) -> int:
        return _checked("top_speed", parse_speed, self.top_speed)

    @cached_property
    def min_grant_bytes(self) -> int:
        return _checked("min_grant", parse_size, self.min_grant)

    @cached_property
    def max_grant_bytes(self) -> int:
        return _checked("max_grant", parse_size, self.max_grant)


def _host_name(text: str) -> str:
    if not HOST_NAME.fullmatch(text):
        raise ValueError(f"expected a name such as pgw.example.org, got {text!r}")
    return text


def _checked(setting: str, read: Callable[[str], T], text: str) -> T:
    try:
        return read(text)
    except ValueError as error:
        raise ValueError(f"{setting}: {error}") from None
