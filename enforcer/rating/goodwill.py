"""Goodwill: data that care gives. It is drawn first, at home, and lost at the period's end."""

from enforcer.catalog.terms import Plan
from enforcer.rating.packs import enlarge
from enforcer.rating.state import Account, Period


def grant(account: Account, size_bytes: int) -> None:
    period = account.period
    period.terms = period.terms.with_goodwill(True)
    enlarge(period, period.terms.plan.goodwill_name, size_bytes)
    account.arm_notices()


def carry_goodwill(period: Period, plan: Plan) -> None:
    """Before a move to another offer or edition, in which the bucket may have its other name."""
    old_name, new_name = period.terms.plan.goodwill_name, plan.goodwill_name
    if period.terms.has_goodwill and old_name != new_name:
        for table in (period.used_bytes, period.bought_bytes, period.unpaid_bytes):
            if table is not None and old_name in table:
                table[new_name] = table.get(new_name, 0) + table.pop(old_name)
