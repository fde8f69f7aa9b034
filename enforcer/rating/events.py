"""What goes into the engine from a gateway, and what comes out of it."""

from typing import Final

from mypy_extensions import mypyc_attr

from enforcer.catalog.speed import FULL, Speed
from enforcer.catalog.terms import Destination, Plan

LEFT_OUT: Final = -1


@mypyc_attr(acyclic=True)
class Report:
    """A stream's cumulative counters. `rat` and `apn` are as `catalog.network` spells them."""

    def __init__(self, subscriber: str, session: str, time_ms: int, up: int, down: int) -> None:
        self.subscriber = subscriber
        self.session = session
        self.time_ms = time_ms
        self.stamped_ms = time_ms  # as the gateway gave it; time_ms may be corrected
        self.up = up
        self.down = down
        self.service = ""
        self.rat: int = LEFT_OUT
        self.plmn: str | None = None
        self.apn: str | None = None
        self.final = False
        self.started_ms: int = LEFT_OUT
        self.restart: bool | None = None
        self.was_ahead = False  # its stamp was, and has been replaced by the clock
        self.is_too_late = False  # set by rating: it may belong to a forgotten stream


@mypyc_attr(acyclic=True)
class Decision:
    def __init__(
        self,
        subscriber: str,
        version: int,
        time_ms: int,
        speed: Speed,
        until_ms: int,
        reason: str,
    ) -> None:
        self.subscriber = subscriber
        self.version = version
        self.time_ms = time_ms
        self.speed = speed
        self.speed_bps = speed.down_bps  # zero is unthrottled
        self.until_ms = until_ms  # zero at full speed in both directions
        self.reason = reason
        self.cause = ""  # the event behind it, for the history; not stored with the SIM


class Notice:
    def __init__(
        self, notice_id: str, subscriber: str, time_ms: int, kind: str, plan: Plan, cause: str
    ) -> None:
        self.id = notice_id
        self.subscriber = subscriber
        self.time_ms = time_ms
        self.kind = kind
        self.plan = plan  # its offer may have texts of its own
        self.cause = cause
        # What its kind has of these.
        self.until_ms = 0
        self.speed: Speed = FULL
        self.size_bytes = 0  # of the roaming cap, or of one purchase
        self.pack_sizes_bytes: list[int] = []
        self.name = ""  # of a bucket or limit
        self.mark = ""
        self.count = 0
        self.reporter = ""


@mypyc_attr(acyclic=True)
class Charge:
    def __init__(self, destination: Destination, size_bytes: int) -> None:
        self.destination = destination
        self.size_bytes = size_bytes


class Effects:
    """What events did, beyond changing their account."""

    def __init__(self) -> None:
        self.messages: list[Decision | Notice] = []
        self.charges: list[Charge] = []
