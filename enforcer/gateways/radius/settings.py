"""The `[radius]` table of the settings file. docs/radius.md explains each key."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

SubscriberAttribute = Literal["Calling-Station-Id", "User-Name", "3GPP-IMSI"]
Repeats = dict[
    Literal["Session-Timeout", "Idle-Timeout", "Acct-Interim-Interval"],
    Annotated[int, Meta(ge=0, lt=2**32)],
]


class GatewaySettings(Struct, kw_only=True):
    name: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,64}\Z")]
    address: str
    profile: str
    secret: str | None = None
    secret_file: str | None = None
    coa: bool = True
    coa_secret: str | None = None
    coa_secret_file: str | None = None
    coa_address: str | None = None
    coa_port: Annotated[int, Meta(ge=1, le=65535)] = 3799
    coa_timeout_seconds: Annotated[float, Meta(ge=0.1, le=30)] = 3
    coa_names_gateway: bool = False
    coa_repeats: Repeats = field(default_factory=dict)
    disconnect_blocked: bool = False
    top_rate: str = "1 Gb/s"
    top_rate_up: str | None = None
    cap_at_top_rate: bool = False
    counter_bits: Literal[32, 64] = 64
    answer_without_redis: bool = False
    # These take the place of the profile's.
    subscriber: SubscriberAttribute | None = None
    apn: str | None = None
    swap_directions: bool | None = None
    identify: list[str] | None = None

    def __repr__(self) -> str:
        return f"GatewaySettings(name={self.name!r})"  # the rest holds secrets

    def __rich_repr__(self) -> list[tuple[str, str]]:
        return [("name", self.name)]


class RadiusSettings(Struct, kw_only=True):
    listen: str = "127.0.0.1:1813"
    gateways: list[GatewaySettings] = field(default_factory=list)
