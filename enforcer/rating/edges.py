"""Edges: the moments at which time alone can change what a timed offer's rules say.

They are midnights, the ends of spans, and the starts, ends and marks of lots. Between two of them
every moment is judged alike. So an account is judged at its last edge, and a worker whose clock is
a little behind cannot take it back over one.

The end of a SIM's override is its account's next edge on any offer.
"""

from enforcer.catalog.days import TIMELESS, Calendar, Moment, weekday_of
from enforcer.rating.limits import first_day_needed
from enforcer.rating.lots import forget_ended_lots
from enforcer.rating.rollover import roll_over
from enforcer.rating.state import NEVER, Account
from enforcer.rating.windows import first_day_of, without_old


def find_edges(account: Account, calendar: Calendar, now_ms: int) -> None:
    """Sets its last edge and its next. Due after any change of its terms, lots or overrides."""
    next_ms = NEVER
    for sim in account.sims:
        if sim.override is not None:
            next_ms = min(next_ms, sim.override.end_ms)
    if not account.period.terms.is_timed:
        account.edge, account.next_edge_ms = TIMELESS, 0 if next_ms == NEVER else next_ms
        return
    now = calendar.moment(max(now_ms, account.edge.ms))
    last_ms = account.edge.ms
    for edge_ms in _edges_around(account, now):
        if edge_ms <= now.ms:
            last_ms = max(last_ms, edge_ms)
        else:
            next_ms = min(next_ms, edge_ms)
    account.edge, account.next_edge_ms = calendar.moment(last_ms), next_ms


def edge_after(account: Account, at: Moment) -> Moment:
    """For a moment within the period, whose end is an edge too."""
    later_ms = [edge_ms for edge_ms in _edges_around(account, at) if edge_ms > at.ms]
    return at.calendar.moment(min(later_ms))


def _edges_around(account: Account, at: Moment) -> list[int]:
    period, calendar = account.period, at.calendar
    timetable = period.terms.plan.timetable
    edges = [calendar.midnight_ms(period.first_day), calendar.midnight_ms(period.end_day)]
    if timetable.turns_at_midnight:
        edges += [calendar.midnight_ms(at.day), calendar.midnight_ms(at.day + 1)]
    for minute in timetable.minutes:
        today_ms = calendar.wall_clock_ms(at.day, minute)
        edges.append(today_ms)
        edges.append(calendar.wall_clock_ms(at.day + (1 if today_ms <= at.ms else -1), minute))
    if account.lots is not None:
        for name, lots in account.lots.items():
            bucket = period.terms.buckets_by_name.get(name)
            for lot in lots:
                edges += [lot.start_ms, lot.end_ms]
                if bucket is not None and bucket.end_mark_ms:
                    edges.append(lot.end_ms - bucket.end_mark_ms)
    return edges


def is_midnight(at: Moment) -> bool:
    return at.ms == at.calendar.midnight_ms(at.day)


def cross_edge(account: Account, edge: Moment) -> None:
    """Windows and lots end, and rollover is made. What starts afresh arms the notices."""
    account.edge = edge
    if account.lots is not None:
        forget_ended_lots(account, edge.ms)
    if _starts_queued_lot(account, edge.ms):
        account.arm_notices()
    if is_midnight(edge):
        timetable = account.period.terms.plan.timetable
        if timetable.opens_days or (timetable.opens_weeks and weekday_of(edge.day) == 0):
            account.arm_notices()
        roll_over(account, edge)


def _starts_queued_lot(account: Account, time_ms: int) -> bool:
    """No other lot is there before its start."""
    if account.lots is not None:
        for lots in account.lots.values():
            for lot in lots:
                if lot.start_ms == time_ms:
                    return True
    return False


def end_overrides(account: Account, time_ms: int) -> None:
    for sim in account.sims:
        if sim.override is not None and sim.override.end_ms <= time_ms:
            sim.override = None


def forget_old_counts(account: Account, today: int) -> None:
    terms, first_days = account.period.terms, {}
    for bucket in terms.buckets_by_name.values():
        if bucket.window_days:  # late bytes draw on the window before the present one
            first_days[bucket.name] = first_day_of(today, bucket.window_days) - bucket.window_days
    for limit in terms.limits_by_name.values():
        first_days[limit.key] = first_day_needed(account, limit, today)
    account.counts = without_old(account.counts, first_days)
    for sim in account.sims:
        if (own := sim.own_limits) is not None:
            own.counts = without_old(own.counts, first_days)
