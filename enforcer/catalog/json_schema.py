"""The JSON Schema of an offer file, made from `schema.py`, for editors.

It takes whatever the loader takes, in any currency. What lies between keys is left to `check`.
msgspec's own generator sees a size as the number that it is read into, not as the text written.
"""

import json
from datetime import date
from functools import reduce
from operator import or_
from types import NoneType, UnionType
from typing import Any, Final, Literal, Union, get_args, get_origin

import msgspec

from enforcer.catalog import schema, values
from enforcer.catalog.key_descriptions import DESCRIPTIONS
from enforcer.catalog.parts import TOTALS
from enforcer.catalog.units import NUMBER, SIZE_UNITS, SPEED_UNITS

Json = dict[str, Any]


def _text(pattern: str, *examples: str) -> Json:
    return {"type": "string", "pattern": f"^(?:{pattern})$", "examples": list(examples)}


def _amount(units: str) -> str:
    return rf"\s*{NUMBER}\s*(?:{units})\s*"


def _table(properties: Json, required: list[str]) -> Json:
    table = {"type": "object", "properties": properties, "additionalProperties": False}
    return table | ({"required": required} if required else {})


def _speed(words: str, *examples: str) -> Json:
    """One type for text and pair, since editors word the failure of an `anyOf` badly."""
    speed = _amount("|".join(SPEED_UNITS))
    zero = {"not": {"type": "string", "pattern": r"^\s*0+(?:\.0+)?[^.0-9]"}}
    one_way = _text(f"{speed}|full", "1 Mb/s") | zero
    ways = {"down": "The download's speed.", "up": "The upload's, which is no faster."}
    pair = _table({way: {"description": text, **one_way} for way, text in ways.items()}, [*ways])
    return _text(f"{speed}|{words}", *examples) | zero | pair | {"type": ["string", "object"]}


_SIZE: Final = _amount("|".join(SIZE_UNITS))
_CURRENCY: Final = r"[^\s0-9.,]\S*"
_MONEY: Final = rf"\s*[0-9]{{1,20}}(?:\.[0-9]{{1,2}}0*)?\s*(?:{_CURRENCY})?\s*"
_COUNT: Final = r"\s*0*[1-9][0-9]*\s*"
_SHARE: Final = r"\s*0*(?:100|[1-9][0-9]?)\s*%\s*"
_TO_366: Final = "[1-9][0-9]?|[12][0-9]{2}|3[0-5][0-9]|36[0-6]"
# Any word may be a currency, but these are misspelt sizes and speeds.
_NO_CURRENCY: Final = r"[0-9]\s*(?:b|[kmgt]i?[bB]|[KMGT](?:b|i[bB])|\S*/s)\s*$"

_SPELLINGS: Final[dict[object, Json]] = {
    schema.Name: {"type": "string", "pattern": f"^{schema.NAME_PATTERN}$"},
    schema.Apn: {"type": "string"},
    schema.Size: _text(_SIZE, "20 GB", "100 KB"),
    schema.Money: _text(_MONEY),
    schema.Days: _text(rf"\s*0*(?:{_TO_366})\s*days?\s*", "30 days"),
    values.Price: _text(_MONEY),
    values.Quantity: _text(f"{_SIZE}|{_amount(_CURRENCY)}", "20 GB")
    | {"not": {"pattern": _NO_CURRENCY}},
    values.SpeedRule: _speed("full|blocked", "512 kb/s", "full", "blocked"),
    values.Hours: _text(values.HOURS_PATTERN, "23:00-07:00"),
    values.Lifetime: _text(
        rf"{_COUNT}(?:{'|'.join(values.LONGEST_LIVES)})s?\s*|forever",
        *("1 day", "24 hours", "2 periods", "forever"),
    ),
    values.Mark: _text(rf"{_SHARE}|{_SIZE}|{_COUNT}hours?\s*", "80%", "500 MB", "48 hours"),
    date: _text("[0-9]{4}-[0-9]{2}-[0-9]{2}", "2025-01-31"),
}

_NEVER_BLOCKED: Final = _speed("full", "5 Mb/s", "full")
_NARROWER: Final[dict[tuple[type, str], Json]] = {
    (schema.Offer, "plans"): {"minProperties": 1},
    (schema.BucketRule, "name"): {"not": {"enum": list(TOTALS)}},
    (schema.BucketRule, "speed"): _NEVER_BLOCKED,
    (schema.Roaming, "speed_past_cap"): _NEVER_BLOCKED,
    (schema.LimitRule, "name"): {"not": {"enum": ["roaming"]}},
    (schema.LimitRule, "lasts"): _text(r"\s*0*1\s*(?:day|week|period)s?\s*", "1 day", "1 week"),
}
_NEVER_EMPTY: Final = ("rats", "weekdays", "zones", "services", "rollover_of", "counts")
_NEEDS: Final[dict[type, Json]] = {
    schema.BucketRule: {
        "auto": ["pack"],
        "rollover_of": ["lasts"],
        "lost_on": ["rollover_of"],
        "free_before": ["service"],
    }
}


def offer_schema_text() -> str:
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "An offer"}
    return json.dumps(head | _schema_of(schema.Offer), indent=2) + "\n"


def _schema_of(kind: Any) -> Json:
    origin, arguments = get_origin(kind), get_args(kind)
    if kind in _SPELLINGS:
        return _SPELLINGS[kind]
    if origin in (Union, UnionType) and arguments[-1] is NoneType:
        return _schema_of(reduce(or_, arguments[:-1]))
    if origin is Literal:
        return {"enum": list(arguments)}
    if origin is list:
        return {"type": "array", "items": _schema_of(arguments[0])}
    if origin is dict:
        names, items = map(_schema_of, arguments)
        return {"type": "object", "propertyNames": names, "additionalProperties": items}
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        return _schema_of_table(kind)
    return msgspec.json.schema(kind)


def _schema_of_table(kind: type[msgspec.Struct]) -> Json:
    fields, properties = msgspec.structs.fields(kind), {}
    for field in fields:
        key = {"description": DESCRIPTIONS[kind][field.name], **_schema_of(field.type)}
        if field.name in _NEVER_EMPTY:
            key["minItems"] = 1
        if isinstance(field.default, int | str) and field.type != values.SpeedRule:
            key["default"] = field.default
        properties[field.name] = key | _NARROWER.get((kind, field.name), {})
    table = _table(properties, [field.name for field in fields if field.required])
    return table | ({"dependencies": _NEEDS[kind]} if kind in _NEEDS else {})
