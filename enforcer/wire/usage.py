"""The lines of `GET /v1/usage`."""

from msgspec import Struct, structs

from enforcer.rating.state import Account, Period
from enforcer.wire.values import time_text
from enforcer.wire.views import PeriodView, period_view


class UsageLine(PeriodView, kw_only=True):
    account: str
    subscribers: list[str]  # the present members, whichever the period


class ClosedLine(UsageLine, kw_only=True):
    """Its `subscribers` are those that it had at the end. A name has a line for each closing."""

    closed: bool
    closed_at: str


class UsageGap(Struct, omit_defaults=True):
    """Stands for an account that cannot be read or, without `account`, for all that are left."""

    error: str
    message: str
    account: str | None = None


def closed_line(name: str, period: PeriodView, numbers: list[str], closed_ms: int) -> ClosedLine:
    totals, closed_at = structs.astuple(period), time_text(closed_ms)
    return ClosedLine(*totals, account=name, subscribers=numbers, closed=True, closed_at=closed_at)


def usage_line(account: Account, period: Period) -> UsageLine:
    totals = structs.astuple(period_view(account, period))
    return UsageLine(*totals, account=account.id, subscribers=[sim.number for sim in account.sims])
