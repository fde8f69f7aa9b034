"""What Prometheus and an orchestrator ask for. These routes need no token."""

from typing import Annotated, Literal

import msgspec
from litestar import Response, get
from litestar.datastructures import State
from litestar.openapi import ResponseSpec
from litestar.params import Parameter
from litestar.response.base import ASGIResponse
from litestar.types import ASGIApp, Receive, Scope, Send
from prometheus_client import generate_latest

from enforcer.redis_client.link import StoreUnavailable
from enforcer.service.worker import Worker
from enforcer.web.answers import documented, unavailable
from enforcer.web.state import worker_of

Excluded = Annotated[
    Literal["mqtt"] | None,
    Parameter(description="Leave out the broker: the API works without it"),
]
Readiness = dict[str, bool | str]  # each part, and a `cause` while the worker holds back


@get("/healthz", summary="The process is alive")
async def get_health() -> dict[str, bool]:
    return {"alive": True}


@get(
    "/readyz",
    summary="Connected to Redis and subscribed on the broker",
    responses={
        400: documented(400)[400],
        503: ResponseSpec(Readiness, generate_examples=False, description="Not ready"),
    },
)
async def get_readiness(state: State, exclude: Excluded = None) -> Response[Readiness]:
    worker = worker_of(state)
    if cause := worker.held_back_because:
        return Response({"ready": False, "upgrade": False, "cause": cause}, status_code=503)
    parts = await worker.readiness()
    ready = all(works for name, works in parts.items() if name != exclude)
    return Response({"ready": ready, **parts}, status_code=200 if ready else 503)


@get("/metrics", summary="Prometheus metrics", media_type="text/plain; version=0.0.4")
async def get_metrics(state: State) -> str:
    worker = worker_of(state)
    await worker.gauges.refresh()
    return generate_latest(worker.ledger.metrics.registry).decode()


def closed_until_started(app: ASGIApp, worker: Worker) -> ASGIApp:
    """Answers `/v1` with 503 and the cause, since the accounts are not yet where we read them."""

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        cause = worker.held_back_because
        if cause and scope["path"].lstrip("/").startswith("v1"):
            body = msgspec.json.encode(unavailable(StoreUnavailable(cause)))
            refusal = ASGIResponse(body=body, status_code=503, headers={"Retry-After": "1"})
            await refusal(scope, receive, send)
        else:
            await app(scope, receive, send)

    return answer


ROUTES = [get_health, get_readiness, get_metrics]
