"""Small things that several tests of operations need."""

import json
import shutil

import redis

from enforcer.catalog.loading import bundled_config
from loadtest.servers import wait_for
from support.stack import GB, opening, report


def numbers(count, first=0):
    return [str(48_200_000_000 + first + each) for each in range(count)]


def open_and_use(api, gateway, subscribers, used=51 * GB):
    """One account each, on a plan of 50 GB."""
    before = api.metric("enforcer_reports_total")
    api.command([opening(f"a{number}", subscribers=[number]) for number in subscribers])
    gateway.send([report(used, number) for number in subscribers])
    api.wait_for_reports(before + len(subscribers))


def wait_for_metric(api, value, name, /, **labels):
    wait_for(lambda: api.metric(name, **labels) == value, f"{name}{labels} to be {value}")


def wait_for_empty_outbox(redis_server):
    """In Redis itself: the gauge may be a second old."""
    with redis.Redis.from_url(redis_server.url) as store:
        wait_for(lambda: not store.keys("*:outbox:*"), "the outbox to empty")


def wait_for_log(process, text):
    wait_for(lambda: text in process.log, f"{text!r} in the log")


def tiers(gateway):
    """Each number's latest tier."""
    heard = [json.loads(message.payload) for message in list(gateway.messages)]
    decisions = [each for each in heard if each["type"] == "decision"]
    decisions.sort(key=lambda each: each["version"])
    return {each["subscriber"]: each["tier"] for each in decisions}


class CatalogCopy:
    def __init__(self, folder):
        self.folder = shutil.copytree(bundled_config(), folder)
        self.flags = ["--catalog", str(folder)]
        self._offer = folder / "offers/internet.toml"

    def edit(self, old, new):
        text = self._offer.read_text()
        assert text.count(old) == 1
        self._offer.write_text(text.replace(old, new))
