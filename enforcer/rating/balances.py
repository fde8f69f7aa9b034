"""The usage and packs that an account brings from another system.

Its period remembers them as `brought`, so that a corrected figure can be told from what has been
rated or bought here since.
"""

import zlib

from enforcer.catalog.days import Calendar, Moment
from enforcer.catalog.network import HOME, LTE
from enforcer.catalog.parts import Bucket
from enforcer.rating import packs, roaming
from enforcer.rating.buckets import add_used, buckets_of, drawn_bytes, has_bucket, room_bytes
from enforcer.rating.commands import OpenAccount, OpeningLot
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Account

ROAMING, SURCHARGED, TOTAL = "roaming", "surcharged", "total"
# Keys of `brought` beside those of `used`. No name in a catalogue has a colon.
PACK, LOTS = "pack:", ":lots"


def bring(account: Account, command: OpenAccount, now: Moment) -> None:
    for name, count in command.packs.items():
        add_packs(account, _pack(account, name), count)
    for name, used_bytes in command.used.items():
        if name == TOTAL and name not in account.period.terms.buckets_by_name:
            _draw_in_order(account, used_bytes, command.used, now)
        else:
            add_usage(account, name, used_bytes, now)
    _count_roaming_in_its_bucket(account, now)
    if command.moving_in:
        brought = usage_of(account) | {PACK + name: n for name, n in command.packs.items()}
        brought[LOTS] = digest_of(command.lots)
        account.period.brought = {name: amount for name, amount in brought.items() if amount}


def _pack(account: Account, name: str) -> Bucket:
    pack = packs.on_sale(account, name)
    if pack.has_lots:
        raise Refusal("invalid", f"packs: {name!r} holds lots, so give what is left in `lots`")
    return pack


def add_packs(account: Account, pack: Bucket, count: int) -> None:
    if count:
        packs.add_to_period(account, pack, count)
        if pack.is_automatic:
            packs.count_purchases(account.period, pack, count)


def packs_of(account: Account) -> dict[str, int]:
    """How many of each it has bought in this period, without those that hold lots."""
    period, counts = account.period, {}
    for name, size in (period.bought_bytes or {}).items():
        pack = period.terms.buckets_by_name.get(name)
        if pack is not None and pack.is_pack_of_period and pack.size_bytes:
            counts[name] = round(
                (size - (period.unpaid_bytes or {}).get(name, 0)) / pack.size_bytes
            )
    return counts


def brought_by(account: Account, calendar: Calendar) -> dict[str, int] | None:
    """Into this period. None if it was opened without `moving_in` and has been in use since."""
    period = account.period
    if period.brought is not None:
        return dict(period.brought)
    if calendar.day_of(account.opened_ms) < period.first_day:
        return {}
    usage = usage_of(account)
    if any(usage.values()) and any(sim.latest_ms for sim in account.sims):
        return None
    return usage


def usage_of(account: Account) -> dict[str, int]:
    """By every name that `used` may have."""
    period = account.period
    usage = {ROAMING: period.roaming_bytes, SURCHARGED: period.surcharged_bytes}
    usage = usage if period.terms.roaming_zone is not None else {}
    buckets = [bucket for bucket in buckets_of(account, period) if not bucket.has_lots]
    return usage | {bucket.name: drawn_bytes(account, period, bucket) for bucket in buckets}


def add_usage(account: Account, name: str, more_bytes: int, now: Moment) -> None:
    period = account.period
    buckets = {bucket.name: bucket for bucket in buckets_of(account, period)}
    if name in buckets and buckets[name].has_lots:
        raise Refusal("invalid", f"used: {name!r} holds lots, so give what is left in `lots`")
    if name in buckets:
        add_used(account, period, buckets[name], more_bytes, now)
    elif name not in (ROAMING, SURCHARGED) or period.terms.roaming_zone is None:
        raise Refusal("invalid", f"used: the account has no bucket {name!r}, only {[*buckets]}")
    elif name == ROAMING:
        period.roaming_bytes += more_bytes
    else:
        period.surcharged_bytes += more_bytes


def _draw_in_order(account: Account, size: int, used: dict[str, int], now: Moment) -> None:
    """As traffic on LTE at home would. The last bucket takes what is over."""
    period = account.period
    buckets = [
        bucket
        for bucket in period.terms.buckets
        if has_bucket(account, period, bucket)
        and not (bucket.is_for_services or bucket.has_lots)
        and bucket.conditions.hold_on(LTE)
        and bucket.conditions.hold_in(HOME)
    ]
    if not buckets or any(it.window_days or it.conditions.are_timed for it in buckets):
        raise Refusal("invalid", f"used: on {period.terms.plan.name}, give it for each bucket")
    if any(bucket.name in used for bucket in buckets):
        raise Refusal("invalid", "used: give the total or each bucket's figure, not both")
    for bucket in buckets:
        room = size if bucket is buckets[-1] else room_bytes(account, period, bucket, now)
        if part := min(size, room):
            add_used(account, period, bucket, part, now)
        size -= part


def _count_roaming_in_its_bucket(account: Account, now: Moment) -> None:
    """Roaming within the cap is drawn from a bucket, whose `used` includes it."""
    period = account.period
    if not period.roaming_bytes:
        return
    name = roaming.capped_bucket(period).name
    within_cap = min(period.roaming_bytes, roaming.cap_bytes(period))
    if not (used_bytes := usage_of(account)[name]):
        add_usage(account, name, within_cap, now)
    elif used_bytes < within_cap:
        raise Refusal("invalid", f"used: {name!r} includes roaming, so it cannot be less")


def digest_of(lots: list[OpeningLot]) -> int:
    """Zero for none."""
    listed = sorted((lot.bucket, lot.size, lot.ends.timestamp() if lot.ends else 0) for lot in lots)
    return zlib.crc32("".join(map(repr, listed)).encode())
