"""The counts on the console's first page, and the operator's units and clock for any client."""

from litestar import get
from litestar.datastructures import State
from msgspec import Struct

from enforcer import __version__
from enforcer.catalog.schema import Operator
from enforcer.store.census import read_census
from enforcer.web.answers import documented
from enforcer.web.state import worker_of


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


ROUTES = [get_overview]
