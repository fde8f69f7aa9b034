"""`enforcer doctor`."""

import json
import shutil
import textwrap
from collections.abc import Iterator
from datetime import datetime

import msgspec
import typer

from enforcer.catalog.units import size_text
from enforcer.cli.options import DEFAULT_URL, AsJson, ServiceUrl
from enforcer.text import printable
from enforcer.wire.gateways import Gateways, GatewayView, Problem

_PROTOCOLS = {"radius": "RADIUS", "diameter": "Diameter", "mqtt": "MQTT"}
_LABEL_WIDTH = 12
# The other kinds are the protocols' own names, such as Start, or outcomes.
_PLURALS = {
    "report": "reports",
    "child session's record": "child sessions' records",
    "update of no known session": "updates of no known session",
}
_CONNECTION = {None: "", True: ", connected", False: ", with no connection of its own"}
_SILENCE = {
    "radius": "Check that it sends accounting to the `listen` address, and the firewall between.",
    "diameter": "Check that it is connected, and routes its sessions to our realm.",
}


def doctor(url: ServiceUrl = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Show what each gateway has sent lately, how it was read, and what looks wrong.

    The exit status is 1 if something looks wrong.
    """
    from enforcer.cli.client import ServiceClient

    answer = ServiceClient(url).request("GET", "/v1/gateways")
    found = msgspec.convert(answer, Gateways)
    print(json.dumps(answer) if as_json else "\n".join(_in_words(found)))
    if found.store_away or any(gateway.problems for gateway in found.gateways):
        raise typer.Exit(1)


def _in_words(found: Gateways) -> Iterator[str]:
    workers = "worker" if len(found.workers) == 1 else "workers"
    yield f"The last {found.minutes} minutes, as seen by {workers} {', '.join(found.workers)}."
    if found.store_away:
        yield "Redis is away: nothing can be charged, and other workers are left out."
    if found.shadow:
        yield "Shadow mode is on: usage is rated, and no speed is sent."
    for gateway in found.gateways:
        yield ""
        yield from _gateway(gateway, found.time, found.kilobyte)
    yield ""
    if problems := sum(len(gateway.problems) for gateway in found.gateways):
        yield "1 thing looks wrong." if problems == 1 else f"{problems} things look wrong."
    elif not any(gateway.received for gateway in found.gateways):
        yield "No gateway has sent anything."
    elif not found.store_away:
        yield "Nothing looks wrong in what was sent."


def _gateway(gateway: GatewayView, now: str, kilobyte: int) -> Iterator[str]:
    protocol = _PROTOCOLS.get(gateway.protocol, gateway.protocol)
    is_stranger = gateway.name == "unknown" and gateway.protocol != "mqtt"
    title = "senders that are not listed" if is_stranger else f"gateway {gateway.name}"
    yield f"{protocol} {title}{_CONNECTION[gateway.connected]}"
    if gateway.setup:
        yield _row("Set up as", gateway.setup)
    if gateway.received:
        yield _row("Received", _counts(gateway.received))
        yield _row("Rated", _rated(gateway, kilobyte))
    elif not gateway.problems:
        yield _row("Received", f"nothing. {_SILENCE.get(gateway.protocol, '')}")
    if gateway.pushed:
        yield _row("Speeds sent", _counts(gateway.pushed))
    if latest := gateway.latest:
        yield _row("Latest", f"{_ago(latest.time, now)}: {latest.sent}")
        yield _row("Read as", latest.read_as)
    for problem in gateway.problems:
        yield _row("WRONG", _problem(problem, now, kilobyte))
        yield _row("Try", problem.advice)


def _rated(gateway: GatewayView, kilobyte: int) -> str:
    text = size_text(gateway.rated_bytes, kilobyte)
    if gateway.out_of_plan_bytes:
        text += f", of which {size_text(gateway.out_of_plan_bytes, kilobyte)} out of plan"
    if gateway.unknown_subscribers:
        text += f"; no SIM was found for {gateway.unknown_subscribers:,}"
    return text


def _problem(problem: Problem, now: str, kilobyte: int) -> str:
    amount = "once" if problem.count == 1 else f"{problem.count:,} times"
    if problem.finding == "out_of_plan":
        amount = size_text(problem.count, kilobyte)
    title = problem.title[:1].upper() + problem.title[1:]
    return f"{title} ({amount}, last {_ago(problem.last_seen, now)}): {problem.example}."


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(
        f"{count:,} {kind if count == 1 else _PLURALS.get(kind, kind)}"
        for kind, count in counts.items()
    )


def _ago(then: str, now: str) -> str:
    seconds = max(0, (datetime.fromisoformat(now) - datetime.fromisoformat(then)).total_seconds())
    for unit, length in (("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit} ago"
    return f"{seconds:.0f} s ago"


def _row(label: str, text: str) -> str:
    return textwrap.fill(
        printable(text),
        max(60, shutil.get_terminal_size((100, 24)).columns),
        initial_indent=f"  {label:<{_LABEL_WIDTH}} ",
        subsequent_indent=" " * (_LABEL_WIDTH + 3),
        break_on_hyphens=False,
        break_long_words=False,
    )
