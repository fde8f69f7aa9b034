"""Rates again the reports that were refused for an unknown subscriber.

A report leaves the list only after its commit, and rating it once more adds nothing. So two
retries at once, or a crash in between, charge no byte twice.

- A session that has not reported since is charged from zero, though it is older than the account.
- One that has reported since has been charged for these bytes too, unless that report only set the
  marks. What it waived is then charged on a stream of its own, and is waived no longer.
"""

import contextlib
from collections import defaultdict
from functools import partial

from msgspec import Struct

from enforcer.catalog.days import DAY_MS
from enforcer.limits import SESSION_CHARACTERS
from enforcer.pipeline.jobs import Job, Scope
from enforcer.pipeline.ledger import Ledger
from enforcer.rating.events import LEFT_OUT, Report
from enforcer.rating.refusal import Refusal
from enforcer.rating.state import Stream
from enforcer.rating.streams import find_stream
from enforcer.store.rejections import UNKNOWN, json_of
from enforcer.wire.documents import read_document
from enforcer.wire.reports import read_report, report_json

_SUFFIX = " (retried)"
_MOST_BROUGHT_FORWARD_MS = 8 * DAY_MS  # a day more than a refused report is kept

_Refused = dict[bytes, Report]  # by entry


class Retried(Struct):
    ok: bool = True
    accepted: int = 0
    refused: int = 0


async def retry_refused(ledger: Ledger) -> Retried:
    """Of two that run at once, each counts the reports that it was the first to finish."""
    result = Retried()
    async for page in ledger.rejections.pages(UNKNOWN):
        by_number: dict[str, _Refused] = defaultdict(dict)
        for entry in page:
            with contextlib.suppress(Refusal):
                rejection = read_document(json_of(entry))
                item = rejection.get("report") if isinstance(rejection, dict) else None
                report = read_report(item, ledger.catalog)
                by_number[report.subscriber][entry] = report
        jobs = [Job(number, "", None, partial(_rate, its)) for number, its in by_number.items()]
        await ledger.run(jobs)
        accepted = [entry for job in jobs for entry in _accepted_by(job)]
        result.accepted += await ledger.rejections.remove(UNKNOWN, accepted)
        result.refused += len(page) - len(accepted)
    return result


def _accepted_by(job: Job) -> list[bytes]:
    return job.result if job.refusal is None and isinstance(job.result, list) else []


def _rate(refused: _Refused, scope: Scope) -> list[bytes]:
    """Returns the entries whose bytes have now been charged."""
    accepted = []
    waivers: dict[Stream, Report] = {}  # each with the last report from before it
    for entry in sorted(refused, key=lambda each: refused[each].time_ms):
        report = _as_of_the_account(refused[entry], scope)
        stream = find_stream(scope.sim, report.session, report.service)
        if stream is not None and _was_waived(report, stream):
            report.session = report.session[: SESSION_CHARACTERS - len(_SUFFIX)] + _SUFFIX
            if scope.rate(report):
                waivers[stream] = report
                accepted.append(entry)
        # A late report from before a restart would raise the marks of the counters after it.
        elif (stream is not None and report.time_ms < stream.latest_ms) or scope.rate(report):
            accepted.append(entry)
    for stream, last in waivers.items():
        rest = Report(last.subscriber, last.session, last.time_ms, *_waived(stream))
        rest.service, rest.final = last.service, True
        scope.rate(rest)
        stream.up_waived = stream.down_waived = 0
    return accepted


def _waived(stream: Stream) -> tuple[int, int]:
    return stream.up_waived, stream.down_waived


def _was_waived(report: Report, stream: Stream) -> bool:
    up, down = _waived(stream)
    is_within = up + down > 0 and report.up <= up and report.down <= down
    return is_within and report.time_ms <= stream.latest_ms


def _as_of_the_account(refused: Report, scope: Scope) -> Report:
    """A copy, since rating changes a report and may have to be done again."""
    report, account = read_report(report_json(refused, scope.catalog), scope.catalog), scope.account
    if report.started_ms > scope.sim.forgotten_open_ms:  # or else it has been charged once
        report.started_ms = LEFT_OUT
    # The account has no period for the days before its first. Bytes are dated a second early.
    first_ms = scope.catalog.calendar.midnight_ms((account.previous or account.period).first_day)
    first_ms += 1000
    is_new = report.time_ms > scope.sim.forgotten_ms and account.opened_ms >= first_ms - 1000
    if is_new and first_ms - _MOST_BROUGHT_FORWARD_MS < report.time_ms < first_ms:
        report.time_ms = report.stamped_ms = first_ms
    return report
