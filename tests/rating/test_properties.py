"""What must hold for any run of events. Each seed gives one long, repeatable run."""

import random
from collections import Counter

import pytest
from support.engine import GB, GERMANY, KB, POLAND, UNIT, USA, opened, shipped_catalog
from support.histories import NUMBERS, START, a_command, events
from support.inspection import fields_of, held_bytes, stored, through_the_store, tick

from enforcer.replay import Replay

SEEDS = range(12)
GONE = {"unknown_subscriber", "unknown_account"}


@pytest.mark.parametrize("plan", ["firma-40", "ja-30", "internet-xs", "dwusim-85"])
@pytest.mark.parametrize("seed", range(4))
def test_every_charged_byte_lands_in_exactly_one_place(plan, seed):
    """Within one day and zone, a direction is charged its highest counter in whole units."""
    dice = random.Random(seed)
    options = {"free-months": False} if plan == "ja-30" else {}
    world = opened(plan, NUMBERS[1:4], contract_months=36, options=options)
    streams = [
        {"subscriber": number, "session": plmn, "plmn": plmn, "service": service}
        for number in NUMBERS[1:4]
        for plmn in (POLAND, GERMANY, USA)
        for service in (None, "ipla", "mms", "plus-sites")
    ]
    highest, reports = Counter(), []
    for minute in range(300):
        at = dice.choice([0, 0, 4, dice.randrange(len(streams))])
        for direction in ("up", "down"):
            highest[at, direction] += dice.randrange(dice.choice([2, UNIT, 8 * GB]))
        counters = {"up": highest[at, "up"], "down": highest[at, "down"]}
        reports.append(
            {"stamp": f"{10 + minute // 60}:{minute % 60:02}", **streams[at], **counters}
        )
    for report in dice.sample(reports * 2, 600):  # each twice, in any order
        world.report(rat=dice.choice(["lte", "3g"]), **report)
        if dice.random() < 0.005:
            world.buy()

    expected = 0
    for (at, _), counter in highest.items():
        unit = KB if plan == "ja-30" and streams[at]["plmn"] == GERMANY else UNIT
        expected += -(-counter // unit) * unit
    landed, sizes = world.landed(), world.sizes()
    assert sum(landed.values()) == expected
    assert all(landed.get(name, 0) <= size for name, size in sizes.items())


@pytest.mark.parametrize("seed", SEEDS)
def test_through_any_commands_an_account_gains_what_is_charged_and_no_more(seed):
    for engine, line in events(seed):
        tick(engine, line)
        before = sum(map(held_bytes, engine.accounts.values()))
        effects = engine._effects
        engine.feed(line)
        if line.get("type") not in ("open_account", "close_account", "adjust_usage"):
            charges = [each for each in effects.charges if each.destination.name != "too_old"]
            gained = sum(map(held_bytes, engine.accounts.values())) - before
            assert gained == sum(each.size_bytes for each in charges), line


@pytest.mark.parametrize("seed", SEEDS)
def test_a_repeated_report_changes_nothing(seed):
    for engine, line in events(seed):
        engine.feed(line)
        if "type" not in line:
            before = stored(engine)
            assert (engine.feed(line), stored(engine)) == ([], before), line


@pytest.mark.parametrize("seed", SEEDS)
def test_a_list_of_commands_sent_again_from_any_point_changes_nothing(seed):
    dice, engine, applied = random.Random(seed), Replay(shipped_catalog()), []
    for serial in range(200):
        now = START + 9000 * serial
        command = {**a_command(dice, engine, now), "id": str(serial)}
        if not any(line["type"] == "rejected" for line in engine.feed({**command, "time": now})):
            applied.append(command)
        if serial % 20 == 19:
            tick(engine, {"time": now})
            before = stored(engine)
            for command in applied[dice.randrange(len(applied)) :]:
                output = engine.feed({**command, "time": now})
                assert {line.get("error") for line in output} <= GONE, command
                assert stored(engine) == before, command
    assert {"close_account", "remove_subscriber"} & {each["type"] for each in applied}


@pytest.mark.parametrize("seed", SEEDS)
def test_any_order_and_repeating_of_a_streams_reports_ends_with_the_same_marks_and_context(seed):
    dice, reports, up, down = random.Random(seed), [], 0, 0
    for minute in range(30):
        up, down = up + dice.randrange(UNIT), down + dice.randrange(GB)
        context = {
            "rat": dice.choice([None, None, "lte", "3g", "5g"]),
            "plmn": dice.choice([None, None, None, POLAND, GERMANY, USA]),
            "apn": dice.choice([None, None, "internet", "plus"]),
        }
        reports.append({"stamp": f"10:{minute:02}", "up": up, "down": down, **context})
    reports[-1]["final"] = True
    # A first report without a network puts the SIM at home, whichever report comes first.
    reports[-2]["plmn"] = reports[-1]["plmn"] = dice.choice([POLAND, GERMANY])

    def outcome(order):
        world = opened("ja-50")
        for report in order:
            world.report(**report)
        status = world.status()
        return status["streams"], status["rat"], status["zone"]

    expected = outcome(reports)
    for _ in range(10):
        assert outcome(dice.sample(reports * 2, 60)) == expected


def test_a_refused_command_changes_nothing():
    errors = set()
    for seed in SEEDS:
        for engine, line in events(seed):
            tick(engine, line)
            before = stored(engine)
            output = engine.feed(line)
            if output and output[-1]["type"] == "rejected":
                errors.add(output[-1]["error"])
                assert (len(output), stored(engine)) == (1, before), (seed, line)
    unknown = {f"unknown_{what}" for what in ("subscriber", "account", "option", "pack")}
    assert errors == {"invalid", "conflict", "not_allowed", *unknown}


def test_decisions_are_changes_and_the_last_one_is_the_speed_of_the_next_byte():
    assert {None, 32_000, 1_000_000} <= {bps for seed in SEEDS for bps in checked_speeds(seed)}


def checked_speeds(seed):
    latest = {}
    for engine, line in events(seed):
        for decision in tick(engine, line) + engine.feed(line):
            if decision["type"] == "decision":
                last = latest.get(decision["subscriber"], {"bps": None, "version": 0})
                assert (decision["bps"], decision["until"]) != (last["bps"], last.get("until"))
                assert decision["version"] > last["version"]
                latest[decision["subscriber"]] = decision
                yield decision["bps"]
        for number in NUMBERS:
            speed = (
                speed_by_the_offers(engine.status(number)) if number in engine._holders else None
            )
            assert latest.get(number, {"bps": None})["bps"] == speed, line


def speed_by_the_offers(status):
    if "override" in status:
        speeds = {"full": None, "blocked": 1, "32 kb/s": 32_000, "64 kb/s": 64_000, "1 Mb/s": 10**6}
        return speeds[status["override"]["speed"]]
    if status["sharing"] and status["zone"] == "eu":
        caps = [each for each in status["period"]["caps"] if each["name"] == "roaming-limiter"]
        return 1 if caps and caps[0]["used"] >= 25_000 else None
    if not status["sharing"] or status["zone"] != "home":
        return None
    plan, buckets = status["plan"], status["period"]["buckets"]
    with_room = {each["name"] for each in buckets if each["used"] < each["size"]}
    if with_room - {"lte", "ipla"}:
        return None
    if status["rat"] == "lte" and "lte" in with_room:
        return 5_000_000 if plan == "ja-30" else None
    if status["rat"] == "lte" and any(each["name"] == "lte" for each in buckets):
        return 512_000
    slowest = ("firma", "ja", "dwusim-55", "trzysim-70", "czterosim-85", "pieciosim-100")
    return 32_000 if plan.startswith(slowest) else 1_000_000


@pytest.mark.parametrize("seed", SEEDS)
def test_an_account_that_is_stored_between_events_behaves_like_one_that_is_not(seed):
    twin = Replay(shipped_catalog())
    for engine, line in events(seed):
        status = {"type": "status", "time": line["time"], "subscriber": line.get("subscriber")}
        for each in (line, status):
            assert twin.feed(each) == engine.feed(each)
        through_the_store(twin)
    assert fields_of([*twin.accounts.values()]) == fields_of([*engine.accounts.values()])
