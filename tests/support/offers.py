"""Catalogues with offers that a test has written."""

import json
import shutil
from datetime import UTC, datetime

from enforcer.catalog.loading import bundled_config, load_catalog
from support.engine import MAIN, World, local

USUAL = {"name": "test", "title": "Test", "unit": "1 B", "floor": "64 kb/s", "plans": {"p": {}}}
AT_ONCE = {"turns_on": "at-once", "turns_off": "at-once"}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(_pairs(value)) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _pairs(table):
    return [f"{key} = {toml(value)}" for key, value in table.items() if value is not None]


def write_catalog(folder, *offers):
    """The shipped operator, zones and texts, with only these offers. A None leaves its key out."""
    shutil.copytree(bundled_config(), folder, dirs_exist_ok=True, ignore=lambda *_: ["offers"])
    (folder / "offers").mkdir(exist_ok=True)
    for offer in (USUAL | each for each in offers):
        path = folder / "offers" / f"{offer['name']}.toml"
        path.write_text("\n".join(_pairs(offer)), encoding="utf-8")
    return folder


def bucket(name, size="1 GB", **keys):
    return {"name": name, "size": size, **keys}


def pack(name, size="1 GB", **keys):
    return bucket(name, size, pack=True, **keys)


def limit(name, size="1 GB", speed="1 Mb/s", **keys):
    return {"name": name, "size": size, "speed": speed, **keys}


class Trial(World):
    """An account on the plan "p" of one offer. It opens at 09:00 on Monday, 2 June 2025."""

    def __init__(self, folder, buckets, start="2025-06-02 09:00", opening=None, **offer):
        super().__init__(load_catalog(write_catalog(folder, {"buckets": buckets, **offer})), start)
        self.opening_output = self.open("p", **opening or {})

    def gauge(self, name, period="period", subscriber=MAIN):
        view = self.status(subscriber)[period]
        return next(each for each in view["buckets"] + view["caps"] if each["name"] == name)

    def set_limit(self, name, size, subscriber=MAIN, **fields):
        return self.do("set_limit", subscriber=subscriber, limit=name, size=size, **fields)


def utc(text):
    """As the output writes this time in Warsaw."""
    return datetime.fromisoformat(local(text)).astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def decided(output, *fields, subscriber=MAIN):
    """These fields of one SIM's decisions."""
    decisions = [it for it in output if it["type"] == "decision" and it["subscriber"] == subscriber]
    return [tuple(each.get(name) for name in fields) for each in decisions]
