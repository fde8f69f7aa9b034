"""Compares the gateways and the stored state with the replay. Each function lists what differs."""

import asyncio
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from enforcer.catalog.days import to_date
from enforcer.rating.shares import count_share, forget_days
from enforcer.store.day_records import USAGE_DAYS, days_of, first_day_kept
from loadtest.faults.accounts import Account
from loadtest.faults.gateway import retained_decisions
from loadtest.faults.mqtt import speed_in
from loadtest.faults.network import Network
from loadtest.faults.watching import Broken
from loadtest.population import Json

_LIFTED = {"tier": "unthrottled", "bps": None}  # for the sessions of a closed account
_LIMITED = "/v1/subscribers?tier=limited"
_NEW_KEYS = ("used_bytes", "removed_sims_used_bytes", "former_buckets")


def wrong_speeds(account: Account) -> list[str]:
    """It asks the service nothing, so it cannot prompt a push that was forgotten."""
    statuses, decisions = account.statuses(), account.network.policy.decisions
    differences = _wrong_decisions(account, statuses, decisions, "the policy layer")
    for session in account.sessions:
        if session.held != (right := session.should_hold(statuses.get(session.number, _LIFTED))):
            where = f"{account.name}: session {session.id} of {session.number}"
            differences.append(f"{where} holds {session.held}, not {right}")
    return differences


def _wrong_decisions(
    account: Account, statuses: dict[str, Json], decisions: dict[str, Json], holder: str
) -> list[str]:
    return [
        f"{account.name}: {holder} holds {held} for {number}, not {right}"
        for number in [*statuses, *account.left]
        if (held := speed_in(decisions.get(number))) != (right := speed_in(statuses.get(number)))
    ]


async def wrong_totals(account: Account) -> list[str]:
    get, path = account.network.billing.get, f"/v1/accounts/{account.name}"
    found = await get(path)
    differences = _compared(account, path, found, account.view())
    for path in (f"/v1/subscribers/{number}" for number in account.left):
        differences += _compared(account, path, await get(path), None)
    return differences


async def wrong_statuses(account: Account) -> list[str]:
    differences = []
    for number, status in account.statuses().items():
        path = f"/v1/subscribers/{number}"
        found = await account.network.billing.get(path)
        # Each adapter names its streams in its own way.
        found, status = ({**(each or {}), "streams": None} for each in (found, status))
        differences += _compared(account, path, found, status)
    return differences


async def wrong_days(account: Account) -> list[str]:
    differences, today = [], account.network.site.clock.today()
    for sim in [] if account.network.site.is_upgrading else account.sims:
        days = days_of(sim, first_day_kept(today, USAGE_DAYS))
        right = {"days": [{"day": str(to_date(day)), "bytes": size} for day, size in days]}
        path = f"/v1/subscribers/{sim.number}/usage"
        differences += _compared(account, path, await account.network.billing.get(path), right)
    return differences


async def count_shares_from_now(account: Account) -> None:
    """The old build kept no SIM's share, and only the service knows which reports that rated."""
    for sim in account.sims:
        found = (await account.network.billing.get(f"/v1/subscribers/{sim.number}"))["used_bytes"]
        if found > sim.period_bytes:
            raise Broken(f"{sim.number} has used {found} bytes of the {sim.period_bytes} it sent")
        sim.period_bytes = 0
        forget_days(sim)
        count_share(sim, found, account.network.site.clock.today(), is_in_period=True)


async def wrong_overall(network: Network, accounts: Sequence[Account]) -> list[str]:
    """What is kept of all accounts together: retained decisions, counts, and the list by tier."""
    retained = await asyncio.to_thread(retained_decisions, network.site.broker.port)
    differences, tiers, plans = list[str](), Counter[str](), Counter[str]()
    limited: dict[str, str] = {}
    for account in accounts:
        statuses = account.statuses()
        differences += _wrong_decisions(account, statuses, retained, "the broker")
        tiers.update(status["tier"] for status in statuses.values())
        plans.update({status["plan"] for status in statuses.values()})
        for number, status in statuses.items():
            if status["tier"] != "unthrottled":
                limited[number] = status["tier"]
            retained.pop(number, None)
    differences += [
        f"the broker holds {speed_in(decision)} for {number}, which is in no account"
        for number, decision in retained.items()
        if speed_in(decision) != speed_in(None)
    ]
    overview = await network.billing.get("/v1/overview")
    for key, counts in (("sims_by_tier", tiers), ("accounts_by_plan", plans)):
        found = {name: count for name, count in overview[key].items() if count}
        differences += _differences(f"/v1/overview {key}", found, dict(counts))
    listed, cursor = [], ""
    while cursor is not None:
        page = await network.billing.get(f"{_LIMITED}&cursor={cursor}")
        listed += [(item["subscriber"], item["tier"]) for item in page["items"]]
        cursor = page["next"]
    return [*differences, *_differences(_LIMITED, sorted(listed), sorted(limited.items()))]


def _compared(account: Account, path: str, found: Any, right: Any) -> list[str]:
    if account.network.site.is_upgrading:
        found, right = _as_old_build_has(found), _as_old_build_has(right)
    return [f"{account.name}: {each}" for each in _differences(path, found, right)]


def _as_old_build_has(shown: Any) -> Any:
    if isinstance(shown, dict):
        return {key: _as_old_build_has(it) for key, it in shown.items() if key not in _NEW_KEYS}
    return [*map(_as_old_build_has, shown)] if isinstance(shown, list) else shown


def _differences(where: str, found: Any, right: Any) -> Iterator[str]:
    if isinstance(found, dict) and isinstance(right, dict):
        for key in {**right, **found}:
            yield from _differences(f"{where} {key}", found.get(key), right.get(key))
    elif isinstance(found, list) and isinstance(right, list) and len(found) == len(right):
        for place, pair in enumerate(zip(found, right, strict=True)):
            yield from _differences(f"{where} {place}", *pair)
    elif found != right:
        yield f"{where} is {found}, not {right}"
