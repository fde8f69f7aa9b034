"""Every account's totals for billing, streamed as JSON Lines.

- An account that is closed while we read has one line: as it was while open, or else as closed.
- An account that cannot be read gets a line with `error`, and is never passed over.
- A stream that cannot be finished gets such a line too, and is then broken off, so that a client
  that reads no `error` still fails.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from itertools import islice
from typing import Any, Literal

import msgspec
from litestar import Request, Response, get
from litestar.datastructures import State
from litestar.exceptions import ValidationException
from litestar.openapi import ResponseSpec
from litestar.params import FromQuery
from litestar.response import Stream

from enforcer.pipeline.ledger import Ledger
from enforcer.pipeline.reading import showing
from enforcer.rating.events import Effects
from enforcer.rating.periods import advance
from enforcer.rating.refusal import Refusal
from enforcer.redis_client.link import StoreUnavailable
from enforcer.store.closings import decode_closing
from enforcer.store.keys import SHARDS
from enforcer.store.records import Records, unreadable
from enforcer.store.stored_account import decode_account
from enforcer.web.answers import Result, answer_error, documented
from enforcer.web.state import ledger_of
from enforcer.wire.usage import ClosedLine, UsageGap, UsageLine, closed_line, usage_line
from enforcer.wire.values import invalid

Which = Literal["current", "previous"]
_Line = UsageLine | UsageGap | None

_MEDIA_TYPE = "application/x-ndjson"
_ACCOUNTS_IN_SLICE = 100  # a few milliseconds, after which reports get their turn
_ENCODER = msgspec.json.Encoder()


def _name_the_periods(request: Request[Any, Any, Any], _: Exception) -> Response[Result]:
    given = request.query_params.get("period")
    return answer_error(request, invalid("period", "current or previous", given))


@get(
    "/usage",
    exception_handlers={ValidationException: _name_the_periods},
    summary="Every account's totals for a period, as JSON Lines",
    media_type=_MEDIA_TYPE,
    responses={
        200: ResponseSpec(
            UsageLine | ClosedLine | UsageGap,  # type: ignore[arg-type]
            generate_examples=False,
            media_type=_MEDIA_TYPE,
            description="A line for each account. A line with `error` says what is missing.",
        ),
        **documented(400),
    },
)
async def get_usage(state: State, period: FromQuery[Which] = "current") -> Stream:
    ledger = ledger_of(state)
    await ledger.link.run([(0, ("PING",))])  # while the answer can still be a 503
    return Stream(usage_chunks(ledger, period, range(SHARDS)), media_type=_MEDIA_TYPE)


async def usage_chunks(ledger: Ledger, which: Which, shards: Iterable[int]) -> AsyncIterator[bytes]:
    try:
        for shard in shards:
            async for lines in _lines_in(ledger, shard, which):
                yield _ENCODER.encode_lines([line for line in lines if line])
                await asyncio.sleep(0)
    except StoreUnavailable as error:
        yield _ENCODER.encode_lines([UsageGap("unavailable", str(error))])
        raise


async def _lines_in(ledger: Ledger, shard: int, which: Which) -> AsyncIterator[list[_Line]]:
    closed_before = set(await ledger.closings.listed(shard))
    seen_open: dict[str, int] = {}  # each with when it was opened
    async for page in ledger.directory.accounts.pages(shard):
        records = iter(page.items())
        while some := list(islice(records, _ACCOUNTS_IN_SLICE)):
            yield [_open_line(ledger, *each, which, seen_open) for each in some]

    listed = iter(await ledger.closings.listed(shard))
    while closed := list(islice(listed, _ACCOUNTS_IN_SLICE)):
        values = await ledger.closings.read(shard, closed)
        yield [
            _closed_line(
                ledger, it.account_id, value, which, {} if it in closed_before else seen_open
            )
            for it, value in zip(closed, values, strict=True)
            if value
        ]


def _open_line(
    ledger: Ledger, account_id: str, records: Records, which: Which, seen_open: dict[str, int]
) -> _Line:
    try:
        account = decode_account(account_id, records, ledger.catalog)
        with showing(account):
            advance(account, ledger.catalog.calendar, ledger.now_ms(), Effects())
            period = account.period if which == "current" else account.previous
            line = usage_line(account, period) if period else None
    except Refusal as refusal:
        return UsageGap(refusal.error, refusal.message, account_id)
    seen_open[account_id] = account.opened_ms
    return line


def _closed_line(
    ledger: Ledger, account_id: str, value: bytes, which: Which, seen_open: dict[str, int]
) -> _Line:
    if (closing := decode_closing(value)) is None:
        refusal = unreadable(f"the closed account {account_id!r}", "cannot be read")
        return UsageGap(refusal.error, refusal.message, account_id)
    if seen_open.get(account_id) == closing.opened_ms:
        del seen_open[account_id]
        return None
    period = closing.period_for(which, ledger.catalog.calendar.day_of(ledger.now_ms()))
    if period is None:
        return None
    return closed_line(account_id, period, closing.subscribers, closing.closed_ms)


ROUTES = [get_usage]
