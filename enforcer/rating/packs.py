"""Buying packs, by command or by traffic, and taking a purchase back.

- Any purchase arms the notices of all the SIMs.
- A purchase brings its whole size. Where a cancellation or an adjustment has left `used` above the
  bucket's size, the size first rises to it. That part is unpaid, and so cannot be taken back.
"""

from enforcer.catalog.days import Moment
from enforcer.catalog.parts import Bucket
from enforcer.catalog.schema import MOST_LOTS
from enforcer.rating import lots
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import NEVER, Account, Lot, Period


def on_sale(account: Account, name: str) -> Bucket:
    """Raises a Refusal."""
    offered = {bucket.name: bucket for bucket in account.period.terms.buckets if bucket.is_pack}
    if name not in offered:
        raise Refusal("unknown_pack", f"the plan has no pack {name!r}, only {[*offered]}")
    return offered[name]


def buy(account: Account, pack: Bucket, now: Moment) -> None:
    """By command. Raises a Refusal."""
    if pack.is_automatic:
        raise Refusal("not_allowed", f"{pack.name} is automatic: only traffic buys it")
    if pack.has_lots:
        _buy_lot(account, pack, now)
    else:
        add_to_period(account, pack, 1)
    account.arm_notices()


def add_to_period(account: Account, pack: Bucket, count: int) -> None:
    enlarge(account.period, pack.name, count * pack.size_bytes)


def enlarge(period: Period, name: str, size_bytes: int) -> None:
    overdrawn = max(0, _entry(period.used_bytes, name) - _entry(period.bought_bytes, name))
    if overdrawn > 0:
        period.unpaid_bytes = _changed(period.unpaid_bytes, name, overdrawn)
    bought = period.bought_bytes = period.bought_bytes or {}
    bought[name] = bought.get(name, 0) + overdrawn + size_bytes


def _entry(table: dict[str, int] | None, name: str) -> int:
    return 0 if table is None else table.get(name, 0)


def _changed(table: dict[str, int] | None, name: str, step: int) -> dict[str, int] | None:
    """With no entry that is zero."""
    changed = {**(table or {}), name: max(0, _entry(table, name) + step)}
    return {key: amount for key, amount in changed.items() if amount > 0} or None


def cancel(account: Account, pack: Bucket, now_ms: int) -> None:
    """Takes back the latest purchase. Raises a Refusal."""
    period = account.period
    if not (_cancel_lot(account, pack, now_ms) if pack.has_lots else _cancel_part(period, pack)):
        raise Refusal("not_allowed", f"no purchase of {pack.name} is left to take back")
    period.purchases = _changed(period.purchases, pack.name, -1)


def _cancel_part(period: Period, pack: Bucket) -> bool:
    bought, name = period.bought_bytes, pack.name
    paid = _entry(bought, name) - _entry(period.unpaid_bytes, name)
    if bought is None or paid <= 0:
        return False
    # A new catalogue may have changed the size since, so a small rest is no purchase of its own.
    is_only = 2 * (paid - pack.size_bytes) < pack.size_bytes
    bought[name] -= paid if is_only else pack.size_bytes
    if bought[name] + _entry(period.used_bytes, name) == 0:
        period.bought_bytes = {key: size for key, size in bought.items() if key != name} or None
    return True


def _cancel_lot(account: Account, pack: Bucket, now_ms: int) -> bool:
    """The latest purchase ends last. What it was joined or merged with stays in its lot."""
    bought = [lot for lot in lots.unended_lots(account, pack.name, now_ms) if lot.purchases > 0]
    if len(bought) == 0:
        return False
    latest = bought[-1]
    latest.purchases -= 1
    latest.size_bytes = max(0, latest.size_bytes - pack.size_bytes)
    if latest.purchases == 0 and latest.room_bytes() == 0:
        others = [lot for lot in lots.lots_of(account, pack.name) if lot is not latest]
        lots.set_lots(account, pack.name, others)
    return True


def _new_lot(account: Account, pack: Bucket, start: Moment) -> Lot:
    start = Moment(start.calendar, lots.whole_second_ms(start.ms), start.day)
    lot = Lot(start.ms, lots.end_of_life_ms(account, pack.lifetime, start), pack.size_bytes)
    lot.purchases = 1
    return lot


def _queue_end_ms(account: Account, pack: Bucket, now_ms: int) -> int:
    """Zero if a new lot would not wait. One that an earlier catalogue made endless is passed."""
    unended = lots.unended_lots(account, pack.name, now_ms) if pack.again == "queue" else []
    return max([0, *[lot.end_ms for lot in unended if lot.end_ms != NEVER]])


def _buy_lot(account: Account, pack: Bucket, now: Moment) -> None:
    unended = lots.unended_lots(account, pack.name, now.ms)
    queue_end_ms = _queue_end_ms(account, pack, now.ms)
    lot = _new_lot(account, pack, now.calendar.moment(queue_end_ms) if queue_end_ms else now)
    if pack.again == "merge":
        _take_in_merging_lots(account, lot, pack.name, now.ms)
    elif len(unended) >= MOST_LOTS and lot.end_ms not in [each.end_ms for each in unended]:
        raise Refusal("not_allowed", f"{pack.name} holds at most {MOST_LOTS} lots that are unended")
    lots.add_lot(account, pack.name, lot)


def _take_in_merging_lots(account: Account, new: Lot, its_name: str, now_ms: int) -> None:
    for name, pack in account.period.terms.buckets_by_name.items():
        if pack.again == "merge":
            for lot in lots.live_lots(account, name, now_ms):
                new.size_bytes += lot.room_bytes()
                new.purchases += lot.purchases if name == its_name else 0
                new.start_ms = min(new.start_ms, lot.start_ms)
                new.end_ms = max(new.end_ms, lot.end_ms)
            others = [lot for lot in lots.lots_of(account, name) if not lot.is_alive(now_ms)]
            lots.set_lots(account, name, others)


def purchases_left(account: Account, pack: Bucket, date_ms: int) -> int:
    """How many times bytes of the present period with this date could buy it."""
    if pack.most_purchases == 0:
        return 0
    if pack.has_lots:
        made = sum([lot.purchases for lot in lots.unended_lots(account, pack.name, date_ms)])
    else:
        made = account.period.purchases_of(pack.name)
    return max(0, pack.most_purchases - made)


def buy_for_traffic(account: Account, pack: Bucket, size_bytes: int, date: Moment) -> int:
    """Returns how many times. Lots come one by one, as joining may bring more than their size."""
    count = 1
    if pack.has_lots:
        lots.add_lot(account, pack.name, _new_lot(account, pack, date))
    else:
        count = min(-(-size_bytes // pack.size_bytes), purchases_left(account, pack, date.ms))
        add_to_period(account, pack, count)
    count_purchases(account.period, pack, count)
    account.arm_notices()
    return count


def count_purchases(period: Period, pack: Bucket, count: int) -> None:
    """Of an automatic pack, toward the most that traffic may buy."""
    purchases = period.purchases = period.purchases or {}
    purchases[pack.name] = purchases.get(pack.name, 0) + count


def restoring_packs(account: Account, rat: int, zone: str) -> list[Bucket]:
    """Those that a command could buy, and that would give full speed at once."""
    now = account.edge
    return [
        pack
        for pack in account.period.terms.buckets
        if pack.is_pack
        and pack.speed.is_full
        and not (pack.is_automatic or pack.is_for_services)
        and lots.fits(account, pack.conditions, rat, zone, now)
        and not (pack.has_lots and pack.size_bytes == 0)
        and _queue_end_ms(account, pack, now.ms) == 0
    ]
