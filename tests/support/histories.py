"""Seeded runs of reports and commands over every shipped offer."""

import random
from collections import Counter
from datetime import UTC, datetime

from enforcer.replay import Replay
from support.engine import GB, GERMANY, KB, POLAND, UNIT, USA, shipped_catalog

NUMBERS = [f"4810000000{n}" for n in range(7)]
START = 1_742_000_000  # two weeks before summer time


def events(seed, count=300):
    """Yields (engine, line). The caller feeds the line, and the next is chosen to suit."""
    dice, engine, now, counters = random.Random(seed), Replay(shipped_catalog()), START, Counter()
    for _ in range(count):
        now += dice.choices([0, 1, 90, 4000, 86_400, 15 * 86_400], [2, 2, 6, 4, 3, 1])[0]
        members = [sim.number for account in engine.accounts.values() for sim in account.sims]
        if members and dice.random() < 0.6:
            yield engine, a_report(dice, dice.choice(members), now, counters)
        else:
            yield engine, {"time": now, **a_command(dice, engine, now)}


def a_report(dice, number, now, counters):
    session, service = dice.choice("abc"), dice.choice([None] * 6 + ["ipla", "mms", "plus-sites"])
    line = {"subscriber": number, "session": session, "service": service}
    restarted = dice.random() < 0.08
    for direction in ("up", "down"):
        key = number, session, service, direction
        gain = dice.randrange(dice.choice([1, 3 * KB, 3 * UNIT, 2 * GB, 60 * GB]))
        line[direction] = counters[key] = gain + (0 if restarted else counters[key])
    return line | {
        "time": now - dice.choice([0] * 8 + [100, 20 * 86_400, 70 * 86_400]),
        "rat": dice.choice([None, None, "lte", "lte", "3g", "5g"]),
        "plmn": dice.choice([None, None, POLAND, POLAND, POLAND, GERMANY, GERMANY, USA]),
        "apn": dice.choice([None] * 6 + ["internet", "plus", "ims"]),
        "final": dice.random() < 0.1,
        "restart": dice.choice([None, None, restarted]),
        "started": dice.choice([None] * 5 + [START, now]),
    }


def a_care_command(dice, engine, account, now):
    offer, name = account.period.terms.plan.offer, {"account": account.id}
    packs = [each.name for each in offer.buckets if each.pack] or ["none"]
    figures = [each.name for each in (*offer.buckets, *offer.limits)]
    figures += ["base", "base", "goodwill", "roaming", "surcharged", "throttled"]
    number = dice.choice([sim.number for sim in account.sims] or NUMBERS)
    adjustment = {
        "bucket": dice.choice(figures),
        "bytes": dice.choice([-GB, -UNIT, -1, 900, GB, 40 * GB]),
        "period": dice.choice([None, None, "previous"]),
        "subscriber": number,
    }
    override = {
        "subscriber": number,
        "speed": dice.choice([None, None, "full", "blocked", "32 kb/s", "64 kb/s", "1 Mb/s"]),
        "until": dice.choice([None, now, now + 100, now + 3600 - now % 3600, now + 900_000]),
    }
    dates = {
        "activated": dice.choice([None, a_date(now - dice.choice([0, 9, 110, 1080]) * 86_400)]),
        "cycle_day": dice.choice([None, None, 1, 15, 31]),
        "contract_months": dice.choice([24, 24, 36]),
    }
    kind, fields = dice.choice(
        [
            ("grant_data", name | {"bytes": dice.choice([1, GB, 30 * GB])}),
            ("cancel_pack", name | {"pack": dice.choice(packs[:2])}),
            ("correct_account", name | dates),
            ("change_plan", name | {"plan": dice.choice([*engine.catalog.plans]), "force": True}),
            *[("adjust_usage", name | adjustment), ("set_override", override)] * 2,
        ]
    )
    return {"type": kind, "id": str(dice.random()), **fields}


def a_date(seconds):
    return datetime.fromtimestamp(seconds, UTC).date().isoformat()


def a_command(dice, engine, now):
    name, number = dice.choice("xyz"), dice.choice(NUMBERS)
    account = engine.accounts.get(name)
    if account and dice.random() < 0.4:
        return a_care_command(dice, engine, account, now)
    catalog = engine.catalog
    offer = account.period.terms.plan.offer if account else dice.choice(catalog.offers)
    plan, options = dice.choice(list(offer.plans)), list(offer.options)
    if account is None and dice.random() < 0.9:
        return {
            "type": "open_account",
            "account": name,
            "plan": plan,
            "subscribers": dice.sample(NUMBERS, dice.randint(1, 2)),
            "activated": a_date(now - dice.choice([0, 9, 110, 1080]) * 86_400),
            "cycle_day": dice.choice([1, 15, 31]),
            "contract_months": dice.choice([24, 36]),
            "options": {each: dice.random() < 0.5 for each in options if dice.random() < 0.7},
            "used": dice.choice([{}, {}, {"base": GB}, {"base": GB, "none": 1}]),
        }
    option = {"option": dice.choice([*options, "none"]), "enabled": dice.random() < 0.5}
    kind, fields = dice.choice(
        [
            ("close_account", {"account": name}),
            ("remove_subscriber", {"subscriber": number}),
            ("suspend_subscriber", {"subscriber": number}),
            ("port_number", {"subscriber": number, "to": dice.choice(NUMBERS)}),
            ("add_alias", {"subscriber": number, "user_name": dice.choice("uv")}),
            ("set_discount", {"account": name, "discount": dice.randrange(7000)}),
            *[
                ("add_subscriber", {"account": name, "subscriber": number}),
                ("resume_subscriber", {"subscriber": number}),
                ("change_plan", {"account": name, "plan": dice.choice([plan, plan, "ja-30"])}),
                ("set_option", {"account": name, **option}),
                ("buy_pack", {"account": name, "pack": dice.choice(["extra-25gb", "none"])}),
            ]
            * 2,
        ]
    )
    return {"type": kind, "id": str(dice.randrange(60)), **fields}
