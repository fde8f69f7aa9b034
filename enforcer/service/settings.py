"""A worker's settings. A flag wins over an ENFORCER_* variable, and that over the settings file."""

import os
import re
import socket
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import msgspec
from msgspec import Meta, Struct, field

from enforcer.addresses import is_loopback, split_address
from enforcer.errors import EnforcerError
from enforcer.files.secrets import read_secret
from enforcer.files.tables import as_listed, convert, read_toml, suggestion
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.gateways.radius.settings import RadiusSettings
from enforcer.redis_client.durability import Durability
from enforcer.service.tokens import TokenSettings, read_tokens, require_distinct
from enforcer.store.day_records import USAGE_DAYS

PLAIN_NAME = re.compile(r"[A-Za-z0-9._-]{1,64}")  # of a worker, or as the prefix of keys
_TOPIC_PREFIX = re.compile(r"[A-Za-z0-9._-]+(/[A-Za-z0-9._-]+)*")
# Not the separators and wildcards of MQTT, nor those of NATS and RabbitMQ.
_GATEWAY = re.compile(r"[^/+#*>,\s]{1,128}")
_SECRETS = ("api_token", "redis_password", "mqtt_password")
_OTHER_VARIABLES = ("config", "compile", "url", "url_ca_file", "url_cert_file", "url_key_file")


class Settings(Struct, kw_only=True):
    """config/enforcer.toml explains each one."""

    redis: str | None = None
    redis_username: str | None = None
    redis_password: str | None = None
    redis_password_file: str | None = None
    redis_ca_file: str | None = None
    redis_cert_file: str | None = None
    redis_key_file: str | None = None
    mqtt: str | None = None
    mqtt_username: str | None = None
    mqtt_password: str | None = None
    mqtt_password_file: str | None = None
    mqtt_ca_file: str | None = None
    mqtt_cert_file: str | None = None
    mqtt_key_file: str | None = None
    mqtt_version: Literal["auto", "3.1.1", "5"] = "auto"
    gateways: list[str] = field(default_factory=list)
    takeover_seconds: Annotated[int, Meta(ge=1, le=3600)] = 15
    http: str = "127.0.0.1:8080"
    http_ca_file: str | None = None
    http_cert_file: str | None = None
    http_key_file: str | None = None
    api_token: str | None = None
    api_token_file: str | None = None
    worker: str = field(default_factory=lambda: socket.gethostname()[:64])
    catalog: str | None = None
    data_dir: str = "enforcer-data"
    topic_prefix: str = "quota"
    key_prefix: str = "quota"
    clock_tolerance_seconds: Annotated[int, Meta(ge=0)] = 300
    usage_days: Annotated[int, Meta(ge=0, le=400)] = USAGE_DAYS
    cache_mb: Annotated[int, Meta(ge=0)] = 640
    embedded_mqtt_port: Annotated[int, Meta(ge=0, le=65535)] = 1883
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["text", "json"] = "text"
    shadow: bool = False
    unknown_subscribers: Literal["publish", "count"] = "publish"
    record: str | None = None
    tokens: list[TokenSettings] = field(default_factory=list)
    durability: Durability = field(default_factory=Durability)
    radius: RadiusSettings | None = None
    diameter: DiameterSettings | None = None

    def __repr__(self) -> str:
        return f"Settings(worker={self.worker!r})"  # the rest may hold secrets

    def all_tokens(self) -> list[TokenSettings]:
        api = TokenSettings(name="api", role="admin", token=self.api_token)
        return [api, *self.tokens] if self.api_token else self.tokens


def load_settings(
    flags: Mapping[str, Any], file: Path | None = None, environment: Mapping[str, str] = os.environ
) -> Settings:
    """Afterwards each secret is in its own setting, even if it was given as a file."""
    settings = Settings()
    if file := _settings_file(file, environment):
        settings = convert(read_toml(file), Settings, str(file), {}, any_case=True)
    overrides = dict(_overrides(flags, environment))
    for secret in _SECRETS:
        # The two spellings are one setting: a variable for either wins over both in the file.
        if secret in overrides or f"{secret}_file" in overrides:
            overrides = {secret: None, f"{secret}_file": None, **overrides}
    settings = msgspec.structs.replace(settings, **overrides)
    for secret in _SECRETS:
        value, path = getattr(settings, secret), getattr(settings, f"{secret}_file")
        setattr(settings, secret, read_secret(secret, value, path))
    read_tokens(settings.tokens)
    _check(settings)
    return settings


def can_load_again(settings: Settings, file: Path | None) -> bool:
    """Not if some of them came through a pipe, which can be read only once."""
    files = [_settings_file(file, os.environ), *(each.token_file for each in settings.tokens)]
    files += [getattr(settings, f"{secret}_file") for secret in _SECRETS]
    return all(Path(each).is_file() for each in files if each)


def _settings_file(given: Path | None, environment: Mapping[str, str]) -> Path | None:
    named = given or environment.get("ENFORCER_CONFIG")
    return Path(named) if named else None


def misspelt_variables(environment: Mapping[str, str] = os.environ) -> Iterator[str]:
    """A warning for each. They are no error, since orchestrators add ENFORCER_* names too."""
    known = [name.upper() for name in (*Settings.__struct_fields__, *_OTHER_VARIABLES)]
    for variable in sorted(environment):
        name = variable.removeprefix("ENFORCER_")
        if name != variable and name not in known:
            yield f"{variable} is no setting, and is ignored{suggestion(name, known)}"


def _overrides(
    flags: Mapping[str, Any], environment: Mapping[str, str]
) -> Iterator[tuple[str, Any]]:
    for each in msgspec.structs.fields(Settings):
        source, value = "--" + each.name.replace("_", "-"), flags.get(each.name)
        if value is None:
            source = f"ENFORCER_{each.name.upper()}"
            value = environment.get(source) or None
        if value is not None:
            yield each.name, _typed(value, each.type, source)


def _typed(value: object, kind: Any, source: str) -> Any:
    if kind == list[TokenSettings]:
        raise EnforcerError(f"{source}: give [[tokens]] in the settings file")
    if get_origin(kind) is list:
        texts = value if isinstance(value, list | tuple) else [value]  # a flag may be repeated
        return [item.strip() for text in texts for item in str(text).split(",")]
    try:
        return msgspec.convert(as_listed(value, kind), kind, strict=False)
    except msgspec.ValidationError as error:
        choices = get_args(kind) if get_origin(kind) is Literal else ()
        if choices := ("true", "false") if kind is bool else choices:
            raise EnforcerError(
                f"{source}: expected {' or '.join(choices)}, got {value!r}"
            ) from None
        raise EnforcerError(f"{source}: {error}") from None


def _check(settings: Settings) -> None:
    for name, value in msgspec.structs.asdict(settings).items():
        # An unset shell variable must not quietly choose an embedded server or the default offers.
        if isinstance(value, str) and not (value.strip() and value.isprintable()):
            raise EnforcerError(
                f"{name}: expected one line of printable text, and not an empty one"
            )
    for name in ("worker", "key_prefix"):
        if not PLAIN_NAME.fullmatch(value := getattr(settings, name)):
            raise EnforcerError(
                f"{name}: expected up to 64 letters, digits and . _ -, got {value!r}"
            )
    if not _TOPIC_PREFIX.fullmatch(prefix := settings.topic_prefix):
        raise EnforcerError(f"topic_prefix: expected letters, digits and . _ - /, got {prefix!r}")
    _check_gateways(settings.gateways)
    if settings.api_token and settings.api_token != settings.api_token.strip():
        raise EnforcerError("api_token: begins or ends with a space, which HTTP cannot carry")
    require_distinct(settings.all_tokens())
    host, _ = split_address(settings.http, "http")
    if not settings.all_tokens() and not is_loopback(host):
        raise EnforcerError(
            f"http: {host} is not loopback, so set ENFORCER_API_TOKEN first, or give [[tokens]]"
        )


def check_gateway_name(name: str, setting: str) -> None:
    if not (_GATEWAY.fullmatch(name) and name.isprintable()):
        raise EnforcerError(
            f"{setting}: expected each gateway's name as in its topic, of 1 to 128 characters "
            f"with no space and none of / + # * > and the comma, got {name!r}"
        )


def _check_gateways(names: list[str]) -> None:
    for name, count in Counter(names).items():
        check_gateway_name(name, "gateways")
        if count > 1:
            raise EnforcerError(f"gateways: {name} is named twice")
