"""A SIM is ported again just after its session has been found under its last number."""

import asyncio
import contextlib
import socket

from support.diameter_peer import Gx, Peer
from support.diameter_stack import PGW, SETTINGS
from support.ledgers import apply, used
from support.radius_peers import INTERIM, START, Nas, settings_text
from support.stack import KB, SIM, opening

from enforcer.addresses import free_port
from enforcer.gateways.sessions.finder import Finder
from enforcer.service.settings import load_settings
from enforcer.service.worker import running_worker

UNIT = 100 * KB


async def test_its_report_is_charged_all_the_same(tmp_path, redis_server, broker, monkeypatch):
    radius_port, diameter_port = free_port(), free_port()
    (file := tmp_path / "settings.toml").write_text(
        settings_text(radius_port, {"bng": {"address": "127.0.0.1", "coa": False}})
        + SETTINGS.format(port=diameter_port, more_peers="")
    )
    settings = load_settings({"redis": redis_server.url, "mqtt": broker.url}, file, {})
    async with running_worker(settings) as worker, contextlib.AsyncExitStack() as stack:
        numbers, follow = [SIM], Finder.follow

        async def port():
            numbers.append(str(int(numbers[-1]) + 1))
            command = {"type": "port_number", "subscriber": numbers[-2], "to": numbers[-1]}
            assert await apply(worker.ledger, command) == [None]

        async def follow_and_port(finder, holders):
            found = await follow(finder, holders)
            if any(found.values()):
                monkeypatch.undo()
                await port()
            return found

        await apply(worker.ledger, opening())
        nas = Nas(radius_port, "127.0.0.1")
        stack.callback(nas.socket.close)
        peer = stack.enter_context(
            Peer(socket.create_connection(("127.0.0.1", diameter_port)), PGW)
        )
        gx = Gx(peer, SIM)
        for step in (peer.greet, gx.open, lambda: nas.send(START, calling=SIM, session="s")):
            await asyncio.to_thread(step)
        reports = (
            lambda: nas.send(INTERIM, calling=SIM, session="s", down=UNIT),
            lambda: gx.report(UNIT),
        )
        for count, report in enumerate(reports, 1):
            await port()
            monkeypatch.setattr(Finder, "follow", follow_and_port)
            await asyncio.to_thread(report)
            assert len(numbers) == 1 + 2 * count
            assert await used(worker.ledger, numbers[-1]) == count * UNIT
