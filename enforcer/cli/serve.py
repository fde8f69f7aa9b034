"""`enforcer serve`."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def serve(
    redis: Annotated[str | None, _flag("URL", "Your Redis. Without it, an embedded one.")] = None,
    mqtt: Annotated[str | None, _flag("URL", "Your broker. Without it, an embedded one.")] = None,
    http: Annotated[str | None, _flag("HOST:PORT", "Where to listen (127.0.0.1:8080).")] = None,
    worker: Annotated[str | None, _flag("NAME", "Stable and unique (the host name).")] = None,
    catalog: Annotated[str | None, _flag("DIR", "The catalogue (the bundled offers).")] = None,
    data_dir: Annotated[str | None, _flag("DIR", "For embedded servers (enforcer-data).")] = None,
    record: Annotated[str | None, _flag("FILE", "Append what is rated, in replay format.")] = None,
    config: Annotated[Path | None, _flag("FILE", "A TOML settings file.")] = None,
) -> None:
    """Run the service.

    Each flag is also an ENFORCER_* variable and a key of the settings file.
    """
    flags = dict(locals())
    import uvloop

    from enforcer.service.logs import configure_logging
    from enforcer.service.settings import load_settings
    from enforcer.web import serving

    settings = load_settings(flags, config)
    configure_logging(settings.log_level)
    uvloop.run(serving.serve(settings))
