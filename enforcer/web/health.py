"""What Prometheus and an orchestrator ask for. These routes need no token."""

from litestar import Response, get
from litestar.datastructures import State
from litestar.openapi import ResponseSpec
from prometheus_client import generate_latest

from enforcer.service.worker import Worker


@get("/healthz", summary="The process is alive")
async def get_health() -> dict[str, bool]:
    return {"alive": True}


@get(
    "/readyz",
    summary="Connected to Redis and subscribed on the broker",
    responses={
        503: ResponseSpec(dict[str, bool], generate_examples=False, description="Not ready")
    },
)
async def get_readiness(state: State) -> Response[dict[str, bool]]:
    worker: Worker = state.worker
    parts = await worker.readiness()
    ready = all(parts.values())
    return Response({"ready": ready, **parts}, status_code=200 if ready else 503)


@get("/metrics", summary="Prometheus metrics", media_type="text/plain; version=0.0.4")
async def get_metrics(state: State) -> str:
    worker: Worker = state.worker
    await worker.gauges.refresh()
    return generate_latest(worker.ledger.metrics.registry).decode()


ROUTES = [get_health, get_readiness, get_metrics]
