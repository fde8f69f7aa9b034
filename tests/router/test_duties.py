"""The rules for decisions and sessions, with no kernel and no broker."""

import json

import pytest
from support.stack import SIM, SIM_2, opening

from enforcer.catalog.loading import load_catalog
from enforcer.replay import Replay
from enforcer.router import decisions
from enforcer.router.decisions import Decision, Decisions, read_decision
from enforcer.router.sessions import BROKER_SAVES_WITHIN_SECONDS, Sessions
from loadtest.router.process import decision

NOW_MS, DAY_MS = 1_736_503_200_000, 86_400_000


@pytest.mark.parametrize(
    ("bps", "fields", "speeds"),
    [
        (None, {}, (0, 0)),
        (32_000, {"new_field": 1}, (32_000, 32_000)),
        (1_000_000, {"up_bps": 500_000}, (500_000, 1_000_000)),
        (None, {"up_bps": 500_000}, (500_000, 0)),
        (1, {"tier": "blocked"}, (1, 1)),
    ],
)
def test_each_direction_has_its_speed(bps, fields, speeds):
    read = read_decision(SIM, decision(SIM, 7, bps, until="2025-01-10T11:00:00+01:00", **fields))
    assert read == Decision(7, *speeds, NOW_MS)
    assert (read.limits_at(NOW_MS - 1), read.limits_at(NOW_MS)) == (any(speeds), False)


@pytest.mark.parametrize(
    "payload",
    [
        b"\xff",
        b"[" * 100_000,
        json.dumps({"subscriber": SIM, "version": 1}).encode(),
        decision(SIM_2, 1, 32_000),
        decision(SIM, 2**63, 32_000),
        decision(SIM, 1, -32_000),
        decision(SIM, 1, 32_000, up_bps="1; flush ruleset"),
        decision(SIM, 1, 32_000, until="2025-01-10T10:00:00"),
    ],
    ids=range(8),
)
def test_what_is_no_decision_is_refused(payload):
    with pytest.raises(ValueError, match=r"\w"):
        read_decision(SIM, payload)


def test_unlisted_sims_cannot_crowd_out_ours(monkeypatch):
    monkeypatch.setattr(decisions, "_MOST_UNLISTED", 3)
    held = Decisions()
    held.listed = {SIM}
    for number in [*range(48_200_000_000, 48_200_000_050), SIM]:
        held.take(str(number), Decision(1, 8, 8, 0))
    assert len(held.latest) == 5
    assert list(held.of_listed()) == [SIM]


def test_a_final_report_is_kept_until_one_connection_has_outlasted_the_brokers_save():
    sessions, wait = Sessions(), BROKER_SAVES_WITHIN_SECONDS
    sessions.follow({SIM, SIM_2}, NOW_MS)
    sessions.follow({SIM_2}, NOW_MS + 1)
    assert not sessions.note_taken(sessions.ended(), 0)
    sessions.doubt_broker()
    assert not sessions.note_taken(sessions.ended(), wait)
    assert not sessions.note_taken(sessions.ended(), 2 * wait - 1)
    assert sessions.note_taken(sessions.ended(), 2 * wait)
    assert [each.subscriber for each in sessions.by_id.values()] == [SIM_2]


def test_a_final_report_that_is_repeated_after_the_service_forgot_it_is_not_charged_again():
    sessions, replay = Sessions(), Replay(load_catalog())
    sessions.follow({SIM}, NOW_MS + 1)
    [old] = sessions.by_id.values()
    old.down_bytes = 1_024_000
    sessions.follow((), NOW_MS + 2)
    later_ms = NOW_MS + 3 * DAY_MS
    sessions.follow({SIM}, later_ms)
    [_, new] = sessions.by_id.values()
    lines = [opening(time=NOW_MS), old.report(NOW_MS + 3), new.report(later_ms)]
    lines += [old.report(later_ms + 1), {"type": "status", "subscriber": SIM, "time": later_ms}]
    status = list(replay.run(map(json.dumps, lines)))[-1]
    assert status["period"]["buckets"][0]["used"] == 1_024_000
