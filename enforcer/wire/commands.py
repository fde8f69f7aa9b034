"""Commands from JSON."""

from datetime import UTC, date, datetime, timedelta
from typing import Any, get_args

import msgspec

from enforcer import limits
from enforcer.catalog.model import Catalog
from enforcer.catalog.speed import FULL, speed_from
from enforcer.catalog.values import parse_speed_rule
from enforcer.rating.commands import (
    AddAlias,
    Command,
    CorrectAccount,
    OpenAccount,
    UpdateAccount,
    aliases_in,
)
from enforcer.rating.refusal import Refusal
from enforcer.wire.values import invalid, read_counter, read_subscriber, read_text, read_time_ms

_TYPES = {kind.__struct_config__.tag: kind for kind in get_args(Command)}
_OPTIONAL_FIELDS = {
    tag: {field.name for field in msgspec.structs.fields(kind) if not field.required}
    for tag, kind in _TYPES.items()
}
_TEXT_FIELDS = {"account", "id", "note", "plan", "option", "pack", "limit", "bucket", "user_name"}
_EARLIEST_ACTIVATION = date(1970, 1, 1)


def read_command(item: object, catalog: Catalog) -> Command:
    """Raises an `invalid` Refusal. A `time` is not part of a command, and is passed over."""
    if not isinstance(item, dict):
        raise Refusal("invalid", "a command is a JSON object")
    kind = item.get("type")
    if not isinstance(kind, str) or kind not in _TYPES:
        raise invalid("type", f"one of {', '.join(_TYPES)}", kind)
    try:
        command: Command = msgspec.convert(_respelt(item, catalog), _TYPES[kind])
        msgspec.json.encode(command)  # finds text that is not Unicode
    except msgspec.ValidationError as error:
        raise Refusal("invalid", str(error).replace("$.", "")[:300]) from None
    except UnicodeError:
        raise Refusal("invalid", "the command holds text that is not valid Unicode") from None
    _require_sense(command)
    return command


def _require_sense(command: Command) -> None:
    if isinstance(command, OpenAccount | CorrectAccount | UpdateAccount):
        activated = command.activated
        if activated and activated < _EARLIEST_ACTIVATION:
            raise invalid("activated", "a date from 1970 on", str(activated))
    match command:
        case OpenAccount() | UpdateAccount() if _has_repeats(command.subscribers):
            raise Refusal("invalid", "subscribers: a number is listed twice")
        case OpenAccount() | UpdateAccount() if command.sims:
            _check_sims(command)
        case CorrectAccount(activated=None, cycle_day=None, contract_months=None):
            raise Refusal("invalid", "give activated, cycle_day, contract_months or several")
        case AddAlias() if not aliases_in(command):
            raise Refusal("invalid", "give imsi, user_name or both")


def _check_sims(command: OpenAccount | UpdateAccount) -> None:
    numbers = [sim.subscriber for sim in command.sims]
    strangers = set(numbers).difference(command.subscribers)
    if strangers and isinstance(command, OpenAccount):
        raise Refusal("invalid", f"sims: {min(strangers)} is not in `subscribers`")
    names = numbers + [name for sim in command.sims for name in aliases_in(sim)]
    if _has_repeats(names):
        raise Refusal("invalid", "sims: a number, IMSI or user name is listed twice")


def _has_repeats(names: list[str]) -> bool:
    return len(set(names)) < len(names)


def _respelt(item: dict[str, Any], catalog: Catalog) -> dict[str, Any]:
    fields = _plain(item, _OPTIONAL_FIELDS[item["type"]])
    fields.pop("time", None)
    for name in ("subscriber", "to"):
        if name in fields:
            fields[name] = read_subscriber(fields[name], catalog, name)
    for name in ("cycle_day", "contract_months", "discount", "bytes"):
        if isinstance(fields.get(name), float | str):
            fields[name] = _whole_or_as_given(fields[name], name)
    if fields.get("imsi") is not None:
        fields["imsi"] = read_text(fields["imsi"], "imsi", limits.NAME_CHARACTERS).strip()
    for name in ("options", "used", "packs"):
        if isinstance(table := fields.get(name), dict):
            fields[name] = {key: value for key, value in table.items() if value is not None}
    numbers, used = fields.get("subscribers"), fields.get("used")
    if isinstance(numbers, list) and len(numbers) <= limits.SIMS_IN_ACCOUNT:
        fields["subscribers"] = [read_subscriber(each, catalog, "subscribers") for each in numbers]
    if isinstance(used, dict):
        fields["used"] = {name: read_counter(size, "used") for name, size in used.items()}
    if isinstance(lots := fields.get("lots"), list) and len(lots) <= limits.LOTS_IN_OPENING:
        fields["lots"] = [_respelt_lot(lot) if isinstance(lot, dict) else lot for lot in lots]
    if isinstance(sims := fields.get("sims"), list) and len(sims) <= limits.SIMS_IN_ACCOUNT:
        fields["sims"] = [_respelt_sim(it, catalog) if isinstance(it, dict) else it for it in sims]
    if fields["type"] == "set_limit" and "size" in fields:
        size = fields["size"]
        if size not in ("off", "default") and not (type(size) is int and size >= 0):
            raise invalid("size", 'a whole number, "off" or "default"', size)
    if fields["type"] == "set_override":
        _require_speed(fields.get("speed"))
        if "until" in fields:
            fields["until"] = _read_moment(fields["until"], "until")
    return fields


def _respelt_sim(sim: dict[str, Any], catalog: Catalog) -> dict[str, Any]:
    fields = _plain(sim, {"suspended"})
    fields["subscriber"] = read_subscriber(sim.get("subscriber"), catalog, "sims")
    if sim.get("imsi") is not None:
        fields["imsi"] = read_text(sim["imsi"], "imsi", limits.NAME_CHARACTERS).strip()
    return fields


def _plain(item: dict[str, Any], optional: set[str]) -> dict[str, Any]:
    """Without the optional fields that are null, and with a number's digits where text is due."""
    return {
        name: str(value) if type(value) is int and name in _TEXT_FIELDS else value
        for name, value in item.items()
        if value is not None or name not in optional
    }


def _require_speed(value: object) -> None:
    try:
        speed = FULL if value is None else speed_from(parse_speed_rule(value))
    except ValueError as error:
        cause = str(error)[:300].encode(errors="replace").decode()
        raise Refusal("invalid", f"speed: {cause}") from None
    if max(speed.down_bps, speed.up_bps) > limits.COUNTER:
        raise invalid("speed", f"at most {limits.COUNTER} b/s", value)


def _read_moment(value: object, field: str) -> datetime:
    return datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=read_time_ms(value, field))


def _respelt_lot(lot: dict[str, Any]) -> dict[str, Any]:
    fields = _plain(lot, {"ends"})
    if "size" in lot:
        fields["size"] = read_counter(lot["size"], "lots.size")
    if lot.get("ends") is not None:
        fields["ends"] = _read_moment(lot["ends"], "lots.ends")
    return fields


def _whole_or_as_given(value: object, field: str) -> object:
    """A bad value is left for the command's schema, whose message fits the field."""
    try:
        if isinstance(value, str) and value.startswith(("-", "+")):
            return read_counter(value[1:], field) * (-1 if value[0] == "-" else 1)
        if isinstance(value, float) and value < 0:
            return -read_counter(-value, field)
        return read_counter(value, field)
    except Refusal:
        return value
