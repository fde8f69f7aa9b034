"""What the care subcommands share: the service, its units, and the flags `--url` and `--json`."""

import functools
import json
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote, urlencode

import msgspec
import typer

from enforcer.cli.options import DEFAULT_URL, AsJson, ServiceUrl
from enforcer.cli.signatures import described, keyword, parameters_of
from enforcer.errors import EnforcerError
from enforcer.text import printable

if TYPE_CHECKING:
    from enforcer.catalog.schema import Operator
    from enforcer.tools.statement import Statement
    from enforcer.wire.plan_views import PlanView

Json = dict[str, Any]
Account = Annotated[str, typer.Argument(help="The account's name. `enforcer search` finds it.")]
Subscriber = Annotated[str, typer.Argument(help="A number, typed any usual way.")]


def given(**fields: object) -> Json:
    """Those that are not None."""
    return {name: value for name, value in fields.items() if value is not None}


class Desk:
    """The service as a care desk uses it. Its units, clock and plans are fetched when needed."""

    def __init__(self, url: str, as_json: bool) -> None:
        from enforcer.cli.client import ServiceClient

        self.client = ServiceClient(url)
        self.as_json = as_json

    def get(self, path: str, **query: object) -> Any:
        return self.client.request(
            "GET", f"/v1/{path}?{urlencode(given(**query), errors='replace')}"
        )

    def sim(self, number: str, part: str = "") -> Any:
        if "/" in number or not any(map(str.isdigit, number)):  # it would name another route
            raise EnforcerError(f"subscriber: expected a number, got {number!r}")
        return self.get(f"subscribers/{_segment(number)}{part}")

    def account(self, name: str) -> Any:
        return self.get(f"accounts/{_segment(name)}")

    def show(self, answer: object, lines: Callable[[], Iterable[str]]) -> None:
        """Names and notes are others' text, which must not steer the terminal."""
        for line in [json.dumps(answer)] if self.as_json else map(printable, lines()):
            print(line)

    @functools.cached_property
    def _overview(self) -> Any:
        return self.get("overview")

    @property
    def now_ms(self) -> int:
        return int(self._overview["time_ms"])

    @functools.cached_property
    def operator(self) -> "Operator":
        from enforcer.catalog.schema import Operator

        return msgspec.convert(self._overview["operator"], Operator)

    @functools.cached_property
    def plans(self) -> list["PlanView"]:
        from enforcer.wire.plan_views import PlanView

        return msgspec.convert(self.get("plans"), list[PlanView])

    @functools.cached_property
    def statement(self) -> "Statement":
        from enforcer.tools.statement import Statement

        return Statement(self.operator, self.now_ms)


def _segment(text: str) -> str:
    """Dots too, or an account named `..` would be a step up the path."""
    return quote(text, safe="", errors="replace").replace(".", "%2E")


def at_desk(function: Callable[..., None]) -> Callable[..., None]:
    """A subcommand from a function that takes a Desk first. Its other parameters stay its own."""

    def run(url: str, as_json: bool, **arguments: Any) -> None:
        function(Desk(url, as_json), **arguments)

    shared = [keyword("url", ServiceUrl, DEFAULT_URL), keyword("as_json", AsJson, False)]
    return described(run, function, [*parameters_of(function)[1:], *shared])
