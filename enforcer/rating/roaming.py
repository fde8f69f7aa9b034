"""The roaming cap: how much of one bucket may be used in a zone abroad, sized from the fee paid."""

from enforcer.catalog.days import months_after
from enforcer.catalog.parts import Bucket
from enforcer.rating.buckets import room_bytes, size_bytes
from enforcer.rating.state import Account, Period


def fix_fee_paid(account: Account) -> None:
    """Done at a period's start and at a plan change; a discount set in between waits for one."""
    period = account.period
    terms = period.terms
    roaming = terms.plan.offer.roaming
    if roaming is None:
        return
    fee = (terms.plan.rule.fee or 0) - account.discount
    fee -= sum([off for option, off in roaming.fee_discounts.items() if option in terms.options_on])
    period.fee_paid = 0 if is_fee_waived(account) else max(0, fee)


def is_fee_waived(account: Account) -> bool:
    period = account.period
    roaming = period.terms.plan.offer.roaming
    waiver = None if roaming is None else roaming.fee_waiver
    if waiver is None or waiver.option not in period.terms.options_on:
        return False
    day = period.end_day - 1 if waiver.periods_that == "end" else period.first_day
    return day < months_after(account.activated_day, waiver.months)


def is_capped_zone(period: Period, zone: str) -> bool:
    return len(zone) > 0 and zone == period.terms.roaming_zone


def capped_bucket(period: Period) -> Bucket:
    roaming = period.terms.plan.offer.roaming
    assert roaming is not None
    return period.terms.buckets_by_name[roaming.bucket]


def cap_bytes(period: Period) -> int:
    roaming = period.terms.plan.offer.roaming
    assert roaming is not None
    cap = 0
    for step in roaming.caps:
        if step.fee > period.fee_paid:
            break
        cap = step.cap
    return min(cap, size_bytes(period, capped_bucket(period)))


def roaming_room_bytes(account: Account, period: Period) -> int:
    under_cap = max(0, cap_bytes(period) - period.roaming_bytes)
    return min(under_cap, room_bytes(account, period, capped_bucket(period), account.edge))


def surcharge_due(period: Period) -> int:
    roaming = period.terms.plan.offer.roaming
    if roaming is None:
        return period.earlier_surcharge
    later_bytes = period.surcharged_bytes - period.earlier_surcharged_bytes
    return period.earlier_surcharge - (-later_bytes * roaming.surcharge // roaming.surcharge_per)


def settle_surcharge(period: Period) -> None:
    """Before a move to another offer, whose price must not reach back."""
    period.earlier_surcharge = surcharge_due(period)
    period.earlier_surcharged_bytes = period.surcharged_bytes


def set_surcharged(period: Period, size_bytes: int) -> None:
    """The latest bytes are taken back first, and an earlier offer's at their own price."""
    period.surcharged_bytes, earlier_bytes = size_bytes, period.earlier_surcharged_bytes
    if size_bytes < earlier_bytes:
        period.earlier_surcharge = -(-period.earlier_surcharge * size_bytes // earlier_bytes)
        period.earlier_surcharged_bytes = size_bytes
