"""The console's files, and what it shows beyond the API's other routes.

The files hold no data and need no token. All that the console shows or does goes through `/v1`.
"""

from importlib import resources
from pathlib import PurePath
from typing import Any

from litestar import Response, get
from litestar.datastructures import State
from litestar.exceptions import NotFoundException
from litestar.params import FromPath, FromQuery
from msgspec import Struct

from enforcer import __version__
from enforcer.catalog.schema import Operator
from enforcer.pipeline.reading import read_account
from enforcer.store.census import read_census
from enforcer.store.history import commands_of, read_history_command
from enforcer.store.keys import shard_of
from enforcer.web.answers import documented
from enforcer.web.preview import post_preview
from enforcer.web.state import ledger_of, worker_of

_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_FILES = {
    each.name: each.read_bytes()
    for each in resources.files("enforcer.web.pages").iterdir()
    if PurePath(each.name).suffix in _MEDIA_TYPES
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",  # so that an upgrade is seen at once
}


class Overview(Struct):
    version: str
    worker: str
    shadow: bool
    time_ms: int
    reports: dict[str, int]  # by outcome, at this worker since it started
    sims_by_tier: dict[str, int]
    accounts_by_plan: dict[str, int]
    catalog_version: str
    operator: Operator
    usage_days: int


def _file(name: str) -> Response[bytes]:
    if name not in _FILES:
        raise NotFoundException
    return Response(_FILES[name], media_type=_MEDIA_TYPES[PurePath(name).suffix], headers=_HEADERS)


@get("/", include_in_schema=False)
async def get_console() -> Response[bytes]:
    return _file("index.html")


@get("/console/{name:str}", include_in_schema=False)
async def get_console_file(name: FromPath[str]) -> Response[bytes]:
    return _file(name)


@get(
    "/overview",
    summary="SIMs on each tier, accounts on each plan, and this worker's count of reports",
    responses=documented(),
)
async def get_overview(state: State) -> Overview:
    worker = worker_of(state)
    ledger = worker.ledger
    census = await read_census(ledger.link, ledger.keys)
    counted = ledger.metrics.registry.restricted_registry(["enforcer_reports_total"]).collect()
    samples = [sample for metric in counted for sample in metric.samples]
    return Overview(
        version=__version__,
        worker=worker.settings.worker,
        shadow=worker.settings.shadow,
        time_ms=int(ledger.clock() * 1000),
        reports={sample.labels["outcome"]: int(sample.value) for sample in samples},
        sims_by_tier=dict(+census.sims_by_tier),
        accounts_by_plan=dict(census.accounts_by_plan),
        catalog_version=ledger.catalog.version,
        operator=ledger.catalog.operator,
        usage_days=worker.settings.usage_days,
    )


@get("/history", summary="An account's commands, newest first", responses=documented(404))
async def get_account_history(state: State, account: FromQuery[str] = "") -> list[dict[str, Any]]:
    ledger, shard = ledger_of(state), shard_of(account)
    found = await read_account(ledger, account)
    [entries] = await ledger.link.run([(shard, read_history_command(ledger.keys[shard], account))])
    return commands_of(found, entries)


PAGES = [get_console, get_console_file]
ROUTES = [get_overview, get_account_history, post_preview]
