"""The HTTP application."""

from litestar import Litestar, Router
from litestar.datastructures import State
from litestar.openapi import OpenAPIConfig
from litestar.openapi.plugins import JsonRenderPlugin

from enforcer import __version__, limits
from enforcer.service.worker import Worker
from enforcer.web import (
    api,
    console,
    description,
    health,
    openings,
    operations,
    overview,
    preview,
    questions,
    rejected,
    usage,
)
from enforcer.web.answers import answer_error
from enforcer.web.bodies import BodyAllowance
from enforcer.web.guard import guard


def create_app(worker: Worker) -> Litestar:
    routes = [
        *api.ROUTES,
        *usage.ROUTES,
        *rejected.ROUTES,
        *openings.ROUTES,
        *overview.ROUTES,
        *preview.ROUTES,
        *operations.ROUTES,
        *questions.ROUTES,
    ]
    guarded = Router("/v1", route_handlers=routes, guards=[guard])
    return Litestar(
        route_handlers=[guarded, *console.ROUTES, *health.ROUTES, *description.ROUTES],
        state=State({"worker": worker, "allowance": BodyAllowance(limits.COMMAND_BYTES_IN_HAND)}),
        exception_handlers={Exception: answer_error},
        request_max_body_size=limits.MESSAGE_BYTES,
        openapi_config=OpenAPIConfig(
            title="Quota enforcer", version=__version__, render_plugins=[JsonRenderPlugin()]
        ),
        logging_config=None,
    )
