"""The table's layout, and the nft commands that turn one state of it into another. No I/O.

The table is all that the gateway stores:

    counter down_48100000001_STARTED_ID   A session's bytes. Its name says whose they are, so moving
                                          an address cannot move a byte that is already counted.
    limit down_48100000001_512000         A SIM's speed. It cannot be changed, only replaced.
    map down_counters_ip6_64              Address to counter, and to limit. A SIM's addresses all
    map down_limits_ip6_64                lead to the same two.
    set decisions                         Each SIM's latest decision, in the element's comment.
    set ended                             When each ended session did, likewise.

Each length of prefix has its own maps, because nft takes minutes to delete thousands of intervals.
Only numbers, and addresses that we have spelt ourselves, go into a command.
"""

import ipaddress
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from enforcer.catalog.speed import BLOCKED
from enforcer.router.decisions import Decision
from enforcer.router.sessions import Session
from enforcer.router.subscribers import Owners, Prefix

FAMILY, NAME = "inet", "quota_enforcer"
TABLE = f"{FAMILY} {NAME}"
_PRIORITY = 200  # after the firewall, so that what that drops is not charged
_BURST_BYTES = 3000  # beyond a second's worth, which the kernel always allows
_FASTEST_BPS = 10**10  # the kernel's arithmetic overflows not far above
_ITEMS_IN_STEP = 200
_DIRECTIONS = {"up": "saddr", "down": "daddr"}
_NOTES = ("decisions", "ended")
_COUNTER = re.compile(r"(?:up|down)_([0-9]+)_([0-9]+)_([0-9a-f]+)")
_LIMIT = re.compile(r"(?:up|down)_[0-9]+_[0-9]+")
_MAP = re.compile(r"(?:up|down)_(?:limits|counters)_(ip6?)_([0-9]+)")
_NOTE = re.compile(r"decisions [0-9]+( [0-9]+){4}|ended [0-9a-f]+ [0-9]+")

_Shape = tuple[str, int]  # a prefix's family and length


@dataclass(slots=True)
class Contents:
    shapes: set[_Shape] = field(default_factory=set)
    rules: list[str] = field(default_factory=list)  # each by its comment
    counters: dict[str, int] = field(default_factory=dict)  # bytes, when it was added or listed
    limits: set[str] = field(default_factory=set)
    elements: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))


def counter_names(session: Session) -> tuple[str, str]:
    name = f"{session.subscriber}_{session.started_ms}_{session.id}"
    return f"up_{name}", f"down_{name}"


def contents_for(
    owners: Owners, sessions: Iterable[Session], decisions: Mapping[str, Decision], now_ms: int
) -> Contents:
    """Every owner must have an open session."""
    contents = Contents()
    counters, limits = {}, {}
    for session in sessions:
        up, down = names = counter_names(session)
        contents.counters[up], contents.counters[down] = session.up_bytes, session.down_bytes
        if session.ended_ms:
            contents.elements["ended"][session.id] = str(session.ended_ms)
        else:
            counters[session.subscriber] = names
    for sim, decision in decisions.items():
        version, up_bps, down_bps, until_ms = decision
        contents.elements["decisions"][sim] = f"{version} {up_bps} {down_bps} {until_ms}"
        if decision.limits_at(now_ms):
            up = f"up_{sim}_{up_bps}" if up_bps else ""
            down = f"down_{sim}_{down_bps}" if down_bps else ""
            limits[sim] = up, down
            contents.limits.update(filter(None, (up, down)))
    by_shape: dict[_Shape, dict[str, str]] = defaultdict(dict)
    for (family, length, address), sim in owners.items():
        by_shape[family, length][address] = sim
    for (family, length), sims in by_shape.items():
        for kind, objects in (("limits", limits), ("counters", counters)):
            for side, direction in enumerate(_DIRECTIONS):
                contents.elements[f"{direction}_{kind}_{family}_{length}"] = {
                    address: objects[sim][side]
                    for address, sim in sims.items()
                    if sim in objects and objects[sim][side]
                }
    contents.shapes = set(by_shape)
    contents.rules = list(_rules(contents.shapes))
    return contents


def contents_in(listing: Iterable[dict[str, Any]]) -> Contents:
    """From `nft --json list table`. What we would not have put there is passed over."""
    contents = Contents()
    for kind, item in (pair for each in listing for pair in each.items()):
        name = item.get("name", "")
        if kind == "counter" and _COUNTER.fullmatch(name):
            contents.counters[name] = item["bytes"]
        elif kind == "limit" and _LIMIT.fullmatch(name):
            contents.limits.add(name)
        elif kind == "rule" and item["chain"] == "forward":
            contents.rules.append(item.get("comment", ""))
        elif kind == "map" and (match := _MAP.fullmatch(name)):
            contents.shapes.add((match[1], int(match[2])))
            pairs = item.get("elem", ())
            contents.elements[name] = {key: to for key, to in pairs if isinstance(key, str)}
        elif kind == "set" and name in _NOTES:
            for note in (each["elem"] for each in item.get("elem", ()) if isinstance(each, dict)):
                if _NOTE.fullmatch(f"{name} {note['val']} {note.get('comment')}"):
                    contents.elements[name][note["val"]] = note["comment"]
    return contents


def sessions_in(contents: Contents) -> list[Session]:
    found = {match.groups() for name in contents.counters if (match := _COUNTER.fullmatch(name))}
    ended = contents.elements["ended"]
    sessions = [Session(key, sim, int(start), int(ended.get(key, 0))) for sim, start, key in found]
    for session in sessions:
        up, down = (contents.counters.get(name, 0) for name in counter_names(session))
        session.up_bytes, session.down_bytes = up, down
    return sessions


def decisions_in(contents: Contents) -> dict[str, Decision]:
    notes = contents.elements["decisions"]
    return {sim: Decision(*map(int, note.split())) for sim, note in notes.items()}


def owners_in(contents: Contents) -> Owners:
    return {
        Prefix(family, length, address): match[1]
        for family, length in contents.shapes
        for address, counter in contents.elements[f"down_counters_{family}_{length}"].items()
        if (match := _COUNTER.fullmatch(counter))
    }


def frame(shapes: Collection[_Shape]) -> str:
    """Adds the sets, the maps and the chain if they are missing, and writes the rules anew."""
    lines = [f"add set {TABLE} {name} {{ type ifname; }}" for name in _NOTES]  # nft's only text
    for family, length in shapes:
        key = "ipv4_addr" if family == "ip" else "ipv6_addr"
        for kind in ("limit", "counter"):
            for direction in _DIRECTIONS:
                name = f"{direction}_{kind}s_{family}_{length}"
                lines.append(f"add map {TABLE} {name} {{ type {key} : {kind}; }}")
    lines.append(f"add chain {TABLE} forward {{ type filter hook forward priority {_PRIORITY}; }}")
    lines.append(f"flush chain {TABLE} forward")
    for name, rule in _rules(shapes).items():
        lines.append(f'add rule {TABLE} forward {rule} comment "{name}"')
    return "\n".join(lines)


def _rules(shapes: Collection[_Shape]) -> dict[str, str]:
    """Every limit comes before every counter, so a dropped packet costs nobody anything."""
    rules = {}
    for kind, verdict in (("limit", " drop"), ("counter", "")):
        for family, length in sorted(shapes):
            mask = ipaddress.ip_network(f"{'0.0.0.0' if family == 'ip' else '::'}/{length}").netmask
            for direction, side in _DIRECTIONS.items():
                name = f"{direction}_{kind}s_{family}_{length}"
                rules[name] = f"{kind} name {family} {side} & {mask} map @{name}{verdict}"
    rules["end"] = "accept"  # a saved ruleset that is loaded over ours would add each rule again
    return rules


def steps_between(old: Contents, new: Contents) -> Iterator[str]:
    """After any of them the table is fit to be left: no address has two owners, none that keeps
    a limit or counter is ever without it, and an ended session never looks open.
    """
    maps = sorted({*old.elements, *new.elements}.difference(_NOTES))
    if old.rules != list(_rules(old.shapes | new.shapes)):
        yield frame(old.shapes | new.shapes)
    for name in _NOTES:
        yield from _put(name, old.elements[name], new.elements[name], '"{}"', 'comment "{}"')
    yield from _steps(
        f"add counter {TABLE} {name} {{ packets 0 bytes {new.counters[name]} }}"
        for name in new.counters.keys() - old.counters.keys()
    )
    yield from _steps(
        f"add limit {TABLE} {name} {{ {_rate(name)}; }}" for name in new.limits - old.limits
    )
    for name in maps:
        yield from _take_out(name, old.elements[name], new.elements[name], "{}")
    for name in maps:
        yield from _put(name, old.elements[name], new.elements[name], "{}", ': "{}"')
    yield from _steps(f"delete limit {TABLE} {name}" for name in old.limits - new.limits)
    yield from _steps(
        f"delete counter {TABLE} {name}" for name in old.counters.keys() - new.counters.keys()
    )
    for name in _NOTES:
        yield from _take_out(name, old.elements[name], new.elements[name], '"{}"')
    if not old.shapes <= new.shapes:
        yield "\n".join([frame(new.shapes), *_deletions_of_maps(maps, old.shapes - new.shapes)])


def _deletions_of_maps(maps: Iterable[str], shapes: Collection[_Shape]) -> Iterator[str]:
    endings = tuple(f"_{family}_{length}" for family, length in shapes)
    return (f"delete map {TABLE} {name}" for name in maps if name.endswith(endings))


def _rate(limit_name: str) -> str:
    bps = min(int(limit_name.rpartition("_")[2]), _FASTEST_BPS)
    burst_bytes = 1 if bps == BLOCKED.down_bps else _BURST_BYTES  # no packet fits in two bytes
    return f"rate over {max(1, bps // 8)} bytes/second burst {burst_bytes} bytes"


def _put(
    name: str, old: Mapping[str, str], new: Mapping[str, str], key_form: str, value_form: str
) -> Iterator[str]:
    """Adding an element that exists does not change it, so it is deleted in the same step."""
    changed = [] if old == new else [key for key, value in new.items() if old.get(key) != value]
    for keys in _pages(changed):
        stale = [key_form.format(key) for key in keys if key in old]
        fresh = [f"{key_form.format(key)} {value_form.format(new[key])}" for key in keys]
        yield _elements("delete", name, stale) + _elements("add", name, fresh)


def _take_out(
    name: str, old: Mapping[str, str], new: Mapping[str, str], key_form: str
) -> Iterator[str]:
    for keys in _pages(old.keys() - new.keys()):
        yield _elements("delete", name, [key_form.format(key) for key in keys])


def _elements(verb: str, name: str, elements: list[str]) -> str:
    return f"{verb} element {TABLE} {name} {{ {', '.join(elements)} }}\n" if elements else ""


def _steps(commands: Iterable[str]) -> Iterator[str]:
    return map("\n".join, _pages(commands))


def _pages(items: Iterable[str]) -> Iterator[list[str]]:
    every = list(items)
    return (every[at : at + _ITEMS_IN_STEP] for at in range(0, len(every), _ITEMS_IN_STEP))
