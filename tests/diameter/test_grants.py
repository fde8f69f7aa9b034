"""Grants shrink as a change of speed comes near, and bound how far a pool passes it."""

import contextlib
import queue
import random

import pytest
from support.diameter_peer import DOWN_BPS, UPDATE, Gx, Gy, avp, grant, rates, used, values
from support.diameter_stack import PGW, SMF
from support.stack import GB, KB, MB

UNIT, LEAST = 100 * KB, MB
ROUNDING = 2 * UNIT


def leave(site, number, allowance, room):
    """Uses up all but about `room`, and returns exactly what is left."""
    session = Gx(site.connect(), number)
    session.open()
    session.end(allowance - room)
    return allowance - site.used(number)


def test_one_session_is_never_granted_more_than_is_left(site, pgw):
    number = site.account()
    leave(site, number, 50 * GB, 250 * MB)
    session = Gx(pgw, number)
    answer, grants = session.open(), []
    while rates(answer)[1] == DOWN_BPS:
        grants.append(grant(answer))
        answer = session.report(grants[-1] - 1, 1)
        assert grants[-1] == LEAST or site.total(number, "throttled") == 0
    assert grants == sorted(grants, reverse=True)
    assert (grants[0], grants[-1], len(grants)) == (100 * MB, LEAST, 4)
    assert grant(answer) == 100 * MB


class Spender:
    """The worst that keeps to its grants: it uses each at once, and reports only when it must."""

    def __init__(self, session, chance):
        self.session, self.chance = session, chance
        self.unreported = 0
        self.waiting = None

    def begin(self, request):
        self.waiting = self.session.peer.start(request)

    def report(self):
        up = self.chance.randrange(self.unreported)
        self.begin(self.session.usage(self.unreported - up, up))
        self.unreported = 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "host"), [(Gx, PGW), (Gy, SMF)])
def test_a_pool_overshoots_by_at_most_a_minimum_grant_a_session(site, kind, host, seed):
    chance, numbers = random.Random(seed), site.account("family-example", 3)
    room = leave(site, numbers[0], 60 * GB, chance.randrange(40 * MB, 110 * MB))
    peer, held_before = site.connect(host), site.count("held_answers_total")
    spenders, spent = [], 0

    def at_full_speed():
        return site.status(numbers[0])["tier"] == "unthrottled"

    def settle():
        """Takes every answer. A recall is obeyed only when an answer has been held for it."""
        nonlocal spent
        while waiting := [each for each in spenders if each.waiting]:
            with contextlib.suppress(queue.Empty):
                size, waiting[0].waiting = grant(waiting[0].waiting(0.04)), None
                waiting[0].unreported = size
                spent += size if at_full_speed() else 0
                continue
            if site.count("held_answers_total") == held_before:
                continue
            for each in spenders:
                if each.session.has_change and not each.waiting:
                    each.session.change()
                    each.report()

    while at_full_speed():
        if len(spenders) < 2 or (len(spenders) < 5 and chance.random() < 0.3):
            session = kind(peer, numbers[len(spenders) % 3])
            spenders.append(Spender(session, chance))
            spenders[-1].begin(session.opening())
        else:
            # The first sits on the large grant that it got when it was alone.
            chance.choice(spenders[1:]).report()
        settle()

    assert len(spenders) > 2
    assert 0.8 * room < spent <= room + len(spenders) * LEAST
    assert site.count("held_answers_total") > held_before


def test_traffic_that_uses_no_allowance_keeps_large_grants(site):
    number = site.account("ja-30")
    leave(site, number, 30 * GB, 10 * MB)
    session = Gy(site.connect(SMF), number)
    ordinary, free, mms = values(session.open(groups=(1, 20, 30)), 456, 431, 421)
    assert 9 * MB < ordinary < 10 * MB
    assert free == mms == 100 * MB


def test_rating_groups_of_one_session_share_the_room(site):
    number = site.account()
    room = leave(site, number, 50 * GB, 30 * MB)
    session = Gy(site.connect(SMF), number)
    grants = values(session.open(groups=(1, 2, 3)), 456, 431, 421)
    assert LEAST < min(grants) <= sum(grants) <= room - 3 * ROUNDING
    while (room := room - grants[2]) > grants[0] + grants[1] - LEAST:
        control = avp(456, [used(grants[2]), avp(432, 3)])
        grants[2] = grant(session.ask(session.credit_control(UPDATE, [control])))
    assert session.change().header.application_id == 4


@pytest.mark.slow
def test_a_pack_recalls_gy_grants_that_are_larger_than_it(core):
    site = core.start('max_grant = "40 GB"')
    number = site.account()
    session = Gy(site.connect(SMF), number)
    session.open()
    assert grant(session.report(50 * GB)) == 40 * GB
    site.buy_pack(number)
    session.change()
    assert grant(session.report(0)) == 25 * GB - ROUNDING


@pytest.mark.slow
def test_a_gateway_that_ignores_a_recall_delays_another_session_once(site, pgw):
    number = site.account()
    leave(site, number, 50 * GB, 20 * MB)
    Gx(pgw, number).open()
    busy = Gx(pgw, number)
    busy.open()
    before = site.count("held_answers_total")
    assert [grant(busy.report(LEAST)) for _ in range(6)] == [LEAST] * 6
    assert site.count("held_answers_total") == before + 1
