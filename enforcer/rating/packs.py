"""Buying packs, by command or by traffic. Any purchase arms the notices of all the SIMs."""

from enforcer.catalog.days import Moment
from enforcer.catalog.parts import Bucket
from enforcer.catalog.schema import MOST_LOTS
from enforcer.rating import lots
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import NEVER, Account, Lot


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
    bought = account.period.bought_bytes = account.period.bought_bytes or {}
    bought[pack.name] = bought.get(pack.name, 0) + count * pack.size_bytes


def _new_lot(account: Account, pack: Bucket, start: Moment) -> Lot:
    start = Moment(start.calendar, lots.whole_second_ms(start.ms), start.day)
    return Lot(start.ms, lots.end_of_life_ms(account, pack.lifetime, start), pack.size_bytes)


def _queue_end_ms(account: Account, pack: Bucket, now_ms: int) -> int:
    """Zero if a new lot would not wait. One that an earlier catalogue made endless is passed."""
    unended = lots.unended_lots(account, pack.name, now_ms) if pack.again == "queue" else []
    return max([0, *[lot.end_ms for lot in unended if lot.end_ms != NEVER]])


def _buy_lot(account: Account, pack: Bucket, now: Moment) -> None:
    unended = lots.unended_lots(account, pack.name, now.ms)
    queue_end_ms = _queue_end_ms(account, pack, now.ms)
    lot = _new_lot(account, pack, now.calendar.moment(queue_end_ms) if queue_end_ms else now)
    if pack.again == "merge":
        _take_in_merging_lots(account, lot, now.ms)
    elif len(unended) >= MOST_LOTS and lot.end_ms not in [each.end_ms for each in unended]:
        raise Refusal("not_allowed", f"{pack.name} holds at most {MOST_LOTS} lots that are unended")
    lots.add_lot(account, pack.name, lot)


def _take_in_merging_lots(account: Account, new: Lot, now_ms: int) -> None:
    for name, pack in account.period.terms.buckets_by_name.items():
        if pack.again == "merge":
            for lot in lots.live_lots(account, name, now_ms):
                new.size_bytes += lot.room_bytes()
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
        lot = _new_lot(account, pack, date)
        lot.purchases = 1
        lots.add_lot(account, pack.name, lot)
    else:
        count = min(-(-size_bytes // pack.size_bytes), purchases_left(account, pack, date.ms))
        add_to_period(account, pack, count)
    purchases = account.period.purchases = account.period.purchases or {}
    purchases[pack.name] = purchases.get(pack.name, 0) + count
    account.arm_notices()
    return count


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
