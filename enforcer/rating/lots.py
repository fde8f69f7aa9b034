"""Lots: amounts of data with a life of their own, which outlive periods and plans.

- A lot is alive from its start up to, but not at, its end. Bytes draw on those that were alive at
  their date, soonest end first.
- Lots of one bucket that have the same end are one lot, with the earlier start.
- A lot is kept for 24 hours after its end, for late bytes.
"""

from typing import Final

from enforcer.catalog.conditions import Conditions
from enforcer.catalog.days import DAY_MS, Moment, day_in_month, months_after, period_month
from enforcer.catalog.parts import HOUR_MS
from enforcer.catalog.values import Lifetime
from enforcer.rating.state import NEVER, Account, Lot
from enforcer.rating.windows import first_day_of

_NONE: Final[list[Lot]] = []


def lots_of(account: Account, name: str) -> list[Lot]:
    """Soonest end first. The list is not to be changed."""
    return _NONE if account.lots is None else account.lots.get(name, _NONE)


def set_lots(account: Account, name: str, lots: list[Lot]) -> None:
    """It changes no list or table in place, so a look ahead can put the old ones back."""
    by_name = dict(account.lots or {})
    if len(lots) > 0:
        by_name[name] = lots
    else:
        by_name.pop(name, None)
    account.lots = by_name or None


def live_lots(account: Account, name: str, time_ms: int) -> list[Lot]:
    return [lot for lot in lots_of(account, name) if lot.is_alive(time_ms)]


def unended_lots(account: Account, name: str, time_ms: int) -> list[Lot]:
    return [lot for lot in lots_of(account, name) if lot.end_ms > time_ms]


def room_in_lots(account: Account, name: str, time_ms: int) -> int:
    room = 0
    for lot in lots_of(account, name):
        room += lot.room_bytes() if lot.is_alive(time_ms) else 0
    return room


def draw_on_lots(account: Account, name: str, size_bytes: int, time_ms: int) -> None:
    for lot in lots_of(account, name):
        if lot.is_alive(time_ms):
            part = min(size_bytes, lot.room_bytes())
            lot.used_bytes += part
            size_bytes -= part


def have_changed_since(account: Account, name: str, time_ms: int) -> bool:
    """Whether other lots were alive then than are now."""
    for lot in lots_of(account, name):
        if lot.is_alive(time_ms) != lot.is_alive(account.edge.ms):
            return True
    return False


def fits(account: Account, conditions: Conditions, rat: int, zone: str, at: Moment) -> bool:
    if not (conditions.hold_on(rat) and conditions.hold_in(zone)):
        return False
    return not conditions.are_timed or (
        conditions.hold_at(at) and has_its_pack(account, conditions, at.ms)
    )


def has_its_pack(account: Account, conditions: Conditions, time_ms: int) -> bool:
    name = conditions.with_pack
    return name is None or len(live_lots(account, name, time_ms)) > 0


def joined(lots: list[Lot], new: Lot) -> list[Lot]:
    """These lots and a new one, which takes in any that has the same end."""
    for lot in lots:
        if lot.end_ms == new.end_ms:
            new.start_ms = min(new.start_ms, lot.start_ms)
            new.size_bytes += max(lot.size_bytes, lot.used_bytes)  # an adjustment may overdraw it
            new.used_bytes += lot.used_bytes
            new.purchases += lot.purchases
    sooner = [lot for lot in lots if lot.end_ms < new.end_ms]
    return [*sooner, new, *[lot for lot in lots if lot.end_ms > new.end_ms]]


def add_lot(account: Account, name: str, new: Lot) -> None:
    set_lots(account, name, joined(lots_of(account, name), new))


def forget_ended_lots(account: Account, now_ms: int) -> None:
    if account.lots is not None:
        for name, lots in account.lots.items():
            if lots[0].end_ms + DAY_MS <= now_ms:
                set_lots(account, name, unended_lots(account, name, now_ms - DAY_MS))


def whole_second_ms(time_ms: int) -> int:
    return time_ms - time_ms % 1000


def end_of_life_ms(account: Account, lifetime: Lifetime, start: Moment) -> int:
    """The day, week or period that holds the start counts as the first."""
    number, unit, day = lifetime.number, lifetime.unit, start.day
    if unit == "forever":
        return NEVER
    if unit == "hour":
        return start.ms + number * HOUR_MS
    if unit == "day":
        end_day = day + number
    elif unit == "week":
        end_day = first_day_of(day, 7) + 7 * number
    elif unit == "month":
        end_day = months_after(day, number)
    else:
        end_day = _end_of_periods(account, day, number)
    return start.calendar.midnight_ms(end_day)


def _end_of_periods(account: Account, day: int, number: int) -> int:
    period = account.period
    if day < period.end_day:  # it keeps its end, even if a new catalogue has changed the length
        if number == 1:
            return period.end_day
        day, number = period.end_day, number - 1
    if days := period.terms.plan.period_days:
        return day - (day - account.activated_day) % days + number * days
    return day_in_month(period_month(day, account.cycle_day) + number, account.cycle_day)
