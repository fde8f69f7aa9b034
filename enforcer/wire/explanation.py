"""One sentence on why a SIM has its speed, and until when."""

from enforcer.catalog.days import Calendar, to_date
from enforcer.catalog.model import Catalog
from enforcer.catalog.network import HOME, RATS
from enforcer.catalog.parts import Bucket, Limit
from enforcer.catalog.units import FULL_SPEED, money_text, size_text, speed_text
from enforcer.rating import limits, speeds
from enforcer.rating.buckets import room_bytes
from enforcer.rating.lots import has_its_pack
from enforcer.rating.state import NEVER, Account, Sim

_WINDOWS = {0: "this period", 1: "today", 7: "this week"}


def explain(account: Account, sim: Sim, catalog: Catalog) -> str:
    speed, words = sim.speed(), "Full speed"
    if sim.decision is not None and not speed.is_full:
        words = "Blocked" if speed.is_blocked else f"Limited to {speed.text()}"
        if speed.down_bps == FULL_SPEED:
            words = f"Upload limited to {speed_text(speed.up_bps)}"
        if sim.override is None:  # whose own end tells more
            words += f" until {_moment(sim.decision.until_ms, catalog.calendar)}"
    return f"{words}, because {_why(account, sim, catalog)}."


def _moment(time_ms: int, calendar: Calendar) -> str:
    day = calendar.day_of(time_ms)
    if time_ms == calendar.midnight_ms(day):
        return f"the end of {to_date(day - 1)}"
    return f"{calendar.time_of_day(time_ms)} on {to_date(day)}"


def _why(account: Account, sim: Sim, catalog: Catalog) -> str:
    if sim.override is not None:
        end_ms = sim.override.end_ms
        ends = "with no end" if end_ms == NEVER else f"until {_moment(end_ms, catalog.calendar)}"
        return f"the SIM has an override {ends}"
    if (limit := speeds.slowing_limit(account, sim)) is not None:
        return _why_limited(account, sim, limit, catalog)
    if not account.shares(sim):
        return f"{_why_not_sharing(account, sim)}, so its data is billed outside the plan"
    if speeds.is_on_floor(account, sim):
        return _why_on_floor(account, sim)
    bucket = speeds.bucket_in_use(account, sim.rat, sim.zone, account.edge)
    if bucket is None:
        past_cap = "" if sim.speed().is_full else " and its roaming cap is used up"
        return f"the SIM is roaming ({sim.zone}){past_cap}"
    room = room_bytes(account, account.period, bucket, account.edge)
    if room == 0:
        return f"its next data buys the {bucket.name} pack"
    left = f"{size_text(room, catalog.operator.kilobyte)} left"
    left += f" {_WINDOWS[bucket.window_days]}" if bucket.window_days else ""
    return f"the SIM is using the {bucket.name} allowance, which has {left}"


def _why_limited(account: Account, sim: Sim, limit: Limit, catalog: Catalog) -> str:
    size, operator = limits.size_for(sim, limit), catalog.operator
    if size == 0:
        return f"the {limit.name} limit applies"
    used, of = (
        money_text(each, operator.currency)
        if limit.is_money
        else size_text(each, operator.kilobyte)
        for each in (limits.used_of(account, sim, limit), size)
    )
    window = _WINDOWS[limit.window_days]
    if limit.past_days:
        window = "the day before" if limit.past_days == 1 else f"in {limit.past_days} past days"
    who = "the SIM" if limit.per_sim else "the account"
    return f"the {limit.name} limit of {of} is reached: {who} used {used} {window}"


def _why_on_floor(account: Account, sim: Sim) -> str:
    period = account.period
    unfit: dict[str, list[str]] = {}
    for bucket in period.terms.buckets:
        if not bucket.is_for_services and room_bytes(account, period, bucket, account.edge):
            unfit.setdefault(_where_unfit(account, sim, bucket), []).append(bucket.name)
    causes = [f"{_allowances(names, 'does', 'do')} not work {how}" for how, names in unfit.items()]
    if spent := [bucket.name for bucket in speeds.spent_buckets(account, sim)]:
        causes.insert(0, f"{_allowances(spent, 'is', 'are')} used up")
    return " and ".join(causes) or "the account has no allowance here that is running"


def _where_unfit(account: Account, sim: Sim, bucket: Bucket) -> str:
    conditions = bucket.conditions
    if not conditions.hold_in(sim.zone):
        return "at home" if sim.zone == HOME else f"in the zone {sim.zone}"
    if not conditions.hold_on(sim.rat):
        return f"on {RATS[sim.rat].upper()}"
    if not has_its_pack(account, conditions, account.edge.ms):
        return f"without the {conditions.with_pack} pack"
    return "at this time"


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
