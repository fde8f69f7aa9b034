"""Routes under `/v1` for operations staff."""

from typing import Annotated, Any

from litestar import Request, Response, get, post
from litestar.datastructures import State
from litestar.handlers import HTTPRouteHandler
from litestar.params import QueryParameter
from msgspec import Struct

from enforcer.bus.broker import BrokerUnavailable
from enforcer.delivery.resync import Resynced, resync
from enforcer.errors import EnforcerError
from enforcer.rating.refusal import Refusal
from enforcer.redis_client.link import StoreUnavailable
from enforcer.service.settings import PLAIN_NAME
from enforcer.web.answers import Result, documented
from enforcer.web.state import worker_of
from enforcer.wire.gateways import Gateways


class Reloaded(Struct):
    worker: str
    version: str
    previous_version: str
    tokens: list[str]  # the names of those now in force


class Retired(Struct):
    worker: str
    messages: int  # rated from its queue
    discarded: int  # on another topic prefix


@post(
    "/reload",
    status_code=200,
    summary="Have this worker read its catalogue and its tokens again",
    responses=documented(409),
)
async def post_reload(state: State) -> Reloaded:
    worker = worker_of(state)
    troubles = []
    try:
        worker.tokens.reload()  # first, so that a token can be withdrawn while Redis is away
    except EnforcerError as error:
        troubles.append(str(error))
    try:
        previous, version = await worker.reloader.reload()
    except StoreUnavailable as error:
        raise StoreUnavailable("\n".join([*troubles, str(error)])) from None
    except EnforcerError as error:
        stays = worker.ledger.catalog.version
        troubles.append(f"reload refused, so catalogue {stays} stays:\n{error}")
        raise Refusal("conflict", "\n".join(troubles)) from None
    if troubles:
        raise Refusal("conflict", f"catalogue {version} is loaded, but {troubles[0]}")
    return Reloaded(worker.settings.worker, version, previous, worker.tokens.names())


@post(
    "/resync",
    status_code=200,
    summary="Send every current decision again",
    responses=documented(400, 409),
)
async def post_resync(
    state: State,
    output: Annotated[str, QueryParameter(description="mqtt, radius or diameter")] = "mqtt",
    renew: Annotated[bool, QueryParameter(description="Give every SIM a new version")] = False,
) -> Resynced:
    worker = worker_of(state)
    output = output.lower()
    if output not in (known := {adapter.output.name: adapter for adapter in worker.adapters}):
        raise Refusal("invalid", f"output: expected {' or '.join(known)}, got {output[:64]!r}")
    if worker.settings.shadow:
        raise Refusal("not_allowed", "this worker is in shadow mode, and sends no decision")
    return await resync(worker.ledger, known[output], renew)


def _broker_away(_: Request[Any, Any, Any], error: Exception) -> Response[Result]:
    result = Result(False, "unavailable", str(error))
    return Response(result, status_code=503, headers={"Retry-After": "1"})


@post(
    "/retire",
    status_code=200,
    summary="Take what the broker holds for a stopped worker, and end its name",
    responses=documented(400, 409),
    exception_handlers={BrokerUnavailable: _broker_away},
)
async def post_retire(
    state: State, name: Annotated[str, QueryParameter(description="The stopped worker's name")]
) -> Retired:
    if not PLAIN_NAME.fullmatch(name):
        raise Refusal("invalid", f"name: expected a worker's name, got {name[:64]!r}")
    taken = await worker_of(state).mqtt.retirement.retire(name)
    return Retired(name, taken.messages, taken.discarded)


@get("/gateways", summary="What each gateway has sent lately, and what looks wrong")
async def get_gateways(state: State) -> Gateways:
    return await worker_of(state).shared_health.gateways()


ROUTES: list[HTTPRouteHandler] = [get_gateways, post_reload, post_resync, post_retire]
