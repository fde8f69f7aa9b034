"""The routes for refused reports."""

from typing import Annotated, Any

import msgspec
from litestar import get, post
from litestar.datastructures import State
from litestar.params import QueryParameter

from enforcer.pipeline.retry import Retried, retry_refused
from enforcer.store.rejections import ID, id_of, json_of, time_ms_of
from enforcer.web.answers import documented
from enforcer.web.state import ledger_of
from enforcer.wire.questions import read_limit
from enforcer.wire.values import invalid, time_text

_MOST_IN_PAGE = 1000


class RejectedPage(msgspec.Struct):
    items: list[Any]  # each as it was published, with the `time` of its refusal
    next: str | None


@get("/rejected", summary="The latest refused reports, newest first", responses=documented(400))
async def get_rejected(
    state: State,
    limit: Annotated[str, QueryParameter(description=f"1 to {_MOST_IN_PAGE}")] = "100",
    cursor: Annotated[str, QueryParameter(description="The `next` of the page before")] = "",
) -> RejectedPage:
    count = read_limit(limit, _MOST_IN_PAGE)
    if cursor and not ID.fullmatch(cursor):
        raise invalid("cursor", "the `next` of an earlier page", cursor)
    entries = await ledger_of(state).rejections.newest(count + 1, cursor)
    following = id_of(entries[count - 1]) if len(entries) > count else None
    return RejectedPage([_item(entry) for entry in entries[:count]], following)


def _item(entry: bytes) -> msgspec.Raw:
    """Not decoded, since a bad report may be nested as deeply as it likes."""
    time = time_text(time_ms_of(entry) // 1000 * 1000)
    return msgspec.Raw(b'{"time":"%s",%s' % (time.encode(), json_of(entry)[1:]))


@post(
    "/rejected/retry",
    status_code=200,
    summary="Rate again the reports that were refused for an unknown subscriber",
    responses=documented(),
)
async def post_retry(state: State) -> Retried:
    return await retry_refused(ledger_of(state))


ROUTES = [get_rejected, post_retry]
