"""Decisions and notices.

- A decision is issued when a SIM's speed or its `until` changes, and never for its reason alone.
- A SIM is told that a floor or a limit has slowed it once for each speed, until it is armed again.
- A SIM is told of its roaming cap once at 80% and once when it is full.
"""

from enforcer.catalog.days import Calendar
from enforcer.catalog.speed import FULL, Speed
from enforcer.rating import speeds
from enforcer.rating.events import Decision, Effects, Notice
from enforcer.rating.limits import size_for
from enforcer.rating.outlook import Outlooks, next_change_ms, next_untimed_change_ms
from enforcer.rating.packs import restoring_packs
from enforcer.rating.roaming import cap_bytes, roaming_room_bytes
from enforcer.rating.state import Account, Sim


def review(
    account: Account,
    calendar: Calendar,
    time_ms: int,
    cause: str,
    out: Effects,
    was_foreseen: bool = False,
) -> None:
    """Issues a decision for each SIM whose gateways would otherwise have the wrong speed.

    `was_foreseen` says that only time has passed, so an `until` that is still to come stands.
    """
    terms = account.period.terms
    awaits_mark = terms.has_end_marks and (account.lots is not None or len(terms.rollovers) > 0)
    account.needs_timer = len(account.orders) > 0 or terms.has_expiring_option or awaits_mark
    account.has_fickle_until = False
    known: Outlooks | None = {} if terms.is_timed and len(account.sims) > 1 else None
    for sim in account.sims:
        review_sim(account, sim, calendar, time_ms, cause, out, was_foreseen, known)


def review_sim(
    account: Account,
    sim: Sim,
    calendar: Calendar,
    time_ms: int,
    cause: str,
    out: Effects,
    was_foreseen: bool = False,
    known: Outlooks | None = None,
) -> None:
    terms, speed = account.period.terms, speeds.speed_of(account, sim, sim.rat, account.edge)
    is_change = speed != sim.speed()
    until_ms, last_until_ms = 0, 0 if sim.decision is None else sim.decision.until_ms
    if speed.is_full:
        account.needs_timer = account.needs_timer or not speeds.is_steady(account, sim)
    else:
        account.needs_timer, account.has_fickle_until = True, terms.has_fickle_rollover
        if not terms.is_timed:
            until_ms = next_untimed_change_ms(account, sim, speed, calendar)
        elif was_foreseen and not is_change and last_until_ms > time_ms:
            until_ms = last_until_ms
        else:
            until_ms = next_change_ms(account, sim, speed, known)
    if is_change or until_ms != last_until_ms:
        reason = speeds.reason_for(account, sim)
        decision = _decide(sim, time_ms, speed, until_ms, reason, cause, out)
        if is_change and not speed.is_full and speed not in sim.notified_speeds:
            _notify_slowed(account, sim, decision, out)


def is_owed_decision(sim: Sim, speed: Speed, time_ms: int) -> bool:
    """A gateway may lift a limit by itself at its `until`."""
    has_lapsed = sim.decision is not None and 0 < sim.decision.until_ms <= time_ms
    return has_lapsed or speed != sim.speed()


def repeat_decision(
    account: Account, sim: Sim, calendar: Calendar, time_ms: int, cause: str, out: Effects
) -> None:
    """Issues the SIM's present speed under a new version, for gateways that hold a wrong one."""
    until_ms = 0 if sim.decision is None else sim.decision.until_ms
    if until_ms and not account.period.terms.is_timed:  # format 1 may have let it lapse
        until_ms = next_untimed_change_ms(account, sim, sim.speed(), calendar)
    _decide(sim, time_ms, sim.speed(), until_ms, speeds.reason_for(account, sim), cause, out)


def release(sim: Sim, time_ms: int, cause: str, out: Effects) -> None:
    """Lifts the limit of a number that leaves its account."""
    if not sim.speed().is_full:
        _decide(sim, time_ms, FULL, 0, "removed", cause, out)


def _decide(
    sim: Sim, time_ms: int, speed: Speed, until_ms: int, reason: str, cause: str, out: Effects
) -> Decision:
    # Following the clock keeps versions rising even after the store is restored from a backup.
    version = max(time_ms, 1 if sim.decision is None else sim.decision.version + 1)
    decision = Decision(sim.number, version, time_ms, speed, until_ms, reason)
    decision.cause = cause
    sim.decision = decision
    out.messages.append(decision)
    return decision


def _notify_slowed(account: Account, sim: Sim, decision: Decision, out: Effects) -> None:
    """Not of an override, nor of a speed that is the plan's: a bucket's, or a limit's of size 0."""
    if sim.override is not None:
        return
    limit = speeds.slowing_limit(account, sim)
    if not (speeds.is_on_floor(account, sim) if limit is None else size_for(sim, limit) > 0):
        return
    sim.notified_speeds = (*sim.notified_speeds, decision.speed)
    kind, plan = "blocked" if decision.speed.is_blocked else "throttled", account.period.terms.plan
    notice_id = f"{sim.number}-{kind}-{decision.version}"
    notice = Notice(notice_id, sim.number, decision.time_ms, kind, plan, decision.cause)
    notice.speed, notice.until_ms = decision.speed, decision.until_ms
    if limit is None:
        packs = restoring_packs(account, sim.rat, sim.zone)
        notice.pack_sizes_bytes = [pack.size_bytes for pack in packs]
    out.messages.append(notice)


def roaming_warning_bytes(cap: int) -> int:
    """80% of the cap, rounded up."""
    return (4 * cap + 4) // 5


def notify_roaming(
    account: Account, sim: Sim, calendar: Calendar, time_ms: int, out: Effects
) -> None:
    period = account.period
    cap = cap_bytes(period)
    percent = 80 if period.roaming_bytes >= roaming_warning_bytes(cap) else 0
    if roaming_room_bytes(account, period) == 0:
        percent = 100
    if cap == 0 or percent <= sim.notified_roaming_percent:
        return
    sim.notified_roaming_percent = percent
    kind = f"roaming_{percent}"
    notice_id = f"{sim.number}-{kind}-{period.first_day}-{sim.moves}"
    notice = Notice(notice_id, sim.number, time_ms, kind, period.terms.plan, "usage")
    notice.size_bytes, notice.until_ms = cap, calendar.midnight_ms(period.end_day)
    out.messages.append(notice)
