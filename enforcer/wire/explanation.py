"""One sentence on why a SIM has its speed, and until when."""

from enforcer.catalog.days import to_date
from enforcer.catalog.model import Catalog
from enforcer.catalog.network import HOME, RATS
from enforcer.catalog.units import size_text, speed_text
from enforcer.rating.buckets import buckets_of, room_bytes
from enforcer.rating.speeds import bucket_in_use
from enforcer.rating.state import Account, Sim


def explain(account: Account, sim: Sim, catalog: Catalog) -> str:
    speed = "Full speed"
    if sim.speed_bps():
        last_day = to_date(account.period.end_day - 1)
        speed = f"Limited to {speed_text(sim.speed_bps())} until the end of {last_day}"
    return f"{speed}, because {_why(account, sim, catalog.operator.kilobyte)}."


def _why(account: Account, sim: Sim, kilobyte: int) -> str:
    if not account.shares(sim):
        return f"{_why_not_sharing(account, sim)}, so its data is billed outside the plan"
    if sim.zone != HOME:
        past_cap = " and its roaming cap is used up" if sim.speed_bps() else ""
        return f"the SIM is roaming ({sim.zone}){past_cap}"
    period, radio = account.period, RATS[sim.rat].upper()
    bucket = bucket_in_use(account, sim.rat)
    if bucket is not None:
        left = size_text(room_bytes(account, period, bucket), kilobyte)
        return f"the SIM is using the {bucket.name} allowance, which has {left} left"
    ordinary = [each for each in buckets_of(account, period) if each.service is None]
    empty = [each.name for each in ordinary if each.fits(sim.rat)]
    elsewhere = [each.name for each in ordinary if room_bytes(account, period, each)]
    if not empty:
        return f"the plan has no allowance on {radio}"
    why = f"{_allowances(empty, 'is', 'are')} used up"
    return (
        f"{why} and {_allowances(elsewhere, 'does', 'do')} not work on {radio}"
        if elsewhere
        else why
    )


def _allowances(names: list[str], verb: str, plural_verb: str) -> str:
    if len(names) == 1:
        return f"the {names[0]} allowance {verb}"
    return f"the {', '.join(names[:-1])} and {names[-1]} allowances {plural_verb}"


def _why_not_sharing(account: Account, sim: Sim) -> str:
    if sim.suspended:
        return "the SIM is suspended"
    if not account.has_main_sim:
        return "the account's main SIM was removed"
    if account.sims[0].suspended:
        return "the account's main SIM is suspended"
    return "the plan's pool has no place for this SIM"
