"""The notices `alert` and `pack_added`. They go to the reporting SIM and to the main one.

Nothing is remembered: a report raises a mark that `used` had not reached before it and has now.
"""

from enforcer.catalog.parts import NO_SIZE, Bucket, UsageMark
from enforcer.rating.buckets import present_size_bytes, present_used_bytes
from enforcer.rating.events import Effects, Notice
from enforcer.rating.limits import size_for, used_of
from enforcer.rating.lots import lots_of
from enforcer.rating.state import Account, Sim


def readings(account: Account, sim: Sim) -> list[int]:
    """The `used` of each bucket that has marks, and then of each limit."""
    terms = account.period.terms
    of_buckets = [present_used_bytes(account, bucket) for bucket in terms.marked_buckets]
    return of_buckets + [used_of(account, sim, limit) for limit in terms.limits]


def raise_marks(account: Account, sim: Sim, before: list[int], now_ms: int, out: Effects) -> None:
    terms, after = account.period.terms, readings(account, sim)
    gauges = [(it.name, it.marks, present_size_bytes(account, it)) for it in terms.marked_buckets]
    gauges += [(it.name, it.marks, size_for(sim, it)) for it in terms.limits]
    for at, (name, marks, size) in enumerate(gauges):
        if size != NO_SIZE and (mark := _highest_passed(marks, size, before[at], after[at])):
            for notice in _notices(account, sim, "alert", name, now_ms, out):
                notice.mark = mark


def _highest_passed(marks: list[UsageMark], size: int, before: int, after: int) -> str:
    text, highest = "", before
    for mark in marks:
        needed = mark.used_needed(size)
        if highest < needed <= after:
            text, highest = mark.text, needed
    return text


def raise_end_marks(account: Account, time_ms: int, out: Effects) -> None:
    for bucket in account.period.terms.buckets:
        for lot in lots_of(account, bucket.name):
            is_due = bucket.end_mark_ms > 0 and lot.end_ms - bucket.end_mark_ms == time_ms
            if is_due and lot.start_ms < time_ms and lot.room_bytes() > 0:
                for notice in _notices(account, None, "alert", bucket.name, time_ms, out):
                    notice.mark = bucket.end_mark


def notify_purchase(
    account: Account, sim: Sim, pack: Bucket, count: int, now_ms: int, out: Effects
) -> None:
    for notice in _notices(account, sim, "pack_added", pack.name, now_ms, out):
        notice.count, notice.size_bytes = count, pack.size_bytes


def _notices(
    account: Account, reporter: Sim | None, kind: str, name: str, time_ms: int, out: Effects
) -> list[Notice]:
    account.alerts_raised += 1
    notices = []
    for sim in account.sims:
        if sim is reporter or account.is_main(sim):
            notice_id = f"{sim.number}-{kind}-{time_ms}-{account.alerts_raised}"
            cause = "timer" if reporter is None else "usage"
            notice = Notice(notice_id, sim.number, time_ms, kind, account.period.terms.plan, cause)
            notice.name, notice.reporter = name, "" if reporter is None else reporter.number
            notices.append(notice)
            out.messages.append(notice)
    return notices
