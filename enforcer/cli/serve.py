"""`enforcer serve`."""

import logging
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from enforcer.cli.options import flag

_log = logging.getLogger(__name__)


def serve(
    redis: Annotated[str | None, flag("URL", "Your Redis. Without it, an embedded one.")] = None,
    mqtt: Annotated[str | None, flag("URL", "Your broker. Without it, an embedded one.")] = None,
    http: Annotated[str | None, flag("HOST:PORT", "Where to listen (127.0.0.1:8080).")] = None,
    worker: Annotated[str | None, flag("NAME", "Stable and unique (the host name).")] = None,
    gateways: Annotated[
        list[str] | None, flag("NAME,NAME", "This worker's own MQTT gateways (a share of all).")
    ] = None,
    catalog: Annotated[str | None, flag("DIR", "The catalogue (the bundled offers).")] = None,
    data_dir: Annotated[str | None, flag("DIR", "For embedded servers (enforcer-data).")] = None,
    record: Annotated[str | None, flag("FILE", "Append what is rated, in replay format.")] = None,
    shadow: Annotated[
        bool | None,
        typer.Option(
            "--shadow/--no-shadow", help="Rate and store, but tell nobody.", show_default=False
        ),
    ] = None,
    log_format: Annotated[str | None, flag("FORMAT", "text or json (text).")] = None,
    log_level: Annotated[str | None, flag("LEVEL", "debug, info, warning or error (info).")] = None,
    config: Annotated[Path | None, flag("FILE", "A TOML settings file.")] = None,
) -> None:
    """Run the service.

    Each flag is also an ENFORCER_* variable and a key of the settings file.
    """
    flags = dict(locals())
    import uvloop

    from enforcer.service.logs import configure_logging, last_error_logged
    from enforcer.service.settings import can_load_again, load_settings, misspelt_variables
    from enforcer.web import serving

    settings = load_settings(flags, config)
    configure_logging(settings.log_level, settings.log_format, settings.worker)
    for warning in misspelt_variables():
        _log.warning("%s", warning)
    load_again = partial(load_settings, flags, config) if can_load_again(settings, config) else None
    with last_error_logged(settings.log_format):
        uvloop.run(serving.serve(settings, load_again=load_again))
