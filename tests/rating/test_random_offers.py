"""What must hold for any run of events on any offer. Each seed gives three offers and one run."""

import msgspec
import pytest
from support.engine import GB
from support.inspection import STAMP, fields_of, held_bytes, stored, through_the_store, tick
from support.random_offers import random_catalog, tariff_events

from enforcer.catalog.network import INTERNET
from enforcer.catalog.schema import Offer
from enforcer.rating.decisions import review
from enforcer.rating.events import Decision, Effects, Report
from enforcer.rating.headroom import bytes_at_this_speed, most_rounding_bytes, speed_holds_until_ms
from enforcer.rating.periods import advance
from enforcer.rating.speeds import speed_of
from enforcer.rating.usage import rate_report
from enforcer.replay import Replay
from enforcer.store.stored_account import decode_account, encode_account

NETWORKS = {"": "26001", "eu": "26201", "world": "310260"}


@pytest.fixture(params=range(8))
def run(request, tmp_path):
    return tariff_events(random_catalog(tmp_path, request.param), request.param)


def copy_of(account, engine):
    return decode_account(account.id, encode_account(account, STAMP), engine.catalog)


def test_an_account_gains_what_is_charged_and_a_repeat_or_refusal_changes_nothing(run):
    for engine, line in run:
        tick(engine, line)
        held, before = sum(map(held_bytes, engine.accounts.values())), stored(engine)
        effects = engine._effects
        output = engine.feed(line)
        if output and output[-1]["type"] == "rejected":
            assert (len(output), stored(engine)) == (1, before), line
        elif "type" not in line:
            charges = [each for each in effects.charges if each.destination.name != "too_old"]
            gained = sum(map(held_bytes, engine.accounts.values())) - held
            assert gained == sum(each.size_bytes for each in charges), line
            after = stored(engine)
            assert (engine.feed(line), stored(engine)) == ([], after), line


def test_no_decision_is_missed_by_judging_at_edges_and_thresholds(run):
    ids = []
    for engine, line in run:
        ids += [it["id"] for it in tick(engine, line) + engine.feed(line) if "id" in it]
        calendar, afresh = engine.catalog.calendar, Effects()
        for account in engine.accounts.values():
            for sim in account.sims:
                assert sim.override is None or sim.override.end_ms > engine.clock_ms
                now = calendar.moment(engine.clock_ms)
                assert speed_of(account, sim, sim.rat, now) == sim.speed(), line
            review(copy_of(account, engine), calendar, engine.clock_ms, "", afresh)
        assert not afresh.messages, line
    assert len(set(ids)) == len(ids)


def test_left_alone_a_slowed_sim_gets_its_next_decision_at_its_until(run):
    for step, (engine, line) in enumerate(run):
        tick(engine, line)
        engine.feed(line)
        for account in engine.accounts.values() if step % 3 == 0 else ():
            slowed = [sim for sim in account.sims if not sim.speed().is_full]
            if not slowed or account.orders:
                continue
            sim, later, copy = slowed[0], Effects(), copy_of(account, engine)
            until_ms, calendar = sim.decision.until_ms, engine.catalog.calendar
            advance(copy, calendar, until_ms, later)
            decisions = [each for each in later.messages if isinstance(each, Decision)]
            (own,) = [each for each in decisions if each.subscriber == sim.number]
            assert own.time_ms == until_ms
            assert own.speed != sim.speed() or copy.period.end_day > account.period.end_day


def test_a_speed_holds_within_its_headroom(run):
    for engine, line in run:
        tick(engine, line)
        engine.feed(line)
        if "type" in line or line["subscriber"] not in engine._holders:
            continue
        account = copy_of(engine._holders[line["subscriber"]], engine)
        sim, calendar = account.find(line["subscriber"]), engine.catalog.calendar
        room, speed = bytes_at_this_speed(account, sim), sim.speed()
        size = 500 * GB if room is None else room - 1 - most_rounding_bytes(account)
        time_ms = speed_holds_until_ms(account, calendar) - 1
        if size > 0 and time_ms > engine.clock_ms + 1000:
            report = Report(sim.number, "granted", time_ms, 0, size)
            report.plmn, report.apn = NETWORKS[sim.zone], INTERNET
            rate_report(account, sim, report, engine.catalog, time_ms, Effects())
            assert sim.speed() == speed, line


def test_an_account_that_is_stored_between_events_behaves_like_one_that_is_not(run):
    twin = None
    for engine, line in run:
        twin = twin or Replay(engine.catalog)
        status = {"type": "status", "time": line["time"], "subscriber": line.get("subscriber")}
        for each in (line, status):
            assert twin.feed(each) == engine.feed(each)
        through_the_store(twin)
    assert fields_of([*twin.accounts.values()]) == fields_of([*engine.accounts.values()])


@pytest.mark.parametrize("seed", range(12))
def test_an_edition_keeps_every_value_with_its_type(tmp_path, seed):
    offers = random_catalog(tmp_path, seed).offers
    assert repr(msgspec.json.decode(msgspec.json.encode(offers), type=list[Offer])) == repr(offers)
