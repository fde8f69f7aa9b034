"""Refusals and failures as HTTP answers, all in one form."""

import logging
from http import HTTPStatus
from typing import Any

from litestar import Request, Response
from litestar.exceptions import HTTPException
from litestar.openapi import ResponseSpec
from msgspec import UNSET, Struct, UnsetType

from enforcer.pipeline import commands
from enforcer.rating.refusal import Refusal
from enforcer.redis_client.link import StoreUnavailable
from enforcer.wire.views import PeriodView

_STATUSES = {"invalid": 400, "conflict": 409, "not_allowed": 409, "unreadable_record": 500}
_log = logging.getLogger(__name__)


class Result(Struct, omit_defaults=True):
    ok: bool
    error: str | None = None
    message: str | None = None
    repeated: bool = False  # its id was known, so it changed nothing
    # The final ones of a closed account.
    period: PeriodView | UnsetType = UNSET
    previous_period: PeriodView | UnsetType | None = UNSET


def refused(refusal: Refusal) -> Result:
    return Result(False, refusal.error, refusal.message)


def result_of(request: commands.Request) -> Result:
    """The request must be done."""
    refusal, closing = request.refusal, request.closing
    result = refused(refusal) if refusal else Result(ok=True, repeated=not request.applied)
    if request.remarks:
        result.message = " ".join(request.remarks)
    if closing:
        result.period, result.previous_period = closing.period, closing.previous_period
    return result


def status_of(result: Result) -> int:
    return _STATUSES.get(result.error, 404) if result.error else 200


def unavailable(error: StoreUnavailable) -> Result:
    return Result(False, "unavailable", str(error))


def answer_error(_: Request[Any, Any, Any], error: Exception) -> Response[Result]:
    if isinstance(error, Refusal | StoreUnavailable | HTTPException):
        error.__traceback__ = None  # its frames may hold it, and the whole body
    if isinstance(error, Refusal):
        return Response(refused(error), status_code=status_of(refused(error)))
    if isinstance(error, StoreUnavailable):
        return Response(unavailable(error), status_code=503, headers={"Retry-After": "1"})
    if isinstance(error, HTTPException):
        status = error.status_code
        code = "invalid" if status in (400, 413) else HTTPStatus(status).name.lower()
        result = Result(False, code, error.detail)
        return Response(result, status_code=status, headers=error.headers)
    _log.error("a request failed", exc_info=error)
    return Response(Result(False, "internal", "the service's log has the cause"), status_code=500)


def documented(*statuses: int) -> dict[int, ResponseSpec]:
    """The answers of a route under `/v1`, for the OpenAPI description."""
    return {
        status: ResponseSpec(Result, generate_examples=False, description=HTTPStatus(status).phrase)
        for status in sorted({*statuses, 401, 403, 503})
    }
