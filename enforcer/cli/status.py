"""`enforcer status`."""

import json
from typing import Annotated
from urllib.parse import quote

import msgspec
import typer

from enforcer.catalog.units import money_text, size_text
from enforcer.cli.options import DEFAULT_URL, AsJson, ServiceUrl
from enforcer.wire.views import Cap, Gauge, Status

_BAR_WIDTH = 20


def status(
    subscriber: Annotated[str, typer.Argument(help="A number, typed any usual way.")],
    url: ServiceUrl = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Show a SIM's speed, and why it has it."""
    from enforcer.cli.client import ServiceClient

    answer = ServiceClient(url).request("GET", f"/v1/subscribers/{quote(subscriber, safe='')}")
    print(json.dumps(answer) if as_json else _in_words(msgspec.convert(answer, Status)))


def bar(used: int, size: int) -> str:
    filled = _BAR_WIDTH if used >= size else used * _BAR_WIDTH // size
    return "█" * filled + "░" * (_BAR_WIDTH - filled)


def _gauge(gauge: Gauge | Cap, name: str) -> str:
    def amount(number: int) -> str:
        is_money = isinstance(gauge, Cap) and gauge.money
        return money_text(number, "").strip() if is_money else size_text(number)

    if gauge.size is None:
        return f"  {name:<12} {amount(gauge.used)}, with no size set"
    amounts = f"{amount(gauge.used)} of {amount(gauge.size)}"
    return f"  {name:<12} {bar(gauge.used, gauge.size)} {amounts}"


def _in_words(status: Status) -> str:
    period = status.period
    totals = {
        "throttled": period.throttled,
        "free": period.free,
        "out of plan": period.out_of_plan,
        "surcharged": period.surcharged,
    }
    return "\n".join(
        [
            f"{status.subscriber}: {status.explanation}",
            f"Account {status.account!r} on {status.plan}, {period.first_day} to {period.last_day}",
            *(_gauge(bucket, bucket.name) for bucket in period.buckets),
            *(_gauge(cap, f"{cap.name} cap") for cap in period.caps),
            *(f"  {name:<12} {size_text(size)}" for name, size in totals.items() if size),
        ]
    )
