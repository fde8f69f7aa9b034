"""Subcommands for operations staff."""

from collections.abc import Callable
from typing import Annotated
from urllib.parse import urlencode

import typer

from enforcer.cli.options import DEFAULT_URL, ServiceUrl
from enforcer.errors import EnforcerError


def reload(url: ServiceUrl = DEFAULT_URL) -> None:
    """Have a worker read its catalogue and its tokens again. Do this for each worker."""
    from enforcer.cli.client import ServiceClient

    answer = ServiceClient(url).request("POST", "/v1/reload")
    version, previous = answer["version"], answer["previous_version"]
    change = "unchanged" if version == previous else f"in place of {previous}"
    print(f"Worker {answer['worker']} has catalogue {version}, {change}.")
    print("Accounts are being reviewed; a SIM whose speed changes gets its decision.")
    if names := answer.get("tokens"):
        print(f"Tokens in force: {', '.join(names)}")


def resync(
    url: ServiceUrl = DEFAULT_URL,
    output: Annotated[str, typer.Option(metavar="NAME", help="mqtt, radius or diameter.")] = "mqtt",
    renew: Annotated[
        bool, typer.Option("--renew", help="After a restore: give every SIM a new version.")
    ] = False,
) -> None:
    """Publish every current decision again, for a broker that lost its retained messages."""
    from enforcer.cli.client import ServiceClient

    client = ServiceClient(url)
    client.wait_however_long()
    query = urlencode({"output": output, "renew": str(renew).lower()})
    answer = client.request("POST", f"/v1/resync?{query}")
    if not answer["sent"]:
        raise EnforcerError(f"{output} is not taking decisions; they stay queued until it does")
    print(f"Decisions sent again to {output}: {answer['decisions']:,}")
    if unreadable := answer["unreadable_records"]:
        raise EnforcerError(f"unreadable records left out: {unreadable:,}; see the worker's log")


def retire(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The stopped worker.")],
    url: ServiceUrl = DEFAULT_URL,
) -> None:
    """End the name of a worker that will not come back, and lose none of its reports.

    The worker at --url rates what the broker holds for that name. This can take a minute.
    """
    from enforcer.cli.client import ServiceClient

    client = ServiceClient(url)
    client.wait_however_long()
    answer = client.request("POST", f"/v1/retire?{urlencode({'name': name}, errors='replace')}")
    print(f"Worker {name} is retired. Messages taken from its queue: {answer['messages']:,}")
    if discarded := answer["discarded"]:
        print(f"Messages discarded, since they were on another topic prefix: {discarded:,}")


COMMANDS: list[Callable[..., None]] = [reload, resync, retire]
