"""The console's files.

They hold no data and need no token. All that the console shows or does goes through `/v1`.
"""

from importlib import resources
from pathlib import PurePath

from litestar import Response, get
from litestar.exceptions import NotFoundException
from litestar.params import FromPath

_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_FILES = {
    each.name: each.read_bytes()
    for each in resources.files("enforcer.web.pages").iterdir()
    if PurePath(each.name).suffix in _MEDIA_TYPES
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",  # so that an upgrade is seen at once
}


def _file(name: str) -> Response[bytes]:
    if name not in _FILES:
        raise NotFoundException
    return Response(_FILES[name], media_type=_MEDIA_TYPES[PurePath(name).suffix], headers=_HEADERS)


@get("/", include_in_schema=False)
async def get_console() -> Response[bytes]:
    return _file("index.html")


@get("/console/{name:str}", include_in_schema=False)
async def get_console_file(name: FromPath[str]) -> Response[bytes]:
    return _file(name)


ROUTES = [get_console, get_console_file]
