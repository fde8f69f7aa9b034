"""How a gateway must apply decisions.

- The highest `version` holds, since decisions come twice and out of order.
- `bps` is for both directions, unless `up_bps` is given. `blocked` lets nothing through.
- A limit ends at its `until`, also while the service is away.
- An empty message clears a retained decision, and a SIM with none is unthrottled. But a decision
  that merely fails to come lifts nothing: the broker may have lost it.
"""

from collections.abc import Collection
from datetime import datetime
from typing import Annotated, Literal, NamedTuple

import msgspec
from msgspec import Meta

from enforcer.catalog.speed import speed_as_sent

_MOST_UNLISTED = 100_000

_Whole = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Outcome = Literal["new", "old", "unlisted"]


class Decision(NamedTuple):
    version: int
    up_bps: int  # 0 for no limit, in either direction
    down_bps: int
    until_ms: int  # 0 for no end

    def limits_at(self, now_ms: int) -> bool:
        return bool(self.up_bps or self.down_bps) and not 0 < self.until_ms <= now_ms


class _Message(msgspec.Struct):
    subscriber: str
    version: _Whole
    bps: _Whole | None
    up_bps: _Whole | None = None
    tier: str | None = None
    until: Annotated[datetime, Meta(tz=True)] | None = None


_DECODER = msgspec.json.Decoder(_Message)


def read_decision(subscriber: str, payload: bytes) -> Decision | None:
    """None for a cleared one. Raises ValueError."""
    if not payload:
        return None
    try:
        message = _DECODER.decode(payload)
    except (msgspec.MsgspecError, RecursionError) as error:
        raise ValueError(str(error)) from None
    if message.subscriber != subscriber:
        raise ValueError("it names another subscriber than its topic")
    speed = speed_as_sent(message.bps, message.up_bps, message.tier or "")
    until_ms = max(1, round(message.until.timestamp() * 1000)) if message.until else 0
    return Decision(message.version, speed.up_bps, speed.down_bps, until_ms)


class Decisions:
    """Those of unlisted SIMs too, since one may get an address while the broker is away."""

    def __init__(self) -> None:
        self.listed: Collection[str] = ()
        self.latest: dict[str, Decision] = {}
        self.news = 0  # how many, for listed SIMs, have yet to reach the table

    def take(self, subscriber: str, decision: Decision | None) -> Outcome:
        held, is_listed = self.latest.get(subscriber), subscriber in self.listed
        if decision is None:
            if self.latest.pop(subscriber, None) is None:
                return "old"
        elif held and decision.version <= held.version:
            return "old"
        elif held or is_listed or len(self.latest) < len(self.listed) + _MOST_UNLISTED:
            self.latest[subscriber] = decision
        self.news += is_listed
        return "new" if is_listed else "unlisted"

    def of_listed(self) -> dict[str, Decision]:
        return {sim: decision for sim in self.listed if (decision := self.latest.get(sim))}
