"""What an account has of its plan, and would lose under a catalogue that lacks it."""

from enforcer.catalog.schema import BucketRule
from enforcer.catalog.terms import Edition, Plan
from enforcer.rating.buckets import buckets_of
from enforcer.rating.goodwill import carry_goodwill
from enforcer.rating.lots import unended_lots
from enforcer.rating.roaming import fix_fee_paid
from enforcer.rating.state import Account

Part = tuple[str, str]  # a kind, as a refusal words it, and a name

_ROAMING: Part = ("cap", "roaming")


def _part(rule: BucketRule) -> Part:
    """A bucket that changes its kind is another, since what is stored for it would be misread."""
    if rule.rollover_of is not None:
        return "rollover", rule.name
    return "bucket of lots" if rule.has_lots else "pack" if rule.pack else "bucket", rule.name


def parts_of(plan: Plan) -> set[Part]:
    options = {("option", name) for name in plan.options}
    buckets = {_part(rule) for rule in plan.offer.buckets}
    return options | buckets | ({_ROAMING} if plan.offer.roaming else set())


def parts_held(account: Account) -> set[Part]:
    """With what has bytes of this period, and an option that was turned off against its default."""
    period = account.period
    options = [*period.terms.options_on, *[each.option for each in account.orders if each.enabled]]
    plan = period.terms.plan
    options += [name for name in plan.options if name in period.terms.chosen and plan.default(name)]
    buckets = [bucket.name for bucket in buckets_of(account, period) if not bucket.has_lots]
    buckets += [*(period.used_bytes or {}), *(period.bought_bytes or {}), *(account.lots or {})]
    parts = {str(rule.name): _part(rule) for rule in plan.offer.buckets}
    held = {("option", name) for name in options}
    held |= {parts.get(name, ("bucket", name)) for name in buckets}
    return held | ({_ROAMING} if period.roaming_bytes + period.surcharged_bytes else set())


def parts_lost(account: Account, plan: Plan) -> set[Part]:
    """Under this other edition of its plan."""
    withdrawn = parts_of(account.period.terms.plan) - parts_of(plan)
    lost = withdrawn & parts_held(account) if withdrawn else withdrawn
    return lost | {("use of the bucket", name) for name in _shut_off(account, plan)}


def _shut_off(account: Account, plan: Plan) -> list[str]:
    """The buckets in which it has bought or saved data, and whose options would no longer hold."""
    period = account.period
    if account.lots is None and period.bought_bytes is None:
        return []
    later = plan.terms(period.terms.chosen).buckets_by_name
    return [
        bucket.name
        for bucket in buckets_of(account, period)
        if (
            bucket.is_pack_of_period or len(unended_lots(account, bucket.name, account.edge.ms)) > 0
        )
        and bucket.name in later
        and not later[bucket.name].is_offered
    ]


def may_lose_parts(old: Plan, new: Plan) -> bool:
    """False only if `parts_lost` is empty for every account."""
    return not (parts_of(old) <= parts_of(new) and _gates_of(new) <= _gates_of(old))


def _gates_of(plan: Plan) -> set[str]:
    """All that decides, with an account's choices, whether it may use its packs and lots."""
    return {
        f"{rule.name} {key} {option} {plan.default(option) if option in plan.options else None}"
        for rule in plan.offer.buckets
        for key, option in (("option", rule.option), ("unless_option", rule.unless_option))
        if option is not None and rule.auto is None and (rule.pack or rule.has_lots)
    }


def take_up(account: Account, edition: Edition) -> bool:
    """Returns False, and leaves the account on its own edition, if it would lose something."""
    terms = account.period.terms
    plan = edition.plans.get(terms.plan.name)
    if plan is None or parts_lost(account, plan):
        return False
    carry_goodwill(account.period, plan)
    account.period.terms = plan.terms(terms.chosen)
    account.orders = tuple([order for order in account.orders if order.option in plan.options])
    if terms.roaming_zone is None:  # so the period's start had no cap to size
        fix_fee_paid(account)
    return True
