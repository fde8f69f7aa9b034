"""What an account has of its plan, and would lose under a catalogue that lacks it."""

from enforcer.catalog.schema import BucketRule
from enforcer.catalog.terms import Edition, Plan
from enforcer.rating.buckets import buckets_of
from enforcer.rating.roaming import fix_fee_paid
from enforcer.rating.state import Account

Part = tuple[str, str]  # "option", "bucket", "bucket of lots" or "cap", and a name

_ROAMING: Part = ("cap", "roaming")


def _part(rule: BucketRule) -> Part:
    """A pack is a bucket. One that gains or loses lots is another: its data would be lost."""
    return "bucket of lots" if rule.has_lots else "bucket", rule.name


def parts_of(plan: Plan) -> set[Part]:
    options = {("option", name) for name in plan.options}
    buckets = {_part(rule) for rule in plan.offer.buckets}
    return options | buckets | ({_ROAMING} if plan.offer.roaming else set())


def parts_held(account: Account) -> set[Part]:
    """With what has bytes of this period, and an option that was turned off against its default."""
    period = account.period
    options = [*period.terms.options_on, *[each.option for each in account.orders if each.enabled]]
    options += [name for name in period.terms.chosen if period.terms.plan.default(name)]
    buckets = [bucket.name for bucket in buckets_of(account, period) if not bucket.has_lots]
    buckets += [*(period.used_bytes or {}), *(period.bought_bytes or {}), *(account.lots or {})]
    parts = {str(rule.name): _part(rule) for rule in period.terms.plan.offer.buckets}
    held = {("option", name) for name in options}
    held |= {parts.get(name, ("bucket", name)) for name in buckets}
    return held | ({_ROAMING} if period.roaming_bytes + period.surcharged_bytes else set())


def parts_lost(account: Account, plan: Plan) -> set[Part]:
    """Under this other edition of its plan."""
    withdrawn = parts_of(account.period.terms.plan) - parts_of(plan)
    return withdrawn & parts_held(account) if withdrawn else withdrawn


def take_up(account: Account, edition: Edition) -> bool:
    """Returns False, and leaves the account on its own edition, if it would lose something."""
    terms = account.period.terms
    plan = edition.plans.get(terms.plan.name)
    if plan is None or parts_lost(account, plan):
        return False
    account.period.terms = plan.terms(terms.chosen)
    account.orders = tuple([order for order in account.orders if order.option in plan.options])
    if terms.roaming_zone is None:  # so the period's start had no cap to size
        fix_fee_paid(account)
    return True
