"""`enforcer gateway`."""

import asyncio
import contextlib
import logging
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from enforcer.cli.options import flag
from enforcer.errors import EnforcerError

if TYPE_CHECKING:
    from enforcer.service.settings import Settings

_log = logging.getLogger(__name__)


def gateway(
    mqtt: Annotated[str | None, flag("URL", "The service's broker.")] = None,
    name: Annotated[str | None, flag("NAME", "It reports on quota/usage/NAME.")] = None,
    subscribers: Annotated[
        Path | None, flag("FILE", "CSV with the columns address and subscriber.")
    ] = None,
    interval: Annotated[
        float, typer.Option(min=0.1, max=3600, metavar="SECONDS", help="The time between reports.")
    ] = 10,
    metrics: Annotated[str | None, flag("HOST:PORT", "Where to serve /metrics (nowhere).")] = None,
    remove: Annotated[
        bool,
        typer.Option(
            "--remove", help="Take the table away. With --name, first report what it has counted."
        ),
    ] = False,
    log_format: Annotated[str | None, flag("FORMAT", "text or json (text).")] = None,
    log_level: Annotated[str | None, flag("LEVEL", "debug, info, warning or error (info).")] = None,
    config: Annotated[Path | None, flag("FILE", "A TOML settings file, as for serve.")] = None,
) -> None:
    """Count and limit the SIMs whose packets this Linux router forwards.

    It needs nft, and root or CAP_NET_ADMIN. Limits and counters stay when it stops. The broker's
    credentials, TLS files and topic_prefix are the settings that serve takes.
    """
    import uvloop

    from enforcer.service.credentials import check_broker_credentials
    from enforcer.service.logs import configure_logging, last_error_logged
    from enforcer.service.settings import check_gateway_name, load_settings, misspelt_variables

    flags = {"mqtt": mqtt, "log_format": log_format, "log_level": log_level}
    settings = load_settings(flags, config)
    needed = {"--name": name, "--mqtt": settings.mqtt, "--subscribers": remove or subscribers}
    missing = [each for each, value in needed.items() if value is None]
    if missing and not (remove and name is None):
        raise EnforcerError(f"missing: {', '.join(missing)}; see `enforcer gateway --help`")
    if name is not None:
        check_gateway_name(name, "--name")
        check_broker_credentials(settings)
    if not interval > 0:
        raise EnforcerError("--interval: expected a number of seconds")
    configure_logging(settings.log_level, settings.log_format, name or "")
    for warning in misspelt_variables():
        _log.warning("%s", warning)
    with last_error_logged(settings.log_format):
        uvloop.run(_run(settings, name, None if remove else subscribers, interval, metrics))


async def _run(
    settings: "Settings",
    name: str | None,
    subscribers: Path | None,
    interval_seconds: float,
    metrics_address: str | None,
) -> None:
    """Without subscribers it removes the table."""
    from enforcer.bus.topics import Topics
    from enforcer.catalog.loading import load_catalog
    from enforcer.router.gateway import Gateway
    from enforcer.router.metrics import Metrics
    from enforcer.router.router import Router
    from enforcer.router.subscribers import SubscribersFile
    from enforcer.router.table import Table
    from enforcer.service.credentials import broker_at

    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with contextlib.closing(Table()) as table:
        if name and settings.mqtt:
            metrics = Metrics()
            broker, topics = broker_at(settings.mqtt, settings), Topics(settings.topic_prefix)
            gateway = Gateway(Router(table, metrics), broker, topics, name, metrics)
            if subscribers:
                if metrics_address:
                    metrics.serve(metrics_address)
                numbering = load_catalog(Path(settings.catalog) if settings.catalog else None)
                await gateway.run(SubscribersFile(subscribers, numbering), interval_seconds, stop)
                return
            await gateway.end_sessions()
        table.remove()
        _log.info("the table is removed")
