"""Seeded offers that mix every key of the tariff language, and commands and histories for them."""

import random
from collections import Counter

from enforcer.catalog.loading import load_catalog
from enforcer.replay import Replay
from support.engine import GB
from support.histories import NUMBERS, START, a_care_command, a_command, a_report
from support.offers import write_catalog

SIZES = ["300 MB", "1 GB", "3 GB", "10 GB", "40 GB"]
SPEEDS = ["full", "5 Mb/s", {"down": "full", "up": "1 Mb/s"}, {"down": "2 Mb/s", "up": "64 kb/s"}]
SPANS = ["23:00-07:00", "02:30-14:00", "18:00-00:00", "12:00-02:15"]
LIVES = ["3 hours", "24 hours", "2 days", "1 week", "1 month", "2 periods", "forever"]
ROAMING = {"zone": "eu", "bucket": "base", "unit": "1 KB", "surcharge_per": "1 MB"}
ROAMING |= {"surcharge": "0.04 zł", "caps": [{"fee": "0 zł", "cap": "2 GB"}]}


def random_catalog(folder, seed):
    dice = random.Random(seed)
    return load_catalog(write_catalog(folder, *(_Writer(dice).offer(name) for name in "abc")))


class _Writer:
    def __init__(self, dice):
        self.dice, self.pick = dice, dice.choice
        self.roams = dice.random() < 0.25
        self.passes = [f"pass{n}" for n in range(self.pick([0, 0, 1, 2]))]

    def maybe(self, chance, *values):
        return self.pick(values) if self.dice.random() < chance else None

    def conditions(self, may_name_eu=False):
        eu = ["eu"] if may_name_eu or not self.roams else []
        return {
            "rats": self.maybe(0.15, ["lte"], ["lte", "5g"], ["3g", "5g"]),
            "option": self.maybe(0.15, "x", "y"),
            "hours": self.maybe(0.2, *SPANS),
            "weekdays": self.maybe(0.1, ["sat", "sun"], ["mon", "wed", "fri"]),
            "zones": self.maybe(0.3, ["home", "world", *eu], ["world", *eu]),
            "with_pack": self.maybe(0.15, *self.passes or [None]),
        }

    def marks(self, *more):
        return self.maybe(0.3, ["50%", "100%", *more], ["100 MB", "80%", *more])

    def bucket(self, name, **keys):
        services = self.maybe(0.08, ["ipla"], ["ipla", "plus-sites"])
        return {
            "name": name,
            "size": self.pick(SIZES),
            "services": services,
            "speed": None if services else self.maybe(0.3, *SPEEDS),
            "alerts": self.marks(),
            **self.conditions(),
            **keys,
        }

    def of_period(self, name):
        early = {"option": "x", "times": 3, "first_periods": 1}
        kinds = [
            {"lasts": "1 day"},
            {"lasts": "1 day"},
            {"lasts": "1 week", "adjustment": self.maybe(0.5, early)},
            {"size_per_sim": self.maybe(0.5, "500 MB")},
            {"pack": True, "auto": self.maybe(0.5, 1, 3)},
        ]
        return self.bucket(name, **self.pick(kinds))

    def of_lots(self, name):
        lasts, auto = self.pick(LIVES), self.maybe(0.4, 1, 3)
        again = None if auto or lasts == "forever" else self.maybe(0.7, "queue", "merge")
        keys = {"lasts": lasts, "auto": auto, "again": again, "alerts": self.marks("2 hours")}
        return self.bucket(name, pack=True, **keys)

    def rollover(self, sources):
        return self.bucket(
            "bank",
            rollover_of=self.dice.sample(sources, self.dice.randint(1, len(sources))),
            lasts=self.pick(["2 days", "4 days", "2 weeks", "1 period", "2 periods", "forever"]),
            size=self.maybe(0.6, *SIZES),
            lost_on=self.maybe(0.4, "plan-change", "downgrade"),
            alerts=self.marks("30 hours"),
        )

    def limit(self, name, buckets):
        window = self.pick([{}, {}, {"lasts": "1 day"}, {"lasts": "1 week"}, {"past_days": 2}])
        totals = ["out_of_plan", "surcharged", "free", "throttled"]
        rule = {
            "name": name,
            "size": self.maybe(0.9, "0 B", *SIZES),
            "speed": self.pick(["blocked", "1 Mb/s", *SPEEDS]),
            "per_sim": self.dice.random() < 0.5,
            "counts": self.maybe(0.4, totals, [self.pick(buckets)], buckets + totals),
            "applies": self.maybe(0.25, *SPANS),
            "alerts": None if "past_days" in window else self.maybe(0.4, ["50%", "90%"]),
            **self.conditions(may_name_eu=True),
            **window,
        }
        if self.dice.random() < 0.25:
            zones = rule["zones"] or ["home"]
            rule["prices"] = {zone: self.pick(["0 zł", "3.33 zł", "40 zł"]) for zone in zones}
            rule["size"] = self.pick(["5 zł", "100 zł"])
        return rule

    def offer(self, name):
        base = {"name": "base", "prorated": self.maybe(0.3, True), "alerts": self.marks()}
        buckets = [base | {"speed": self.maybe(0.2, *SPEEDS)}]
        buckets += [self.of_period(f"b{n}") for n in range(self.pick([0, 1, 2, 3]))]
        if self.dice.random() < 0.5:
            buckets.append(self.rollover([each["name"] for each in buckets]))
        buckets += map(self.of_lots, self.passes)
        self.dice.shuffle(buckets)
        names, slow = [each["name"] for each in buckets], ["blocked", "64 kb/s", *SPEEDS]
        shrinks = {"surcharged_shrinks_bucket": self.maybe(0.3, True)}
        past_cap = {"speed_past_cap": self.pick(SPEEDS)}
        return {
            "name": name,
            "unit": self.pick(["1 KB", "100 KB"]),
            "period": self.maybe(0.25, "1 day", "10 days", "45 days"),
            "floor": self.pick(slow),
            "free_services": ["plus-sites"],
            "excluded_apns": ["ims"],
            "options": {
                "x": {"turns_on": "at-once", "turns_off": "next-day", "default": True},
                "y": {"turns_on": "next-day", "turns_off": "at-once"},
            },
            "plans": {
                f"{name}{sims}": {
                    "sizes": {"base": self.pick(SIZES)},
                    "additional_sims": sims,
                    "fee": "9 zł",
                }
                for sims in (1, 4)
            },
            "buckets": buckets,
            "floors": [
                {"speed": self.pick(slow), **self.conditions()} for _ in range(self.pick([0, 1, 2]))
            ],
            "limits": [self.limit(f"l{n}", names) for n in range(self.pick([0, 0, 1, 2, 3]))],
            "roaming": ROAMING | shrinks | past_cap if self.roams else None,
        }


def a_tariff_command(dice, engine, now):
    accounts = [each for each in engine.accounts.values() if each.sims]
    if accounts and dice.random() < 0.5:
        account = dice.choice(accounts)
        offer = account.period.terms.plan.offer
        if dice.random() < 0.4:
            return a_care_command(dice, engine, account, now)
        if offer.limits and dice.random() < 0.4:
            return {
                "type": "set_limit",
                "subscriber": dice.choice(account.sims).number,
                "limit": dice.choice(offer.limits).name,
                "size": dice.choice([0, 900, GB, 5 * GB, "off", "default"]),
                "this_period": dice.random() < 0.5,
            }
        name = dice.choice([each.name for each in offer.buckets if each.pack] or ["none"])
        return {"type": "buy_pack", "account": account.id, "pack": name, "id": str(dice.random())}
    command = a_command(dice, engine, now)
    if command["type"] == "open_account":
        offer = engine.catalog.plans[command["plan"]].offer
        command["subscribers"] = dice.sample(NUMBERS, dice.choice([1, 1, 2, 3]))
        if offer.period:
            del command["cycle_day"]
        for rule in offer.buckets:
            if rule.has_lots and dice.random() < 0.2:
                ends = None if rule.lasts.unit == "forever" else now + dice.randrange(1, 400_000)
                command["lots"] = [{"bucket": rule.name, "size": GB, "ends": ends}]
    return command


def tariff_events(catalog, seed, count=250):
    """As `histories.events`, with smaller reports and shorter waits."""
    dice, engine, now, counters = random.Random(seed), Replay(catalog), START, Counter()
    for _ in range(count):
        now += dice.choices([0, 1, 4000, -now % 3600, 40_000, 600_000], [2, 2, 8, 3, 5, 1])[0]
        members = [sim.number for account in engine.accounts.values() for sim in account.sims]
        if members and dice.random() < 0.7:
            line = a_report(dice, dice.choice(members), now, counters)
            line["time"] = now - dice.choice([0] * 12 + [100, 9000, 90_000, 20 * 86_400])
            yield engine, line | {"up": line["up"] // 40, "down": line["down"] // 40}
        else:
            yield engine, {"time": now, **a_tariff_command(dice, engine, now)}
