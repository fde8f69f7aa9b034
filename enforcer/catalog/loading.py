"""Reads a catalogue folder. Either all of it is right, or every mistake is reported."""

import hashlib
import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from enforcer.catalog import checks, schema, text_checks, traps, units, values
from enforcer.catalog.model import Catalog
from enforcer.catalog.network import apn_named
from enforcer.errors import EnforcerError, MistakesError
from enforcer.files.tables import Parsers, convert, read_toml

T = TypeVar("T")

_NAME = re.compile(schema.NAME_PATTERN)


def bundled_config() -> Path:
    """The `config` folder: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    return package / "config" if (package / "config").is_dir() else package.parent / "config"


def load_catalog(folder: Path | None = None) -> Catalog:
    """Raises EnforcerError, whose message names the file, key and cause of each mistake."""
    folder = folder or bundled_config()
    if not folder.is_dir():
        raise EnforcerError(f"{folder}: no such catalogue folder")
    reader = _Reader()
    operator = reader.read(folder / "operator.toml", schema.Operator, checks.check_operator)
    zones = reader.read(folder / "zones.toml", schema.Zones, checks.check_zones)
    if operator is None or zones is None:
        raise MistakesError(reader.mistakes)
    measures: dict[str, Any] = {"kilobyte": operator.kilobyte, "currency": operator.currency}
    reader.parsers = {
        **reader.parsers,
        schema.Size: partial(units.parse_size, kilobyte=operator.kilobyte),
        schema.Money: partial(units.parse_money, currency=operator.currency),
        values.Quantity: partial(values.parse_quantity, **measures),
        values.Price: partial(values.parse_price, **measures),
        values.Mark: partial(values.parse_mark, kilobyte=operator.kilobyte),
    }
    check_notices = partial(text_checks.check_notices, operator=operator)
    notices = reader.read(folder / "notices.toml", schema.Notices, check_notices)
    offers_by_path = reader.read_offers(folder / "offers", zones)
    offers = list(offers_by_path.values())
    if notices is not None:
        missing = text_checks.missing_texts(notices, offers)
        reader.mistakes += [f"{folder / 'notices.toml'}: {mistake}" for mistake in missing]
    if reader.mistakes or notices is None:
        raise MistakesError(reader.mistakes)
    # Hashing the values and not the files keeps the version through comments and line ends.
    content = msgspec.json.encode([operator, zones, notices, offers], order="deterministic")
    catalog = Catalog(operator, zones, notices, offers, hashlib.sha256(content).hexdigest()[:12])
    for path, offer in offers_by_path.items():
        catalog.warnings += [f"{path}: {trap}" for trap in traps.traps_in(offer, zones, notices)]
    return catalog


def _parse_name(value: object) -> str:
    if not isinstance(value, str) or not _NAME.fullmatch(value):
        raise ValueError(f"a name is up to 64 letters, digits and . _ + -, got {value!r}")
    return value


class _Reader:
    def __init__(self) -> None:
        self.mistakes: list[str] = []
        self.parsers: Parsers = {
            schema.Name: _parse_name,
            schema.Days: values.parse_period_days,
            values.SpeedRule: values.parse_speed_rule,
            values.Hours: values.parse_hours,
            values.Lifetime: values.parse_lifetime,
            schema.Apn: lambda value: apn_named(msgspec.convert(value, str)),
        }

    def read(self, path: Path, kind: type[T], check: Callable[[T], Iterable[str]]) -> T | None:
        try:
            value = convert(read_toml(path), kind, str(path), self.parsers)
        except EnforcerError as error:
            self.mistakes += str(error).splitlines()
            return None
        self.mistakes += [f"{path}: {mistake}" for mistake in check(value)]
        return value

    def read_offers(self, folder: Path, zones: schema.Zones) -> dict[Path, schema.Offer]:
        # Names that start with a dot are editors' and archivers' side files.
        paths = sorted(folder.glob("[!.]*.[tT][oO][mM][lL]"))
        if not paths:
            self.mistakes.append(f"{folder}: holds no .toml file; a catalogue needs an offer")
        offers = {}
        first_seen: dict[tuple[str, str], Path] = {}
        for path in paths:
            offer = self.read(path, schema.Offer, partial(checks.check_offer, zones=zones))
            if offer is None:
                continue
            offers[path] = offer
            for key, name in [("name", offer.name), *(("plans", plan) for plan in offer.plans)]:
                other = first_seen.setdefault((key, name), path)
                if other != path:
                    self.mistakes.append(f"{path}: {key}: {name!r} is also in {other.name}")
        return offers
