"""Grants end at their account's next edge, and the usage that is then collected belongs before it.

A report is never split. So what a session uses between an edge and its report is rated on the old
side: at most one grant, and on Gx for as long as the session's revalidation is delayed.
"""

from zlib import crc32

from enforcer.gateways.diameter import codes
from enforcer.gateways.diameter.sessions import DiameterSession, Grant
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.pipeline.jobs import Scope
from enforcer.rating.headroom import last_edge_ms
from enforcer.rating.state import Stream

_COLLECTING_MS = 300_000
_MONTHLY_SPREAD_SECONDS = 240


def revalidation_delay_ms(
    scope: Scope, session: DiameterSession, settings: DiameterSettings
) -> int:
    """How long after an edge a Gx session reports, so that not all do at once.

    It is short where edges come every day, since it puts bytes on their wrong side each time.
    """
    is_timed = scope.account.period.terms.is_timed
    seconds = settings.edge_spread_seconds if is_timed else _MONTHLY_SPREAD_SECONDS
    if session.application != codes.GX or seconds == 0:
        return 0
    return 1000 * (crc32(session.key.encode()) % seconds)


def has_missed_edge(scope: Scope, session: DiameterSession) -> bool:
    """Whether this is the session's first request since one."""
    return 0 < session.heard_us < 1000 * last_edge_ms(scope.account, scope.catalog.calendar)


def collected_at_ms(
    scope: Scope, stream: Stream, grant: Grant | None, arrived_ms: int, delay_ms: int
) -> int:
    """The edge before which a grant's usage belongs, or zero if it belongs to the present."""
    calendar, account = scope.catalog.calendar, scope.account
    since_ms = min(arrived_ms, grant.granted_ms if grant and grant.granted_ms else stream.latest_ms)
    edges_ms = (
        calendar.midnight_ms(account.period.first_day),
        last_edge_ms(account, calendar),
        grant.ends_ms if grant else 0,
    )
    recent_ms = [
        edge_ms
        for edge_ms in edges_ms
        if since_ms < edge_ms <= scope.now_ms
        and stream.restarted_ms <= edge_ms
        and arrived_ms < edge_ms + delay_ms + _COLLECTING_MS
    ]
    return min(recent_ms, default=0)
