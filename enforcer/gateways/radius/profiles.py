"""Profiles: how a make of gateway names its subscribers and sessions, and is told a speed."""

import re
from collections.abc import Iterator
from pathlib import Path
from string import Formatter
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from enforcer.catalog.loading import bundled_config
from enforcer.catalog.speed import BLOCKED, FULL, Speed
from enforcer.errors import EnforcerError, MistakesError
from enforcer.files.tables import convert, read_toml, suggestion
from enforcer.gateways.radius.dialect import KEYS_BY_NAME
from enforcer.gateways.radius.packets import attribute
from enforcer.gateways.radius.settings import Repeats, SubscriberAttribute
from enforcer.gateways.sessions.model import upload_tier


class SpeedAttribute(Struct, kw_only=True):
    vendor: Annotated[int, Meta(ge=0, lt=2**24)] = 0
    type: Annotated[int, Meta(ge=1, le=255)]
    format: Literal["text", "integer"] = "text"
    value: Annotated[str, Meta(min_length=1)]


class ParentAttribute(Struct, kw_only=True):
    vendor: Annotated[int, Meta(ge=0, lt=2**24)] = 0
    type: Annotated[int, Meta(ge=1, le=255)]
    contains: str = ""


class Profile(Struct, kw_only=True):
    subscriber: SubscriberAttribute = "Calling-Station-Id"
    apn: str | None = None
    swap_directions: bool = False
    parent_session: ParentAttribute | None = None
    identify: list[str]
    coa_repeats: Repeats = field(default_factory=dict)
    message_authenticator: bool = False
    speed: list[SpeedAttribute]
    blocked: list[SpeedAttribute] = field(default_factory=list)

    def speed_attributes(self, speed: Speed, top_up_bps: int, top_down_bps: int) -> bytes:
        """Raises ValueError if a value does not fit its attribute."""
        values = _placeholders(speed, top_up_bps, top_down_bps)
        templates = self.blocked if speed.is_blocked and self.blocked else self.speed
        return b"".join(_filled(each, values) for each in templates)


def _placeholders(speed: Speed, top_up_bps: int, top_down_bps: int) -> dict[str, object]:
    # No rate is zero, because a gateway can acknowledge that and keep its limit. So full speed is
    # the top rate, and a block is 1 in any unit.
    up = min(speed.up_bps or top_up_bps, top_up_bps)
    down = min(speed.down_bps or top_down_bps, top_down_bps)
    rates = {
        "up_bps": up,
        "down_bps": down,
        "up_kbps": -(-up // 1000),
        "down_kbps": -(-down // 1000),
    }
    return {**rates, "tier": speed.tier(), "up_tier": upload_tier(speed)}


def _filled(template: SpeedAttribute, values: dict[str, object]) -> bytes:
    text = template.value.format_map(values)
    if template.format == "integer":
        if not re.fullmatch("[0-9]+", text) or int(text) >= 2**32:
            raise ValueError(f"{text!r} is not a whole number below 2³²")
        return attribute(template.type, int(text).to_bytes(4, "big"), template.vendor)
    if len(text.encode()) > (247 if template.vendor else 253):
        raise ValueError("the text is too long for an attribute")
    return attribute(template.type, text.encode(), template.vendor)


def load_profile(name: str) -> Profile:
    """Takes the name of a profile in config/radius, or the path of a .toml file."""
    path = Path(name)
    if path.suffix.lower() != ".toml":
        known = {each.stem: each for each in (bundled_config() / "radius").glob("[!.]*.toml")}
        if name.lower() not in known:
            names = ", ".join(sorted(known))
            raise EnforcerError(f"expected one of {names} or a .toml file's path, got {name!r}")
        path = known[name.lower()]
    profile = convert(read_toml(path), Profile, str(path), {})
    if mistakes := [*identify_mistakes(profile.identify), *_speed_mistakes(profile)]:
        raise MistakesError([f"{path}: {mistake}" for mistake in mistakes])
    return profile


def identify_mistakes(names: list[str]) -> Iterator[str]:
    if not names:
        yield "identify: a CoA needs at least one attribute that names its session"
    for name in names:
        if name not in KEYS_BY_NAME:
            yield f"identify: unknown attribute {name!r}{suggestion(name, KEYS_BY_NAME)}"


def _speed_mistakes(profile: Profile) -> Iterator[str]:
    if not 1 <= len(profile.speed) <= 8:
        yield "speed: expected 1 to 8 attributes"
    if len(profile.blocked) > 8:
        yield "blocked: expected at most 8 attributes"
    yield from _template_mistakes("speed", profile.speed, FULL)
    yield from _template_mistakes("blocked", profile.blocked, BLOCKED)


def _template_mistakes(key: str, templates: list[SpeedAttribute], speed: Speed) -> Iterator[str]:
    values = _placeholders(speed, 10**9, 10**9)
    for place, template in enumerate(templates, 1):
        try:
            for _, name, layout, _ in Formatter().parse(template.value):
                if name is not None and (name not in values or layout):
                    known = ", ".join(f"{{{each}}}" for each in values)
                    raise ValueError(f"expected only {known} in braces")
            _filled(template, values)
        except ValueError as error:
            yield f"{key}[{place}].value: {error}"
