"""Who may use `/v1`.

With tokens, whoever has one, as far as its role goes. Without any the service is on loopback, where
the danger is a web page in the operator's browser: it can post to loopback, or point its own host
name there.
"""

from typing import Any
from urllib.parse import urlsplit

from litestar.connection import ASGIConnection
from litestar.exceptions import NotAuthorizedException, PermissionDeniedException
from litestar.handlers import BaseRouteHandler

from enforcer.addresses import is_loopback
from enforcer.service.tokens import LOCAL, Caller, Tokens
from enforcer.web import roles, trail
from enforcer.web.state import worker_of

Connection = ASGIConnection[Any, Any, Any, Any]


async def guard(connection: Connection, _: BaseRouteHandler) -> None:
    """It awaits nothing, but Litestar would run a plain function in a thread."""
    tokens = worker_of(connection.app.state).tokens
    caller = _bearer(connection, tokens) if tokens else _local_caller(connection)
    route = f"{connection.scope.get('method')} {connection.scope['path_template']}"
    if not roles.may_use(caller.role, route):
        trail.log_request(caller, route, "forbidden")
        raise forbidden(caller, f"use {route}")
    connection.scope["user"] = caller


def caller_of(connection: Connection) -> Caller:
    caller: Caller = connection.user
    return caller


def forbidden(caller: Caller, action: str) -> PermissionDeniedException:
    return PermissionDeniedException(
        f"the token {caller.name} has the role {caller.role}, which may not {action}"
    )


def _bearer(connection: Connection, tokens: Tokens) -> Caller:
    header = connection.headers.get("authorization", "").encode("latin-1")
    scheme, _space, given = header.partition(b" ")
    if scheme.lower() != b"bearer" or not given.strip():
        raise NotAuthorizedException(
            "send the API token as `Authorization: Bearer TOKEN`",
            headers={"WWW-Authenticate": "Bearer"},
        )
    if (caller := tokens.caller_with(given.strip())) is None:
        raise NotAuthorizedException(
            "the token is wrong, or has been withdrawn",
            headers={"WWW-Authenticate": 'Bearer error="invalid_token"'},
        )
    return caller


def _local_caller(connection: Connection) -> Caller:
    host, origin = connection.headers.get("host", "localhost"), connection.headers.get("origin")
    if not _names_loopback(host) or (origin is not None and origin.partition("://")[2] != host):
        raise PermissionDeniedException(
            "without an API token, no other site or host name is served"
        )
    return LOCAL


def _names_loopback(host: str) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False
