"""Rates one usage report, by the full rules or by a permit.

- New bytes are rated in the stream's context before the report, because a gateway reports at the
  moment that the radio or network changes.
- They are dated one second before the stamp, so a report cut at midnight belongs to the day that
  ended. Bytes of the previous period go to that period; older ones move the marks only.
- A stream on an APN outside the plan does not move its SIM: a call over Wi-Fi must not slow the
  data session.
"""

from typing import Final

from enforcer.catalog.model import Catalog
from enforcer.rating.alerts import raise_marks, readings
from enforcer.rating.charging import charge
from enforcer.rating.decisions import review, review_sim
from enforcer.rating.edges import find_edges
from enforcer.rating.events import LEFT_OUT, Charge, Effects, Report
from enforcer.rating.lots import forget_ended_lots
from enforcer.rating.periods import advance
from enforcer.rating.shares import count_share
from enforcer.rating.state import Account, Permit, Sim, Stream
from enforcer.rating.streams import (
    find_stream,
    is_restart,
    keep_order_of_fast_clock,
    note_if_ahead,
    open_stream,
    restart,
    round_up,
    take_context,
)
from enforcer.rating.thresholds import thresholds_ahead

NOT_PERMITTED: Final = -1

_CLOCK_TOLERANCE_MS: Final = 300_000


class PoolNeeded(Exception):
    """A report must be rated again with all of its account's SIMs. This copy of it is spoilt."""


def distrust_future_stamp(report: Report, now_ms: int) -> None:
    """For live traffic: one stamp far ahead would make every later report look late."""
    if report.time_ms > now_ms + _CLOCK_TOLERANCE_MS:
        report.time_ms = now_ms
        report.restart, report.was_ahead = False, True


def _date_ms(report: Report, now_ms: int) -> int:
    return min(report.time_ms, now_ms) - 1000


def rate_report(
    account: Account, sim: Sim, report: Report, catalog: Catalog, now_ms: int, out: Effects
) -> bool:
    """Returns False if the report is ignored, being from before a restart or a forgotten stream.

    The permits of the SIMs in hand must have been recalled. Raises a Refusal for a new stream that
    the SIM has no room for, and PoolNeeded.
    """
    advance(account, catalog.calendar, now_ms, out)
    stream = find_stream(sim, report.session, report.service)
    if stream is not None and (stream.ahead_to_ms or report.was_ahead):
        keep_order_of_fast_clock(stream, report, now_ms)
    zone = None if report.plmn is None else catalog.zone_of(report.plmn)
    sim_zone = zone
    report.is_too_late = stream is None and max(1, report.time_ms) <= sim.forgotten_ms
    if stream is None:
        if report.is_too_late:
            return False
        stream = open_stream(sim, report, now_ms)
        take_context(stream, report, zone)
        sim_zone = stream.zone
    elif report.time_ms < stream.restarted_ms:
        return False
    elif is_restart(stream, report):
        restart(stream, report)
        take_context(stream, report, zone)

    # A review is dear in a pool or where it looks ahead, so there we watch for the need of one.
    terms, rat_before, zone_before = account.period.terms, sim.rat, sim.zone
    is_watched = terms.is_timed or account.size() > 1
    ahead = thresholds_ahead(account, sim) if is_watched else 0
    needs_review = _charge_new_bytes(account, sim, stream, report, catalog, now_ms, out)
    _remember(sim, stream, report, zone, now_ms)
    if terms.covers_apn(stream.apn):
        _move_sim(sim, report, sim_zone)
    if is_watched and not needs_review and thresholds_ahead(account, sim) == ahead:
        if not terms.is_timed or sim.rat != rat_before or sim.zone != zone_before:
            review_sim(account, sim, catalog.calendar, now_ms, "usage", out)
        if not account.has_fickle_until:
            return True
    if account.other_sims:
        raise PoolNeeded
    review(account, catalog.calendar, now_ms, "usage", out)
    return True


def rate_by_permit(
    sim: Sim, stream: Stream, permit: Permit, report: Report, catalog: Catalog, now_ms: int
) -> int:
    """The bytes charged; or NOT_PERMITTED, and then nothing has changed."""
    zone = None if report.plmn is None else catalog.zone_of(report.plmn)
    date_ms = _date_ms(report, now_ms)
    day = catalog.calendar.day_of(date_ms)
    is_too_early = day < permit.first_day or (permit.until_ms > 0 and date_ms < permit.from_ms)
    if (
        is_too_early
        or permit.has_lapsed(catalog.calendar.day_of(now_ms), now_ms)
        or permit.edition_seconds != catalog.edition_in_force().since_seconds
        or not _carries_on(stream, report)
        or not _keeps_context(sim, stream, permit, report, zone)
    ):
        return NOT_PERMITTED
    up_bytes, down_bytes = _new_bytes(stream, report)
    size = 0
    if up_bytes > 0 or down_bytes > 0:
        unit_bytes = permit.destination.units.bytes_in(stream.zone)
        at_most = up_bytes + down_bytes + 2 * unit_bytes
        if 0 < permit.limit_bytes < permit.charged_bytes + at_most:
            return NOT_PERMITTED
        _raise_marks(stream, up_bytes, down_bytes)
        size = round_up(stream, up_bytes, down_bytes, unit_bytes, day)
        permit.charged_bytes += size
        count_share(sim, size, day, True)
    _remember(sim, stream, report, zone, now_ms)
    if permit.moves_sim:
        _move_sim(sim, report, zone)
    return size


def _carries_on(stream: Stream, report: Report) -> bool:
    if report.final or report.was_ahead or report.stamped_ms <= stream.ahead_to_ms:
        return False
    return report.time_ms >= stream.restarted_ms and not is_restart(stream, report)


def _keeps_context(
    sim: Sim, stream: Stream, permit: Permit, report: Report, zone: str | None
) -> bool:
    if report.rat != LEFT_OUT and permit.rat_mask >> report.rat & 1 == 0:
        return False
    if zone is not None and (zone != stream.zone or (permit.moves_sim and zone != sim.zone)):
        return False
    return report.apn is None or report.apn == stream.apn


def _new_bytes(stream: Stream, report: Report) -> tuple[int, int]:
    return max(0, report.up - stream.up_mark), max(0, report.down - stream.down_mark)


def _raise_marks(stream: Stream, up_bytes: int, down_bytes: int) -> None:
    stream.up_mark += up_bytes
    stream.down_mark += down_bytes


def _charge_new_bytes(
    account: Account,
    sim: Sim,
    stream: Stream,
    report: Report,
    catalog: Catalog,
    now_ms: int,
    out: Effects,
) -> bool:
    """Returns whether a purchase or a late draw on lots calls for a review of the account."""
    up_bytes, down_bytes = _new_bytes(stream, report)
    if up_bytes == 0 and down_bytes == 0:
        return False
    _raise_marks(stream, up_bytes, down_bytes)
    date = catalog.calendar.moment(_date_ms(report, now_ms))
    day, terms = date.day, account.period.terms
    period = account.period if day >= account.period.first_day else account.previous
    if period is None or day < period.first_day:
        out.charges.append(Charge(terms.plan.destinations["too_old"], up_bytes + down_bytes))
        return False
    size = round_up(stream, up_bytes, down_bytes, period.terms.units.bytes_in(stream.zone), day)
    forget_ended_lots(account, now_ms)
    used_before = readings(account, sim) if terms.has_marks else None
    charges_before = len(out.charges)
    needs_review = charge(account, period, sim, stream, size, date, now_ms, out)
    for at in range(charges_before, len(out.charges)):
        if out.charges[at].destination.name != "too_old":
            count_share(sim, out.charges[at].size_bytes, day, period is account.period)
    if needs_review:
        find_edges(account, catalog.calendar, now_ms)
    if used_before is not None:
        raise_marks(account, sim, used_before, now_ms, out)
    return needs_review


def _remember(sim: Sim, stream: Stream, report: Report, zone: str | None, now_ms: int) -> None:
    take_context(stream, report, zone)
    note_if_ahead(stream, report)
    stream.latest_ms = max(stream.latest_ms, report.time_ms)
    stream.heard_ms = max(stream.heard_ms, max(stream.latest_ms, now_ms))
    stream.closed = stream.closed or report.final
    sim.latest_ms = max(sim.latest_ms, report.time_ms)


def _move_sim(sim: Sim, report: Report, zone: str | None) -> None:
    time_ms = report.time_ms
    if report.rat != LEFT_OUT and time_ms >= sim.rat_ms:
        sim.rat, sim.rat_ms = report.rat, time_ms
    if zone is not None and time_ms >= sim.zone_ms:
        sim.zone, sim.zone_ms = zone, time_ms
