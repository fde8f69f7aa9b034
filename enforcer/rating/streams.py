"""From cumulative counters to new bytes.

- New bytes are what a counter has gained on its mark, so a duplicate or late report adds nothing
  and the next report makes up for a lost one.
- Only a report stamped later than all before it can restart a stream. Without the gateway's word
  we guess, and doubt goes to the subscriber.
- Radio, zone and APN each hold until a report with a later stamp gives another.
- A report that could belong to a forgotten stream is never charged again. So a stream that may
  still be live is not forgotten to make room.
"""

from typing import Final

from enforcer.catalog.days import DAY_MS
from enforcer.catalog.network import HOME, INTERNET
from enforcer.limits import STREAMS_IN_SIM
from enforcer.rating.events import LEFT_OUT, Report
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Sim, Stream

_KEEP_CLOSED_MS: Final = DAY_MS
_KEEP_OPEN_MS: Final = 40 * DAY_MS
_SILENT_AFTER_MS: Final = 3_600_000
_REUSED_SESSION_GAP_MS: Final = 60_000
_SURELY_AHEAD_MS: Final = 60_000


def find_stream(sim: Sim, session: str, service: str) -> Stream | None:
    for stream in sim.streams:
        if stream.session == session and stream.service == service:
            return stream
    return None


def open_stream(sim: Sim, report: Report, now_ms: int) -> Stream:
    """Raises a Refusal if the SIM has no room for it."""
    stream = Stream(report.session, report.service)
    stream.rat, stream.zone, stream.apn = sim.rat, HOME, INTERNET
    started_ms = report.started_ms
    if started_ms != LEFT_OUT and (
        started_ms < sim.joined_ms or started_ms <= sim.forgotten_open_ms
    ):
        # These bytes are from before the account, or have been charged once already.
        stream.up_mark, stream.down_mark = report.up, report.down
        if started_ms > sim.forgotten_open_ms:
            stream.up_waived, stream.down_waived = report.up, report.down
    _make_room(sim, now_ms)
    sim.streams.append(stream)
    return stream


def _make_room(sim: Sim, now_ms: int) -> None:
    for stream in [each for each in sim.streams if _has_expired(each, now_ms)]:
        _forget(sim, stream)
    if len(sim.streams) >= STREAMS_IN_SIM:
        oldest = sim.streams[0]
        for stream in sim.streams:  # `min` with a key would take ten times as long
            if _is_forgotten_before(stream, oldest):
                oldest = stream
        if not oldest.closed and now_ms - oldest.heard_ms < _SILENT_AFTER_MS:
            raise Refusal("not_allowed", f"a SIM has at most {STREAMS_IN_SIM} live streams")
        _forget(sim, oldest)


def _has_expired(stream: Stream, now_ms: int) -> bool:
    return now_ms - stream.heard_ms > (_KEEP_CLOSED_MS if stream.closed else _KEEP_OPEN_MS)


def _is_forgotten_before(stream: Stream, other: Stream) -> bool:
    if stream.closed != other.closed:
        return stream.closed
    return stream.latest_ms < other.latest_ms if stream.closed else stream.heard_ms < other.heard_ms


def _forget(sim: Sim, stream: Stream) -> None:
    sim.streams.remove(stream)
    _note_forgotten(sim, stream)


def count_as_forgotten(sim: Sim, other: Sim) -> None:
    """For a number's next owner, who must not pay for the other SIM's streams."""
    sim.forgotten_ms = max(sim.forgotten_ms, other.forgotten_ms)
    sim.forgotten_open_ms = max(sim.forgotten_open_ms, other.forgotten_open_ms)
    for stream in other.streams:
        _note_forgotten(sim, stream)


def _note_forgotten(sim: Sim, stream: Stream) -> None:
    sim.forgotten_ms = max(sim.forgotten_ms, stream.latest_ms)
    if not stream.closed:
        sim.forgotten_open_ms = max(sim.forgotten_open_ms, stream.latest_ms)


def note_if_ahead(stream: Stream, report: Report) -> None:
    """Such a report may come again once its stamp is no longer ahead, and would look new then.

    A stamp that is ahead for longer than a stream is kept can come to no harm.
    """
    stamp_ms = report.stamped_ms
    if not report.was_ahead or stamp_ms - report.time_ms > _KEEP_OPEN_MS:
        return
    # Once the stream has passed the span, a report in it is late and restarts nothing.
    if stream.ahead_to_ms <= stream.latest_ms or stamp_ms < stream.ahead_from_ms:
        stream.ahead_from_ms = stamp_ms
    stream.ahead_to_ms = max(stream.ahead_to_ms, stamp_ms)
    stream.rat_ahead_ms = stream.rat_ahead_ms if report.rat == LEFT_OUT else stamp_ms
    stream.zone_ahead_ms = stream.zone_ahead_ms if report.plmn is None else stamp_ms
    stream.apn_ahead_ms = stream.apn_ahead_ms if report.apn is None else stamp_ms


def keep_order_of_fast_clock(stream: Stream, report: Report, now_ms: int) -> None:
    """Our clock has replaced some of the stream's stamps, so arrival alone would order them.

    It changes the report itself, which a recording must show.
    """
    stamp_ms = report.stamped_ms
    is_fast = stamp_ms >= stream.ahead_from_ms or stamp_ms > now_ms + _SURELY_AHEAD_MS
    if is_fast and stamp_ms <= stream.ahead_to_ms:
        report.restart = False
        if report.up <= stream.up_mark and report.down <= stream.down_mark:  # late, or a copy
            report.time_ms = stream.latest_ms
            report.rat = LEFT_OUT if stamp_ms < stream.rat_ahead_ms else report.rat
            report.plmn = None if stamp_ms < stream.zone_ahead_ms else report.plmn
            report.apn = None if stamp_ms < stream.apn_ahead_ms else report.apn
    if report.was_ahead:
        report.time_ms = max(report.time_ms, stream.latest_ms)


def is_restart(stream: Stream, report: Report) -> bool:
    if report.time_ms <= stream.latest_ms:
        return False
    told = report.restart
    return _looks_restarted(stream, report) if told is None else told


def restart(stream: Stream, report: Report) -> None:
    told = report.restart
    if told or report.up < stream.up_mark:
        stream.up_mark = 0
    if told or report.down < stream.down_mark:
        stream.down_mark = 0
    stream.up_spare_bytes = stream.down_spare_bytes = 0
    stream.restarted_ms = report.time_ms
    stream.closed = False


def _looks_restarted(stream: Stream, report: Report) -> bool:
    total, marks = report.up + report.down, stream.up_mark + stream.down_mark
    if total >= marks:
        return False
    if has_fallen_far(total, marks):
        return True
    long_after = report.time_ms > stream.latest_ms + _REUSED_SESSION_GAP_MS
    return stream.closed and not report.final and long_after


def has_fallen_far(total: int, total_before: int) -> bool:
    """The guess that an open stream's counters have begun again."""
    return total > 0 and 2 * total < total_before


def take_context(stream: Stream, report: Report, zone: str | None) -> None:
    time_ms = report.time_ms
    if report.rat != LEFT_OUT and time_ms >= stream.rat_ms:
        stream.rat, stream.rat_ms = report.rat, time_ms
    if zone is not None and time_ms >= stream.zone_ms:
        stream.zone, stream.zone_ms = zone, time_ms
    if report.apn is not None and time_ms >= stream.apn_ms:
        stream.apn, stream.apn_ms = report.apn, time_ms


def round_up(stream: Stream, up_bytes: int, down_bytes: int, unit_bytes: int, day: int) -> int:
    """The bytes to charge for new bytes: whole units, less what started units still hold."""
    if day != stream.spare_day or stream.zone != stream.spare_zone:
        stream.up_spare_bytes = stream.down_spare_bytes = 0
        stream.spare_day, stream.spare_zone = day, stream.zone
    up_charge = _whole_units(up_bytes - stream.up_spare_bytes, unit_bytes)
    down_charge = _whole_units(down_bytes - stream.down_spare_bytes, unit_bytes)
    stream.up_spare_bytes += up_charge - up_bytes
    stream.down_spare_bytes += down_charge - down_bytes
    return up_charge + down_charge


def _whole_units(size_bytes: int, unit_bytes: int) -> int:
    return size_bytes + unit_bytes - 1 - (size_bytes - 1) % unit_bytes if size_bytes > 0 else 0
