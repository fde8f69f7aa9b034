"""The parameters and answers of lists, searches and usage by day. Readers raise `invalid`."""

import base64
import re
from datetime import date
from typing import NamedTuple

import msgspec
from msgspec import Struct

from enforcer import limits
from enforcer.catalog.units import tier_name
from enforcer.rating.refusal import Refusal
from enforcer.wire.values import invalid, read_text

ANY_TIER, LIMITED, UNTHROTTLED = "", "limited", "unthrottled"

_SPEED = re.compile(r"([1-9][0-9]{0,14})(bps|kbps|mbps)")
_BPS = {"bps": 1, "kbps": 10**3, "mbps": 10**6}


class Bookmark(NamedTuple):
    """A list goes on after this key of this shard."""

    shard: int
    key: bytes


class ListedSim(Struct):
    subscriber: str
    account: str
    plan: str
    tier: str


class SimPage(Struct, omit_defaults=True):
    items: list[ListedSim]
    next: str | None
    incomplete: bool = False  # accounts of an earlier release are still being indexed


class Match(Struct, frozen=True):
    account: str
    subscriber: str | None


class Matches(Struct, omit_defaults=True):
    items: list[Match]
    more: bool = False
    incomplete: bool = False


class DayUsage(Struct):
    day: date
    bytes: int


class Days(Struct):
    days: list[DayUsage]


def read_tier(text: str) -> str:
    tier = text.strip().lower()
    if speed := _SPEED.fullmatch(tier):
        return tier_name(int(speed[1]) * _BPS[speed[2]])
    if tier not in (ANY_TIER, LIMITED, UNTHROTTLED, "blocked"):
        raise invalid("tier", "limited, unthrottled, blocked or a speed such as 32kbps", text)
    return tier


def read_limit(text: str, most: int) -> int:
    if not (re.fullmatch(r"[0-9]{1,9}", text) and 1 <= int(text) <= most):
        raise invalid("limit", f"a whole number from 1 to {most}", text)
    return int(text)


def read_search(text: str) -> str:
    if not text.strip():
        raise Refusal(
            "invalid", "q: give a number, IMSI, user name or the start of an account's name"
        )
    read_text(text.strip(), "q", limits.NAME_CHARACTERS)
    return text


def cursor_text(tier: str, bookmark: Bookmark) -> str:
    packed = msgspec.msgpack.encode((tier, *bookmark))
    return base64.urlsafe_b64encode(packed).decode().rstrip("=")


def read_cursor(text: str, tier: str, shards: int) -> tuple[str, Bookmark]:
    """With its list's tier, which need not be given again."""
    if not text:
        return tier, Bookmark(0, b"")
    try:
        packed = base64.b64decode(text + "=" * (-len(text) % 4), b"-_", validate=True)
        its_tier, shard, key = msgspec.msgpack.decode(packed, type=tuple[str, int, bytes])
        if not 0 <= shard < shards:
            raise ValueError("no such shard")
        its_tier = read_tier(its_tier)
    except (ValueError, msgspec.DecodeError, Refusal):
        raise invalid("cursor", "the `next` of an earlier page", text) from None
    if tier not in (ANY_TIER, its_tier):
        raise Refusal("invalid", f"cursor: it continues the list of {its_tier or 'all'} SIMs")
    return its_tier, Bookmark(shard, key)
