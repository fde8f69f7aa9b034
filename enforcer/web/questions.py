"""What care staff ask: who is on a tier, whose is this, and what was used on each day."""

import asyncio
from typing import Annotated

from litestar import get
from litestar.datastructures import State
from litestar.params import FromPath, QueryParameter

from enforcer.catalog.days import to_date
from enforcer.pipeline.listing import list_sims
from enforcer.pipeline.reading import read_days
from enforcer.pipeline.searching import search
from enforcer.store.indexes import unindexed_shards
from enforcer.web.answers import documented
from enforcer.web.state import ledger_of
from enforcer.wire import questions
from enforcer.wire.values import invalid, read_subscriber

_USUAL_SIMS, _MOST_SIMS = 100, 1000
_USUAL_MATCHES, _MOST_MATCHES = 50, 100

# All are taken as text, so that a refusal can say what is expected.
Tier = Annotated[str, QueryParameter(description="A tier, or `limited` for any but `unthrottled`")]
Plan = Annotated[str, QueryParameter(description="Only this plan's SIMs; give it for each page")]
Limit = Annotated[str, QueryParameter(description="The most items in the answer")]
Cursor = Annotated[str, QueryParameter(description="The `next` of the page before")]
Sought = Annotated[
    str, QueryParameter(description="A number, IMSI or user name, or how an account's name begins")
]


@get("/subscribers", summary="SIMs by tier, a page at a time", responses=documented(400))
async def get_subscribers(
    state: State, tier: Tier = "", plan: Plan = "", limit: Limit = "", cursor: Cursor = ""
) -> questions.SimPage:
    ledger = ledger_of(state)
    most = questions.read_limit(limit, _MOST_SIMS) if limit else _USUAL_SIMS
    wanted, after = questions.read_cursor(cursor, questions.read_tier(tier), len(ledger.keys))
    if plan and plan not in ledger.catalog.plans:
        raise invalid("plan", "a plan of the catalogue", plan)
    async with ledger.between_batches():
        unindexed, (sims, end) = await asyncio.gather(
            unindexed_shards(ledger.link, ledger.keys), list_sims(ledger, wanted, after, most, plan)
        )
    following = None if end is None else questions.cursor_text(wanted, end)
    return questions.SimPage(sims, following, bool(unindexed))


@get("/search", summary="Find SIMs and accounts", responses=documented(400))
async def get_search(state: State, q: Sought = "", limit: Limit = "") -> questions.Matches:
    ledger, text = ledger_of(state), questions.read_search(q)
    most = questions.read_limit(limit, _MOST_MATCHES) if limit else _USUAL_MATCHES
    async with ledger.between_batches():
        unindexed, (matches, more) = await asyncio.gather(
            unindexed_shards(ledger.link, ledger.keys), search(ledger, text, most)
        )
    return questions.Matches(matches, more, bool(unindexed))


@get(
    "/subscribers/{subscriber:str}/usage",
    summary="A SIM's charged bytes on each local day, oldest first",
    responses=documented(400, 404),
)
async def get_days(subscriber: FromPath[str], state: State) -> questions.Days:
    ledger = ledger_of(state)
    days = await read_days(ledger, read_subscriber(subscriber, ledger.catalog))
    return questions.Days([questions.DayUsage(to_date(day), size) for day, size in days])


ROUTES = [get_subscribers, get_search, get_days]
