"""A SIM's history as care staff read it, a line for each entry."""

import json
from collections.abc import Iterator
from typing import Any

from enforcer.catalog.speed import speed_as_sent
from enforcer.tools.statement import Statement
from enforcer.wire.plan_views import PlanView

Json = dict[str, Any]


def history_lines(
    entries: list[Json], statement: Statement, plans: list[PlanView]
) -> Iterator[str]:
    money = {limit.name for plan in plans for limit in plan.limits if limit.money}
    for entry in entries:
        match entry["type"]:
            case "command":
                said = _command(entry, statement, money)
            case "decision":
                said = f"{_speed(entry)} ({entry['reason']}), after {entry['cause']}"
            case _:
                said = f"{entry.get('kind', '')}: {entry.get('text', '')}"
        yield f"{statement.time(entry['time'])}  {entry['type']:<8}  {said}"
    if not entries:
        yield "Nothing has happened to this SIM lately."


def _speed(decision: Json) -> str:
    return speed_as_sent(decision["bps"], decision.get("up_bps"), decision["tier"]).text()


def _command(entry: Json, statement: Statement, money: set[str]) -> str:
    fields = {name: value for name, value in entry["command"].items() if name != "account"}
    is_money = fields.get("limit", fields.get("bucket")) in money
    for name in ("bytes", "size", "discount"):
        if isinstance(amount := fields.get(name), int):
            text = statement.money if is_money or name == "discount" else statement.size
            fields[name] = "-" * (amount < 0) + text(abs(amount))
    if fields.get("speed", "") is None:
        fields["speed"] = "by its quota again"
    if fields.get("until"):
        fields["until"] = statement.time(fields["until"])
    said = str(fields.pop("type"))
    said += f" by {entry['actor']}" if "actor" in entry else ""
    details = [f"{name} {_plain(fields[name])}" for name in sorted(fields, key="id".__eq__)]
    if "note" in entry:
        details.append(f"note {json.dumps(entry['note'], ensure_ascii=False)}")
    return f"{said}: {', '.join(details)}" if details else said


def _plain(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)
