"""A worker's settings. A flag wins over an ENFORCER_* variable, and that over the settings file."""

import os
import re
import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

from enforcer.addresses import is_loopback, split_address
from enforcer.errors import EnforcerError
from enforcer.files.tables import convert, read_toml
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.gateways.radius.settings import RadiusSettings
from enforcer.store.durability import Durability

_WORD = re.compile(r"[A-Za-z0-9._-]{1,64}")
_TOPIC_PREFIX = re.compile(r"[A-Za-z0-9._-]+(/[A-Za-z0-9._-]+)*")


class Settings(Struct, kw_only=True):
    """config/enforcer.toml explains each one."""

    redis: str | None = None
    mqtt: str | None = None
    http: str = "127.0.0.1:8080"
    worker: str = field(default_factory=lambda: socket.gethostname()[:64])
    catalog: str | None = None
    data_dir: str = "enforcer-data"
    api_token: str | None = None
    topic_prefix: str = "quota"
    key_prefix: str = "quota"
    cache_mb: Annotated[int, Meta(ge=0)] = 640
    embedded_mqtt_port: Annotated[int, Meta(ge=0, le=65535)] = 1883
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    shadow: bool = False
    record: str | None = None
    durability: Durability = field(default_factory=Durability)
    radius: RadiusSettings | None = None
    diameter: DiameterSettings | None = None

    def __repr__(self) -> str:
        return f"Settings(worker={self.worker!r})"  # the rest may hold secrets


def load_settings(
    flags: Mapping[str, Any], file: Path | None = None, environment: Mapping[str, str] = os.environ
) -> Settings:
    if file is None and environment.get("ENFORCER_CONFIG"):
        file = Path(environment["ENFORCER_CONFIG"])
    settings = convert(read_toml(file), Settings, str(file), {}) if file else Settings()
    for each in msgspec.structs.fields(Settings):
        source, value = "--" + each.name.replace("_", "-"), flags.get(each.name)
        if value is None:
            source = f"ENFORCER_{each.name.upper()}"
            value = environment.get(source) or None
        if value is not None:
            try:
                setattr(settings, each.name, msgspec.convert(value, each.type, strict=False))
            except msgspec.ValidationError as error:
                raise EnforcerError(f"{source}: {error}") from None
    _check(settings)
    return settings


def _check(settings: Settings) -> None:
    for name in ("worker", "key_prefix"):
        if not _WORD.fullmatch(value := getattr(settings, name)):
            raise EnforcerError(
                f"{name}: expected up to 64 letters, digits and . _ -, got {value!r}"
            )
    if not _TOPIC_PREFIX.fullmatch(prefix := settings.topic_prefix):
        raise EnforcerError(f"topic_prefix: expected letters, digits and . _ - /, got {prefix!r}")
    host, _ = split_address(settings.http, "http")
    if not settings.api_token and not is_loopback(host):
        raise EnforcerError(f"http: {host} is not loopback, so set ENFORCER_API_TOKEN first")
