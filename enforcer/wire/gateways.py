"""What `GET /v1/gateways` answers, and `enforcer doctor` puts into words."""

from msgspec import Struct


class Problem(Struct):
    finding: str
    title: str
    count: int  # of bytes for `out_of_plan`
    last_seen: str
    example: str
    advice: str


class Sample(Struct):
    """A gateway's latest request."""

    time: str
    sent: str
    read_as: str


class GatewayView(Struct):
    protocol: str
    name: str
    setup: str  # empty for one that the settings do not list
    connected: bool | None  # null where there are no connections
    received: dict[str, int]
    pushed: dict[str, int]
    rated_bytes: int
    out_of_plan_bytes: int
    unknown_subscribers: int
    latest: Sample | None
    problems: list[Problem]


class Gateways(Struct):
    time: str
    minutes: int  # that the counts cover
    workers: list[str]
    shadow: bool
    store_away: bool  # then only the worker that was asked is covered
    gateways: list[GatewayView]
    kilobyte: int  # the catalogue's, for showing sizes
