"""Refuses a catalogue that lacks something which an account has."""

import asyncio
import logging
from collections import Counter

from enforcer.catalog.model import Catalog
from enforcer.catalog.terms import Edition, Plan, read_terms_key
from enforcer.errors import MistakesError
from enforcer.pipeline.ledger import Ledger
from enforcer.pipeline.reading import as_of_now
from enforcer.rating.holdings import may_lose_parts, parts_held, parts_lost, parts_of
from enforcer.rating.refusal import Refusal
from enforcer.store.census import Census
from enforcer.store.records import DAMAGE, Records
from enforcer.store.stored_account import decode_account, terms_key_of

_ACCOUNTS_IN_SLICE = 200  # a few milliseconds, after which reports get their turn
_log = logging.getLogger(__name__)


async def require_all_in_use(
    ledger: Ledger, catalog: Catalog, census: Census, is_news: bool
) -> None:
    """Raises a MistakesError. Reads the accounts only if a plan in use may have lost something."""
    _require_plans(catalog, census)
    timeline = ledger.directory.editions.timeline
    plans = list(census.accounts_by_plan)
    if timeline:
        plans = [name for name in plans if _may_have_lost(timeline[-1], catalog.plans[name])]
    if not plans or not (timeline or is_news):
        return
    _log.info("reading every account, to see if catalogue %s has all it needs", catalog.version)
    if counts := await _count_lacking(ledger, catalog, set(plans)):
        raise MistakesError(
            [
                f"the catalogue lacks the {what} of {plan}, which is in use (accounts: {count})"
                for (plan, what), count in sorted(counts.items())
            ]
        )


def _require_plans(catalog: Catalog, census: Census) -> None:
    uses = {
        "accounts on it": census.accounts_by_plan,
        "accounts that had it in their previous period": census.previous_periods_by_plan,
    }
    mistakes = [
        f"the catalogue lacks the plan {plan!r}, which is in use ({use}: {count})"
        for use, counts in uses.items()
        for plan, count in sorted(counts.items())
        if plan not in catalog.plans
    ]
    if mistakes:
        raise MistakesError(mistakes)


def _may_have_lost(edition: Edition, plan: Plan) -> bool:
    before = edition.plans.get(plan.name)
    return before is None or may_lose_parts(before, plan)


async def _count_lacking(
    ledger: Ledger, catalog: Catalog, plans: set[str]
) -> Counter[tuple[str, str]]:
    counts: Counter[tuple[str, str]] = Counter()
    for shard in range(len(ledger.keys)):
        async for page in ledger.directory.accounts.pages(shard):
            for at, (account_id, records) in enumerate(page.items(), 1):
                counts.update(_lacking_in(ledger, catalog, plans, account_id, records))
                if at % _ACCOUNTS_IN_SLICE == 0:
                    await asyncio.sleep(0)
    return counts


def _lacking_in(
    ledger: Ledger, catalog: Catalog, plans: set[str], account_id: str, records: Records
) -> set[tuple[str, str]]:
    try:
        plan, chosen = read_terms_key(terms_key_of(account_id, records))
        if plan not in plans:
            return set()
        account = decode_account(account_id, records, ledger.catalog)
        as_of_now(ledger, account)
    except (Refusal, *DAMAGE):
        return set()
    lost = parts_lost(account, catalog.plans[plan])
    if not ledger.directory.editions.timeline:
        # Format 1 kept no catalogue, so the record's own names are all that can be compared.
        named = {("option", name) for name, is_on in chosen.items() if is_on}
        lost = (named | parts_held(account)) - parts_of(catalog.plans[plan])
    return {(plan, f"{kind} {name!r}") for kind, name in lost}
