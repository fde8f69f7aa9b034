"""Passwords and certificates for Redis, the broker and HTTP. None is ever quietly left unused."""

import dataclasses
import logging
import ssl
from urllib.parse import urlsplit

from enforcer.bus.broker import Broker
from enforcer.errors import EnforcerError
from enforcer.redis_client.link import Link
from enforcer.service.embedded import Login
from enforcer.service.settings import Settings
from enforcer.tls import TlsFiles

_NO_USER_NAME = "mqtt_username: missing; the broker's password needs a user name"
_log = logging.getLogger(__name__)


def check_credentials(settings: Settings) -> None:
    _check_server(settings, "redis", "rediss")
    check_broker_credentials(settings)


def check_broker_credentials(settings: Settings) -> None:
    _check_server(settings, "mqtt", "mqtts")


def link_to_redis(url: str, settings: Settings) -> Link:
    files = _files(settings, "redis")
    if files.given:
        files.client_context()  # redis-py reads the files itself, but later and with no clear error
    options = {
        "username": settings.redis_username,
        "password": settings.redis_password,
        "ssl_ca_certs": files.ca_file,
        "ssl_certfile": files.cert_file,
        "ssl_keyfile": files.key_file,
    }
    return Link(url, settings.durability, **{name: each for name, each in options.items() if each})


def broker_at(url: str, settings: Settings) -> Broker:
    broker = Broker.from_url(url)
    broker = dataclasses.replace(
        broker,
        username=settings.mqtt_username or broker.username,
        password=settings.mqtt_password or broker.password,
        tls=_files(settings, "mqtt").client_context() if broker.tls else None,
        version=settings.mqtt_version,
    )
    if broker.password and not broker.username:
        raise EnforcerError(_NO_USER_NAME)
    return broker


def embedded_broker_login(settings: Settings) -> Login | None:
    """What the embedded broker must demand of every client."""
    username, password = settings.mqtt_username, settings.mqtt_password
    if username and password:
        return Login(username, password)
    if password:
        raise EnforcerError(_NO_USER_NAME)
    if username:
        raise EnforcerError("mqtt_password: missing; the embedded broker's user needs a password")
    if settings.all_tokens():
        _log.warning(
            "the API has a token, but the embedded broker is open: any user of this host can send "
            "reports and read or forge decisions. Set mqtt_username and mqtt_password"
        )
    return None


def http_context(settings: Settings) -> ssl.SSLContext | None:
    files = _files(settings, "http")
    return files.server_context() if files.given else None


def _files(settings: Settings, server: str) -> TlsFiles:
    paths = [getattr(settings, f"{server}_{kind}_file") for kind in ("ca", "cert", "key")]
    return TlsFiles(f"{server}_", *paths)


def _check_server(settings: Settings, server: str, secure_scheme: str) -> None:
    url: str | None = getattr(settings, server)
    tls_settings = _files(settings, server).given
    login = [part for part in ("username", "password") if getattr(settings, f"{server}_{part}")]
    if url is None:
        # The embedded broker takes a login. The embedded Valkey has a private socket instead.
        unused = [f"{server}_{part}" for part in login if server == "redis"]
        if unused := [*unused, *tls_settings]:
            raise EnforcerError(f"{unused[0]}: the embedded server has no use for it; set {server}")
        return
    try:
        parts = urlsplit(url)
    except ValueError:
        raise EnforcerError(f"{server}: expected a URL such as {server}://HOST:PORT") from None
    if parts.netloc and "@" in parts.path + parts.query + parts.fragment:
        # The start of the password would be taken for the address, and so be logged.
        raise EnforcerError(
            f"{server}: percent-encode the password, or give it as {server}_password"
        )
    for part in login:
        if getattr(parts, part):
            raise EnforcerError(f"{server}_{part}: the URL has one too; give only one")
    if tls_settings and secure_scheme not in parts.scheme.split("+"):
        raise EnforcerError(f"{tls_settings[0]}: TLS needs a URL that starts with {secure_scheme}")
