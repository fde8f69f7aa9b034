"""The lines of `GET /v1/usage`."""

from msgspec import Struct, structs

from enforcer.rating.state import Account, Period
from enforcer.wire.views import PeriodView, period_view


class UsageLine(PeriodView, kw_only=True):
    account: str
    subscribers: list[str]  # the present members, whichever the period


class UsageGap(Struct, omit_defaults=True):
    """Stands for an account that cannot be read or, without `account`, for all that are left."""

    error: str
    message: str
    account: str | None = None


def usage_line(account: Account, period: Period) -> UsageLine:
    totals = structs.astuple(period_view(account, period))
    return UsageLine(*totals, account=account.id, subscribers=[sim.number for sim in account.sims])
