"""A speed in both directions, or a block."""

from typing import Final

from mypy_extensions import mypyc_attr

from enforcer.catalog.units import FULL_SPEED, speed_text, tier_name
from enforcer.catalog.values import SpeedPair, SpeedRule


@mypyc_attr(acyclic=True)
class Speed:
    """Never changed once made. Zero is full speed, and the upload is never the faster."""

    def __init__(self, down_bps: int, up_bps: int, is_blocked: bool = False) -> None:
        self.down_bps = down_bps
        self.up_bps = up_bps
        self.is_blocked = is_blocked
        self.is_full: bool = up_bps == FULL_SPEED
        self._tier = "blocked" if is_blocked else ""  # the others are named when first asked for

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Speed)
            and self.down_bps == other.down_bps
            and self.up_bps == other.up_bps
            and self.is_blocked == other.is_blocked
        )

    def __hash__(self) -> int:
        return self.down_bps ^ self.up_bps << 1

    def __repr__(self) -> str:
        return f"<{self.text()}>"

    def tier(self) -> str:
        if len(self._tier) == 0:
            self._tier = tier_name(self.down_bps)
        return self._tier

    def slower_up_bps(self) -> int | None:
        return None if self.up_bps == self.down_bps else self.up_bps

    def text(self) -> str:
        if self.is_blocked:
            return "blocked"
        if self.up_bps == self.down_bps:
            return speed_text(self.down_bps)
        return f"{speed_text(self.down_bps)} down and {speed_text(self.up_bps)} up"

    def lowered_to(self, other: "Speed") -> "Speed":
        """In each direction by itself."""
        if self.is_blocked or other.is_blocked:
            return BLOCKED
        return Speed(_slower(self.down_bps, other.down_bps), _slower(self.up_bps, other.up_bps))

    def downloads_slower_than(self, other: "Speed") -> bool:
        if self.is_blocked or other.is_blocked:
            return not other.is_blocked
        return _slower(self.down_bps, other.down_bps) != other.down_bps


FULL: Final = Speed(FULL_SPEED, FULL_SPEED)
BLOCKED: Final = Speed(1, 1, True)  # so a gateway that knows no block still stops the traffic


def _slower(one_bps: int, other_bps: int) -> int:
    return min(one_bps, other_bps) if one_bps and other_bps else one_bps + other_bps


def both_ways(speed_bps: int) -> Speed:
    return FULL if speed_bps == FULL_SPEED else Speed(speed_bps, speed_bps)


def speed_as_sent(bps: int | None, up_bps: int | None, tier: str = "") -> Speed:
    """From the fields of a decision, a status or a plan's view."""
    return BLOCKED if tier == "blocked" else Speed(bps or 0, up_bps or bps or 0)


def speed_from(rule: SpeedRule) -> Speed:
    if isinstance(rule, SpeedPair):
        return Speed(rule.down_bps, rule.up_bps)
    return both_ways(rule) if isinstance(rule, int) else BLOCKED
