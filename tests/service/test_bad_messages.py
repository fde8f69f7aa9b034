"""Nothing of a bad message outlives its refusal, even if the garbage collector never runs."""

import asyncio
import contextlib
import gc
import itertools
import json
import logging
import socket
import tracemalloc
import weakref

import pytest
from support import diameter_peer, radius_peers
from support.diameter_stack import PGW, SETTINGS
from support.ledgers import apply, client_of, keys_of
from support.stack import SIM_2, opening, report

from enforcer.addresses import free_port
from enforcer.bus.broker import Outgoing
from enforcer.service.logs import FloodGate
from enforcer.service.settings import load_settings
from enforcer.web.serving import running_service

PADDING = "x" * 60_000
ROUNDS = 8
OUTCOMES = ("accepted", "ignored", "rejected")
SERIALS = itertools.count(48_300_000_000)


def padded(*items):
    return json.dumps([*items, {"subscriber": PADDING}]).encode()


def bad_reports():
    """Each message with the number of outcomes that it is counted as."""
    yield b"{" + PADDING.encode(), 1
    yield json.dumps([0] * 10_001).encode().ljust(len(PADDING)), 1
    yield padded(report(1, session=PADDING), report(1, time="never"), "text"), 4
    yield padded(report(1, str(next(SERIALS))), report(1, SIM_2)), 3


def bad_commands():
    yield b"{" + PADDING.encode()
    yield json.dumps([0] * 10_001).encode().ljust(len(PADDING))
    yield json.dumps({"type": "close_account", "account": PADDING}).encode()
    refused = [opening(), opening("damaged"), opening("new", subscribers=[SIM_2])]
    refused += [{"type": "remove_subscriber", "subscriber": SIM_2}, opening("new", "no-plan")]
    yield padded(*refused)
    for command in refused:
        yield json.dumps(command).encode().ljust(len(PADDING))


async def by_mqtt(worker):
    def counted():
        value = worker.ledger.metrics.registry.get_sample_value
        return sum(value("enforcer_reports_total", {"outcome": each}) for each in OUTCOMES)

    connection = await worker.adapters[0].output.client.connection()
    for payload, reports in bad_reports():
        expected = counted() + reports
        await connection.publish([Outgoing("quota/usage/gw1", payload)])
        while counted() < expected:
            await asyncio.sleep(0.001)


def exchange(port, data, hang_up=False):
    with socket.create_connection(("127.0.0.1", port), 60) as raw, contextlib.suppress(OSError):
        raw.sendall(data)
        if hang_up:
            raw.shutdown(socket.SHUT_WR)
        while raw.recv(2**16):
            pass


async def by_http(worker):
    port = int(worker.addresses["http"].rpartition(":")[2])
    head = b"POST %b HTTP/1.1\r\nHost: %b\r\nConnection: close\r\nContent-Length: %d\r\n\r\n"
    for body in bad_commands():
        for path in (b"/v1/commands", b"/v1/openings/check"):
            await asyncio.to_thread(exchange, port, head % (path, b"localhost", len(body)) + body)
    body = PADDING.encode()
    for data in (
        head % (b"/v1/commands", b"site.example", len(body)) + body,
        head % (b"/v1/nothing", b"localhost", len(body)) + body,
        head % (b"/v1/commands", b"localhost", 2**30) + body,
        head % (b"/v1/commands", b"localhost", len(body) + 1) + body,
        head % (b"/v1/" + body[:10_000], b"localhost", 0),
        body,
    ):
        await asyncio.to_thread(exchange, port, data, hang_up=True)


async def by_radius(worker):
    def send():
        nas = radius_peers.Nas(int(worker.addresses["radius"].rpartition(":")[2]), "127.0.0.1")
        filler = radius_peers.tlv(33, bytes(250)) * 15
        with nas.socket:
            for _ in range(len(PADDING) // len(filler)):
                nas.socket.send(filler)
                nas.socket.send(radius_peers.packet(4, 1, filler, secret="wrong"))
                nas.socket.send(radius_peers.packet(4, 2, filler + b"\x28\x01"))
                nas.send(radius_peers.START, extra=filler, session="s", calling=str(next(SERIALS)))

    await asyncio.to_thread(send)


async def by_diameter(worker):
    port, avp = int(worker.addresses["diameter"].rpartition(":")[2]), diameter_peer.avp
    origin = [avp(264, PGW.encode()), avp(296, b"example.org")]
    hello = diameter_peer.encode(257, 0, [*origin, *diameter_peer.capabilities()], 0x80)
    filler = avp(25, PADDING.encode())
    head = [avp(263, "s"), avp(258, diameter_peer.GX), *origin, avp(283, b"example.org")]

    def request(*avps):
        return diameter_peer.encode(diameter_peer.CCR, diameter_peer.GX, [*head, *avps, filler])

    stranger = diameter_peer.subscription(str(next(SERIALS)))
    for data in (
        PADDING.encode(),
        request(),
        hello + request() + request(avp(416, 1), avp(415, 0), *stranger),
        hello + request(avp(416, 2), avp(415, 1)) + request()[:-9],
    ):
        await asyncio.to_thread(exchange, port, data, hang_up=True)


@pytest.mark.slow
@pytest.mark.parametrize("send", [by_mqtt, by_http, by_radius, by_diameter])
async def test_memory_stays_flat(tmp_path, redis_server, broker, send, caplog):
    caplog.set_level(logging.CRITICAL)  # pytest keeps every record
    radius = radius_peers.settings_text(free_port(), {"nas": {"address": "127.0.0.1"}})
    file = tmp_path / "settings.toml"
    file.write_text(radius + SETTINGS.format(port=free_port(), more_peers=""))
    flags = {"redis": redis_server.url, "mqtt": broker.url, "http": "127.0.0.1:0"}
    async with running_service(load_settings(flags, file, {})) as worker:
        await apply(worker.ledger, opening(), opening("damaged", subscribers=[SIM_2]))
        with client_of(redis_server) as store:
            store.hset(keys_of("damaged").records, "a:damaged", b"\x02nonsense")
        await send(worker)
        gc.collect()
        gc.disable()
        tracemalloc.start()
        try:
            await send(worker)
            before = tracemalloc.get_traced_memory()[0]
            for _ in range(ROUNDS):
                await send(worker)
            grown = tracemalloc.get_traced_memory()[0] - before
            top = tracemalloc.take_snapshot().statistics("lineno")[:8]
        finally:
            tracemalloc.stop()
            gc.enable()
    assert grown < ROUNDS * len(PADDING) * 0.8, top


def test_the_log_keeps_only_the_text_of_a_repeat():
    class Message:
        pass

    gate = FloodGate(logging.NullHandler())
    for _ in range(2):
        held = weakref.ref(message := Message())
        gate.emit(logging.makeLogRecord({"levelno": 30, "msg": "bad %.0s", "args": (message,)}))
        del message
        assert held() is None
