"""HTTP clients that stall are dropped, and keep nobody out meanwhile."""

import asyncio
import contextlib
import json
import socket
from unittest.mock import patch

import httpx
import pytest
from support.ledgers import until
from support.stack import opening

from enforcer import limits
from enforcer.pipeline import commands
from enforcer.service.settings import load_settings
from enforcer.web import connections, usage
from enforcer.web.serving import running_service

POST = b"POST /v1/commands HTTP/1.1\r\nHost: localhost\r\n"
ALLOWANCE = 2**20


@pytest.fixture
async def worker(redis_server, broker, monkeypatch):
    monkeypatch.setattr(limits, "COMMAND_BYTES_IN_HAND", ALLOWANCE)
    flags = {"redis": redis_server.url, "mqtt": broker.url, "http": "127.0.0.1:0"}
    async with running_service(load_settings(flags, environment={})) as worker:
        url = f"http://{worker.addresses['http']}"
        async with httpx.AsyncClient(base_url=url, trust_env=False, timeout=60) as worker.http:
            yield worker


@pytest.fixture
def _quick_ticks(monkeypatch):
    monkeypatch.setattr(connections, "_TICK_SECONDS", 0.02)


@contextlib.asynccontextmanager
async def client_that_sent(worker, data):
    raw = socket.create_connection(("127.0.0.1", worker.http.base_url.port))
    reader, writer = await asyncio.open_connection(sock=raw)
    writer.write(data)
    try:
        async with asyncio.timeout(60):
            yield reader, writer
    finally:
        writer.transport.abort()


async def dropped(reader):
    with contextlib.suppress(ConnectionError):
        await reader.read()


@pytest.mark.usefixtures("_quick_ticks")
async def test_a_request_that_stalls_or_trickles_is_dropped(worker):
    stalls = [b"", POST, POST + b"Content-Length: 99999\r\n\r\n["]
    stalls += [POST + b"Transfer-Encoding: chunked\r\n\r\n1\r\n[\r\n"]
    stalls += [b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n" + POST]
    stalls += [b"PUT /healthz HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999\r\n\r\n"]
    for beginning in stalls:
        async with client_that_sent(worker, beginning) as (reader, _):
            await dropped(reader)
    for beginning in (POST + b"Padding: ", stalls[2]):
        async with client_that_sent(worker, beginning) as (reader, writer):
            ending = asyncio.create_task(dropped(reader))
            while not ending.done():
                writer.write(b" ")
                await asyncio.sleep(0.02)


@pytest.mark.usefixtures("_quick_ticks")
async def test_a_steady_upload_a_slow_answer_and_an_idle_connection_are_not(worker):
    head, piece = POST + b"Content-Length: %d\r\n\r\n", b" " * 2**15
    async with client_that_sent(worker, head % (20 * len(piece) + 2) + b"[") as (reader, writer):
        for _ in range(20):
            writer.write(piece)
            await asyncio.sleep(0.02)
        writer.write(b"]")
        assert b"200 OK" in await reader.readuntil(b"[]")
        await asyncio.sleep(0.4)
        body = json.dumps(opening()).encode()
        async with worker.ledger.turn():
            writer.write(head % len(body) + body)
            await asyncio.sleep(0.4)
        assert b"200 OK" in await reader.readuntil(b"}")


async def test_a_stalled_body_gives_its_room_to_a_later_one(worker, monkeypatch):
    monkeypatch.setattr(connections, "_BYTES_EARNING_A_TICK", 1)
    most = b" " * (ALLOWANCE - 2**16)
    stall = POST + b"Content-Length: %d\r\n\r\n%b" % (limits.MESSAGE_BYTES, most)
    async with client_that_sent(worker, stall) as (reader, _):
        answer = asyncio.create_task(reader.readuntil(b"}"))
        while not answer.done():
            assert (await worker.http.post("/v1/commands", content=b"[%b]" % most[:99])).is_success
            assert (await worker.http.post("/v1/commands", content=most[:9999] + b"[]")).is_success
        assert b"too many commands" in answer.result()


async def test_bodies_that_wait_for_redis_are_bounded(worker):
    body = json.dumps(opening(id="1")).encode().ljust(ALLOWANCE // 2)
    async with worker.ledger.turn():
        with patch.object(commands, "execute", wraps=commands.execute) as execute:
            first = asyncio.create_task(worker.http.post("/v1/commands", content=body))
            await until(lambda: execute.called)
        for path in ("/v1/commands", "/v1/openings/check"):
            answer = await worker.http.post(path, content=body)
            assert (answer.status_code, answer.json()["error"]) == (503, "unavailable")
    assert (await first).is_success
    assert (await worker.http.post("/v1/commands", content=body)).is_success


@pytest.mark.usefixtures("_quick_ticks")
async def test_an_answer_that_is_not_read_is_given_up(worker, monkeypatch):
    given_up = asyncio.Event()

    async def endless(*_):
        try:
            while True:
                yield bytes(2**16)
                await asyncio.sleep(0)
        finally:
            given_up.set()

    monkeypatch.setattr(usage, "usage_chunks", endless)
    async with client_that_sent(worker, b"GET /v1/usage HTTP/1.1\r\nHost: localhost\r\n\r\n"):
        await given_up.wait()
