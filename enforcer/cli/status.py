"""`enforcer status`."""

import json
from typing import Annotated
from urllib.parse import quote

import msgspec
import typer

from enforcer.catalog.schema import Operator
from enforcer.cli.options import DEFAULT_URL, AsJson, ServiceUrl
from enforcer.tools.statement import Statement
from enforcer.wire.plan_views import PlanView
from enforcer.wire.views import Status


def status(
    subscriber: Annotated[str, typer.Argument(help="A number, typed any usual way.")],
    url: ServiceUrl = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Show a SIM's speed, and why it has it."""
    from enforcer.cli.client import ServiceClient

    request = ServiceClient(url).request
    answer = request("GET", f"/v1/subscribers/{quote(subscriber, safe='')}")
    if as_json:
        print(json.dumps(answer))
        return
    overview = request("GET", "/v1/overview")
    plans = msgspec.convert(request("GET", "/v1/plans"), list[PlanView])
    statement = Statement(msgspec.convert(overview["operator"], Operator), overview["time_ms"])
    print(statement.text(msgspec.convert(answer, Status), plans))
