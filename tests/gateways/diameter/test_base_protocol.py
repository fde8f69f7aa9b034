"""Capabilities, watchdog, disconnect, TLS, error answers and bad input."""

import asyncio
import contextlib
import random
import socket
import ssl
import time

import pytest
from diameter.message.avp import Avp
from support.diameter_interop import make_certificate
from support.diameter_peer import (
    CCR,
    DPR,
    DWR,
    GX,
    GY,
    INITIAL,
    SY,
    UPDATE,
    Gx,
    Peer,
    avp,
    encode,
    find,
    result,
    used,
    value,
    values,
)
from support.diameter_stack import ENFORCER, PCRF, PGW
from support.stack import KB

from enforcer.gateways.diameter.metrics import DiameterMetrics
from enforcer.gateways.diameter.server import Server
from enforcer.gateways.diameter.settings import DiameterSettings
from enforcer.gateways.diameter.settings import Peer as PeerSettings
from enforcer.gateways.health.registry import Health
from enforcer.pipeline.metrics import Metrics

UNIT = 100 * KB


def watchdog(peer):
    return peer.ask(encode(DWR, 0, peer.origin, 0x80))


def test_capabilities_watchdog_and_disconnect(site):
    peer = site.connect("PGW.example.org", greet=False)
    answer = peer.greet([], [avp(260, [avp(266, 10415), avp(258, GX)])])
    assert (result(answer), value(answer, 264)) == (2001, b"enforcer.example.org")
    assert value(answer, 257)[1] == "127.0.0.1"
    assert sorted(values(answer, 258)) == [GY, GX, SY]
    assert values(answer, 260, 258) == [GX, SY]
    assert result(watchdog(peer)) == 2001
    assert site.count("connected", peer=PGW) == 1

    number = site.account()
    in_hand = peer.start(Gx(peer, number).opening())
    assert result(peer.ask(encode(DPR, 0, [*peer.origin, avp(273, 0)], 0x80))) == 2001
    assert result(in_hand(0)) == 2001
    assert peer.closed.wait(30)


@pytest.mark.parametrize(
    ("host", "source", "greeting", "code"),
    [
        ("stranger.example.org", "127.0.0.1", {}, 3010),
        (PGW, "127.0.0.2", {}, 3010),
        (PGW, "127.0.0.1", {"applications": [16777251]}, 5010),
        (PGW, "127.0.0.1", {"more": [avp(299, 1)]}, 5017),
        ("pgw\nexample", "127.0.0.1", {}, 5004),
    ],
)
def test_a_refused_greeting_closes_the_connection(site, host, source, greeting, code):
    peer = site.connect(host, greet=False, source=source)
    answer = peer.greet(**greeting)
    assert (result(answer), answer.header.is_error) == (code, code == 3010)
    assert peer.closed.wait(30)


def test_nothing_is_served_before_the_greeting(site):
    number, peer = site.account(), site.connect(greet=False)
    session = Gx(peer, number)
    assert result(peer.ask(session.usage(UNIT, 0, *session.subscription))) == 3010
    assert peer.closed.wait(30)
    assert site.used(number) == 0


def nested(depth):
    group = avp(456, [])
    for _ in range(depth):
        group = Avp(456, 0, group.as_bytes(), 0x40)
    return group


def with_tail(request, tail):
    return b"\x01" + (len(request) + len(tail)).to_bytes(3) + request[4:] + tail


def patched(request, at, data):
    return request[:at] + data + request[at + len(data) :]


BAD_REQUESTS = {
    "command": (3001, lambda s: s.request(999, [])),
    "realm": (3003, lambda s: s.usage(UNIT).replace(b"\x13example.org", b"\x13example.net")),
    "application": (3007, lambda s: patched(s.usage(UNIT), 8, (16777251).to_bytes(4))),
    "error flag": (3008, lambda s: patched(s.usage(UNIT), 4, b"\xe0")),
    "unknown mandatory AVP": (5001, lambda s: s.usage(UNIT, 0, Avp(64999, 0, b"1234", 0x40))),
    "request type": (5004, lambda s: s.usage(UNIT, stage=9)),
    "absurd usage": (5004, lambda s: s.usage(2**64 - 1)),
    "not UTF-8": (5004, lambda s: s.usage(UNIT, 0, Avp(30, 0, b"\xff\xfe", 0x40))),
    "no request number": (5005, lambda s: s.request(CCR, [avp(416, UPDATE), used(UNIT)])),
    "two request numbers": (5009, lambda s: s.usage(UNIT, 0, avp(415, 7))),
    "deep nesting": (5012, lambda s: s.usage(UNIT, 0, nested(3000))),
    "too many AVPs": (5012, lambda s: s.usage(UNIT, 0, *[avp(1006, 2)] * 2500)),
    "short integer": (5014, lambda s: s.usage(UNIT, 0, Avp(1032, 10415, b"\x01"))),
    "AVP of no length": (5014, lambda s: with_tail(s.usage(UNIT), b"\0\0\0\x01\0\0\0\0")),
    "AVP past the end": (5014, lambda s: with_tail(s.usage(UNIT), b"\0\0\0\x01\0\0\x01\0")),
    "broken group": (5014, lambda s: s.usage(UNIT, 0, Avp(456, 0, b"\0\0\0\x01", 0x40))),
}


@pytest.mark.parametrize("case", BAD_REQUESTS)
def test_a_bad_request_gets_its_error_and_changes_nothing(site, pgw, case):
    code, build = BAD_REQUESTS[case]
    number = site.account()
    session = Gx(pgw, number)
    session.open()
    before = site.count("bad_messages_total", peer=PGW)
    answer = pgw.ask(build(session))
    assert (result(answer), answer.header.is_error) == (code, code < 4000)
    assert answer.avps[0].value == session.id
    assert bool(find(answer, 279)) == (code > 5000 and code != 5012)
    assert site.count("bad_messages_total", peer=PGW) == before + 1
    session.report(2 * UNIT)
    assert site.used(number) == 2 * UNIT


@pytest.mark.parametrize(
    ("beginning", "code"),
    [
        (b"\x02", 5011),
        (b"\x01\xff\xff\xfc", 5015),
        (b"\x01\0\0\x08", 5015),
        (b"\x01\0\0\x15", 5015),
    ],
)
def test_a_bad_header_closes_only_its_own_connection(site, pgw, beginning, code):
    other = site.connect()
    assert result(pgw.ask(patched(encode(DWR, 0, [], 0x80), 0, beginning))) == code
    assert pgw.closed.wait(30)
    assert result(watchdog(other)) == 2001


def test_unknown_avps_pass_if_optional_or_if_the_peer_is_excused(site, pgw):
    number = site.account()
    Gx(pgw, number).open(Avp(64999, 99999, b"12345"))
    Gx(site.connect(PCRF), number).open(Avp(64999, 99999, b"12345", 0x40))


def test_a_message_may_come_byte_by_byte_and_proxy_info_returns(site, pgw):
    session = Gx(pgw, site.account())
    proxy = avp(284, [avp(280, b"proxy.example.org"), avp(33, b"state")])
    request = session.credit_control(INITIAL, [proxy])
    pgw.reply = None  # an answer to another test's change would land between the bytes
    answered = pgw.start(request[:16])
    for at in range(16, len(request)):
        pgw.write(request[at : at + 1])
    assert value(answered(), 284, 33) == b"state"


def test_a_refusal_returns_only_the_proxy_info_that_is_well_formed(site, pgw):
    sound = avp(284, [avp(280, b"proxy.example.org"), avp(33, b"state")])
    broken = Avp(284, 0, b"no AVP at all")
    answer = pgw.start(Gx(pgw, site.account()).credit_control(INITIAL, [broken, sound]))()
    assert result(answer) == 5014
    assert [each.payload for each in find(answer, 284)] == [sound.payload]


def test_damaged_requests_are_all_answered_and_never_as_an_internal_error(site, pgw):
    chance, session = random.Random(1), Gx(pgw, site.account())
    waiting = []
    for _ in range(500):
        request = bytearray(session.opening(avp(1067, [avp(1066, b"quota"), used(UNIT)])))
        for _ in range(chance.randint(1, 4)):
            request[chance.randrange(20, len(request))] = chance.choice([0, 1, 0x80, 0xFF, 0x2C])
        waiting.append(pgw.start(bytes(request)))
    codes = {result(answered()) for answered in waiting}
    assert {2001, 5001, 5004, 5014} <= codes
    assert 5012 not in codes


async def test_our_watchdog_drops_a_peer_that_is_silent(monkeypatch):
    """In our own process, on a clock that only the test moves."""
    loop, now = asyncio.get_running_loop(), 0
    monkeypatch.setattr(loop, "time", lambda: now)
    names = {"listen": "127.0.0.1:0", "origin_host": ENFORCER, "origin_realm": "example.org"}
    settings = DiameterSettings(**names, peers=[PeerSettings(host=PGW, address="127.0.0.1")])
    metrics = Metrics()
    server = Server(
        settings, None, DiameterMetrics(metrics, Health(metrics, time.time), settings.peers)
    )
    address = "127.0.0.1", int((await server.listen()).rpartition(":")[2])
    mute, alive, dead = (Peer(socket.create_connection(address), PGW) for _ in range(3))
    dead.reply = None
    for peer in (alive, dead):
        await asyncio.to_thread(peer.greet)

    now = 30
    assert await asyncio.to_thread(mute.closed.wait, 60)
    for peer in (alive, dead):
        await asyncio.to_thread(peer.requests[DWR].get, timeout=60)
    await asyncio.to_thread(alive.ask, encode(DWR, 0, alive.origin, 0x80))  # follows its answer
    assert not dead.closed.is_set()
    now = 60
    assert await asyncio.to_thread(dead.closed.wait, 60)
    await asyncio.to_thread(alive.requests[DWR].get, timeout=60)
    await server.close()
    for peer in (mute, alive, dead):
        peer.close()


@pytest.mark.slow
def test_a_worker_that_stops_takes_its_leave(core):
    site = core.start()
    peer = site.connect()
    assert site.worker.stop() == 0
    assert value(peer.requests[DPR].get(timeout=30), 273) == 0


@pytest.mark.slow
def test_tls_admits_only_a_trusted_certificate(core, tmp_path):
    ours, our_key = make_certificate(tmp_path, "enforcer.example.org")
    theirs, their_key = make_certificate(tmp_path, PGW)
    site = core.start(f'cert_file = "{ours}"\nkey_file = "{our_key}"\nca_file = "{theirs}"')
    context = ssl.create_default_context(cafile=ours)
    with pytest.raises((OSError, EOFError)):
        site.connect(tls=context)
    plain = site.connect(greet=False)
    with contextlib.suppress(OSError):
        plain.write(encode(DWR, 0, plain.origin, 0x80))
    assert plain.closed.wait(30)

    context.load_cert_chain(theirs, their_key)
    number = site.account()
    session = Gx(site.connect(tls=context), number)
    session.open()
    session.end(UNIT)
    assert site.used(number) == UNIT
