"""Erasure beside other workers, crashes and a broker that comes and goes."""

import asyncio
import contextlib
import json
from pathlib import Path

import pytest
from support import format_fixture
from support.dispatching import dispatching
from support.dumps import keys_naming
from support.engine import GB, MAIN, SECOND, THIRD, opened
from support.ledgers import Clock, Crash, SteppedLink, apply, catalog, keys_of, rate, until
from support.stack import opening, report

from enforcer.delivery.dispatcher import current_decisions
from enforcer.delivery.pending import Change, Pending
from enforcer.erasure import eraser, queues
from enforcer.erasure.format_1 import trace_format_1
from enforcer.erasure.mentions import Mentions
from enforcer.gateways.mqtt.output import MqttOutput
from enforcer.gateways.radius.sessions import SESSIONS, RadiusSession
from enforcer.gateways.sessions import index
from enforcer.pipeline import commands, reading
from enforcer.pipeline.housekeeping import convert_accounts
from enforcer.pipeline.jobs import Job
from enforcer.redis_client.link import Link
from enforcer.service.expiry import drop_expired_sessions
from enforcer.store.outbox import NoticeText
from enforcer.store.upgrade import fence
from enforcer.wire.commands import read_command
from loadtest.faults.gateway import retained_decisions

CLOSE = {"type": "close_account", "account": "a1"}
IMSI = "260010000000077"


def command(kind, number=MAIN, **fields):
    return {"type": kind, "subscriber": number, **fields}


ERASE = command("erase_subscriber")


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(eraser, "_PATIENCE_SECONDS", 0)
    monkeypatch.setattr(eraser, "_PUSH_PATIENCE_SECONDS", 0)


def left(store, number=MAIN, *aliases):
    """But for the entries that wait to clear its decision."""
    return keys_naming(store, number, *aliases) - {"outbox", "repeats"}


async def do(ledger, *items):
    assert await apply(ledger, *items) == [None] * len(items)


async def remarks(ledger, item):
    request = commands.Request(read_command(item, catalog()))
    await commands.execute(ledger, [request])
    assert request.applied
    return " ".join(request.remarks)


async def throttle(ledger, session="s1"):
    await do(ledger, opening(cycle_day=1))
    await rate(ledger, report(900 * GB, session=session, time=ledger.clock()))
    return (await current_decisions(ledger, [MAIN]))[MAIN]


@pytest.mark.parametrize(
    ("text", "blanked"),
    [
        ("+48 100 000 001, 0048-100-000-001", "(erased), (erased)"),
        ("tel100000001 or 48100000001@apn", "tel(erased) or (erased)@apn"),
        ("481000000012 and 9100000001", "481000000012 and 9100000001"),
        ("JAN, not January", "(erased), not January"),
    ],
)
def test_mentions(text, blanked):
    assert Mentions(MAIN, ["user_name:Jan"], catalog()).without_any(text) == blanked


def test_a_replay_erases_and_versions_still_rise():
    world = opened("internet-xs")
    world.use(900 * GB)
    assert world.refusal("erase_subscriber", subscriber=MAIN) == "conflict"
    [release] = world.do("close_account", account="a")
    for number in (MAIN, MAIN, THIRD):
        assert world.do("erase_subscriber", subscriber=number) == []
    world.open("internet-xs")
    assert world.status()["streams"] == []
    assert world.use(900 * GB)[0]["version"] > release["version"]


async def test_versions_rise_on_a_worker_whose_clock_is_behind(ledgers):
    ahead, behind = (ledgers(clock=Clock(f"2025-06-10 12:0{at}")) for at in (4, 0))
    before = await throttle(ahead)
    await do(ahead, CLOSE, ERASE, ERASE, command("erase_subscriber", THIRD))
    assert (await throttle(behind)).version > before.version + 1


async def test_an_alias_that_another_sim_has_now_stays(ledgers, store):
    ledger = ledgers()
    await do(
        ledger,
        opening(plan="pieciosim-100", subscribers=[SECOND, MAIN]),
        command("add_alias", imsi=IMSI, user_name="Anna"),
        command("remove_subscriber"),
        command("add_alias", SECOND, user_name="Anna"),
        ERASE,
    )
    assert left(store, MAIN, IMSI) == set()
    found = await ledger.directory.in_any_case(["user_name:ANNA"], catalog())
    assert found == {"user_name:ANNA": SECOND}
    assert "Anna" in str(await reading.read_history(ledger, SECOND))


async def test_an_alias_that_an_update_has_replaced_goes(ledgers, store):
    ledger = ledgers()
    sims = [{"subscriber": MAIN, "imsi": "260010000000088"}]
    update = {"type": "update_account", "account": "a1", "sims": sims}
    await do(ledger, opening(sims=[{"subscriber": MAIN, "imsi": IMSI}]), update, CLOSE, ERASE)
    assert left(store, MAIN, IMSI, sims[0]["imsi"]) == set()


@pytest.mark.parametrize("number", [MAIN, SECOND, THIRD])
async def test_each_number_of_a_chain_of_portings(ledgers, store, number):
    ledger = ledgers()
    portings = command("port_number", to=SECOND), command("port_number", SECOND, to=THIRD)
    await do(ledger, opening(), *portings, command("remove_subscriber", THIRD))
    await do(ledger, command("erase_subscriber", number))
    assert [it for it in (MAIN, SECOND, THIRD) if not left(store, it)] == [number]


async def test_an_account_that_is_named_after_it_keeps_its_name(ledgers, store):
    ledger = ledgers()
    await do(ledger, opening(f"acc-{MAIN}"), {**CLOSE, "account": f"acc-{MAIN}"})
    assert "named after it" in await remarks(ledger, ERASE)
    assert left(store) == {"closings"}


async def test_an_unsent_notice_to_another_member_is_blanked(ledgers, store):
    ledger = ledgers()
    await do(ledger, opening(), CLOSE)
    key = keys_of("a1").notices("mqtt")
    for number in (MAIN, SECOND):
        notice = NoticeText(number, json.dumps({"sim": MAIN}).encode())
        store.zadd(key, {ledger.outbox.entry("mqtt", 0, number, notice).member: 7})
    await do(ledger, ERASE)
    assert store.zrange(key, 0, -1) == [b'\x01%s {"sim": "(erased)"}' % SECOND.encode()]


class ExchangeLink(SteppedLink):
    """Its steps are whole exchanges."""

    async def exchange(self, calls):
        self.step -= 1
        if self.step == -1:
            await self.interlude()
        return await Link.exchange(self, calls)


@pytest.mark.parametrize("crashes", [True, False])
async def test_a_crash_or_a_joining_midway(ledgers, store, crashes):
    ledger, stepped = ledgers(), ledgers(ExchangeLink)
    life = [opening(), command("add_alias", user_name="Anna"), command("remove_subscriber")]

    async def interlude():
        if crashes:
            raise Crash
        joining = do(ledger, opening("a2"), command("add_alias", user_name="Anna"))
        joinings.append(asyncio.create_task(joining))
        await asyncio.shield(joinings[-1])  # the erasure's last exchange has a timeout

    stepped.link.interlude, joinings = interlude, []
    for step in range(3, 200, 7):
        await do(ledger, *life)
        stepped.link.step = step
        with contextlib.suppress(Crash):
            assert await apply(stepped, ERASE) in ([None], ["conflict"])
        if stepped.link.step >= 0:
            break
        if not crashes:
            await joinings.pop()
            found = await ledger.directory.in_any_case(["user_name:ANNA"], catalog())
            assert found == {"user_name:ANNA": MAIN}
            await do(ledger, {**CLOSE, "account": "a2"})
        await do(ledger, ERASE, CLOSE)
        assert left(store, MAIN, "Anna") == set(), step
        store.flushall()
    assert 10 < step < 190


async def test_the_broker_clears_it_later_and_after_a_stale_decision(ledgers, store, broker):
    asleep, wake = asyncio.Event(), asyncio.Event()

    class Sleeper(MqttOutput):
        async def send(self, messages):
            asleep.set()
            await wake.wait()
            await super().send(messages)
            sent.extend(messages)

    slow, other, sent = ledgers(), ledgers(), []
    async with dispatching(slow, broker, Sleeper):
        await throttle(slow)
        await asleep.wait()
        await do(other, CLOSE)
        assert "still to be cleared" in await remarks(other, ERASE)
        wake.set()
        await until(lambda: not store.keys("*:outbox:*"))
    assert [type(each).__name__ for each in sent[:3]] == ["Decision", "NoticeText", "Clearing"]
    assert await asyncio.to_thread(retained_decisions, broker.port) == {}


async def test_the_audit_clears_what_a_broker_has_brought_back(ledgers, store, broker):
    ledger = ledgers()
    async with dispatching(ledger, broker):
        await do(ledger, opening("a2", subscribers=[SECOND]))
        await throttle(ledger)
        await until(lambda: not store.keys("*:outbox:*"))
    await do(ledger, CLOSE, ERASE)
    store.delete(*store.keys("*:outbox:*"))  # as if the clearing had been sent, and then lost
    async with dispatching(ledgers(), broker):
        assert await asyncio.to_thread(retained_decisions, broker.port) == {}


@pytest.mark.parametrize("was_live", [False, True])
async def test_shadow_mode_leaves_a_clearing_only_if_something_was_ever_sent(
    ledgers, store, was_live
):
    ledger = ledgers()
    ledger.eraser = eraser.Eraser(ledger, shadow=True).erase
    ledger.outbox.decision_outputs += ["mqtt", "radius"]
    if was_live:
        store.hset(ledger.keys[0].audit("mqtt"), "done", b"\x01")
    await throttle(ledger)
    await do(ledger, CLOSE)
    assert bool(await remarks(ledger, ERASE)) == was_live
    assert keys_naming(store, MAIN) == ({"outbox"} if was_live else set())


async def test_an_ended_session_that_its_sim_has_forgotten_is_swept(ledgers, store):
    ledger = ledgers()
    sessions = index.SessionIndex(ledger.link, ledger.keys, "diameter")
    session = RadiusSession("nas/id")
    await sessions.write([(session, index.Holder(it, [it])) for it in (MAIN, SECOND)])
    key = keys_of("id").stem + "sessions:diameter:"
    store.hset(key, "id", b"\x02\0\0\0\1" + store.hget(key, "id")[5:])  # the first has expired
    await drop_expired_sessions(ledger)
    assert await sessions.find({"id": []}) == {"id": [index.Holder(SECOND, [SECOND])]}


async def test_a_name_that_only_its_gateway_gave_goes_too(ledgers, store):
    ledger, session = ledgers(), RadiusSession("nas/id")
    holder = index.outside_holder(session, [MAIN, f"imsi:{IMSI}"])
    await index.SessionIndex(ledger.link, ledger.keys, "diameter").write([(session, holder)])
    await do(ledger, ERASE)
    assert left(store, MAIN, IMSI) == set()


@pytest.mark.parametrize("is_answered", [True, False])
async def test_a_push_that_lifts_its_limit_goes_first(ledgers, store, monkeypatch, is_answered):
    monkeypatch.setattr(eraser, "_PUSH_PATIENCE_SECONDS", 60 * is_answered)
    ledger, session = ledgers(), RadiusSession("nas/id")
    pending = Pending(ledger.link, ledger.keys, "radius")
    await do(ledger, opening())
    await ledger.run([Job(MAIN, "", None, lambda scope: SESSIONS.keep(scope.sim, session))])
    await do(ledger, CLOSE)
    await pending.put([Change("gw", f"{MAIN} nas/id", f"{MAIN} lift".encode())])
    looks, has_pushes = [], queues.has_pushes

    async def looking(*arguments):
        looks.append(await has_pushes(*arguments))
        if is_answered:
            assert "parked" in left(store)  # from which the push is made
            await pending.clear(await pending.lease({"gw": 1}, 5))
        return looks[-1]

    monkeypatch.setattr(queues, "has_pushes", looking)
    assert ("end its sessions" in await remarks(ledger, ERASE)) != is_answered
    assert looks == ([True, False] if is_answered else [True])
    assert left(store) == set()


async def upgraded(ledgers, store):
    for line in (Path(__file__).parents[1] / "store/format-1.jsonl").read_text().splitlines()[1:]:
        store.execute_command(*(part.encode("latin-1") for part in json.loads(line)))
    ledger = ledgers(clock=lambda: format_fixture.JUNE + 120)
    await fence(ledger.link, ledger.keys)
    store.set(ledger.keys[0].stem + "upgraded", b"\x01")
    return ledger


@pytest.mark.parametrize("is_converted", [False, True])
async def test_what_format_1_kept_of_earlier_accounts_and_of_none(ledgers, store, is_converted):
    ledger, number = await upgraded(ledgers, store), format_fixture.MOVED
    store.hset(keys_of(number).names, number, b"\x01nonce\xfffirm")  # as if it had gone on there
    store.hdel(keys_of("pool").parked, number)
    entry = b"\x019999999999%s,imsi:%s " % (number.encode(), IMSI.encode())
    store.hset(keys_of("gx:1").stem + "sessions:diameter:", "gx:1", entry)
    if is_converted:
        await convert_accounts(ledger)
    assert "erase it again" in await remarks(ledger, command("erase_subscriber", number))
    assert left(store, number) >= {"history", "sessions"}
    await trace_format_1(ledger)
    assert "erase it again" not in await remarks(ledger, command("erase_subscriber", number))
    assert left(store, number, IMSI) == set()


async def test_what_format_1_stored(ledgers, store):
    ledger = await upgraded(ledgers, store)
    store.hset(keys_of(f"imsi:{IMSI}").names, f"imsi:{IMSI}", b"\x01nonce\xffclosed-long-ago")
    await trace_format_1(ledger)
    assert left(store, "48999999999", IMSI) == set()
    assert "names" in left(store, "48999999999", "260010000000001")

    await do(
        ledger, {"type": "add_subscriber", "account": "firm", "subscriber": format_fixture.MOVED}
    )
    for number in (format_fixture.PORTED, format_fixture.MOVED, MAIN):
        await apply(ledger, command("remove_subscriber", number))
        assert "history" in left(store, number)
        await do(ledger, command("erase_subscriber", number))
        assert left(store, number) == set()
    assert left(store, MAIN, "260010000000001", "user_name:ż") == set()
