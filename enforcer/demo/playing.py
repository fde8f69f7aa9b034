"""Plays the script as outsiders would: reports and decisions over MQTT, commands over HTTP."""

import asyncio
import tempfile
import time
from collections.abc import Mapping
from functools import partial

import httpx
import msgspec

from enforcer.bus.broker import Connection, Outgoing
from enforcer.bus.client import Client
from enforcer.demo.control import mid_period, send_command, serve_during
from enforcer.demo.screen import Screen, speed_words
from enforcer.demo.script import Script, load_script
from enforcer.errors import EnforcerError
from enforcer.service.settings import Settings
from enforcer.service.worker import Worker
from enforcer.web.serving import running_service, stop_signal
from enforcer.wire.views import Status

_STEP_PATIENCE_SECONDS = 15
_STEP_STANDS_FOR_SECONDS = 3600
_STAYING_PACE_SECONDS = 1


async def play(pace_seconds: float, stay: bool, port: int) -> None:
    stop = stop_signal()
    with tempfile.TemporaryDirectory(prefix="enforcer-demo-") as folder:
        settings = Settings(
            http=f"127.0.0.1:{port}", worker="demo", data_dir=folder, embedded_mqtt_port=0
        )
        async with running_service(settings) as worker:
            url = f"http://{worker.addresses['http']}"
            broker = worker.addresses["mqtt"]
            print(f"The console is at {url}/ and the broker at {broker}.", flush=True)
            await serve_during(partial(_perform, worker, url, pace_seconds, stay), worker, stop)


async def _perform(worker: Worker, url: str, pace_seconds: float, stay: bool) -> None:
    client = Client(worker.broker, "demo-gateway", persistent=False)
    try:
        connection = await client.connection()
        await connection.subscribe(worker.topics.decision("+"), "demo")
        async with httpx.AsyncClient(base_url=url, trust_env=False) as http:
            with Screen() as screen:
                stage = _Stage(load_script(), worker, http, connection, screen)
                listening = worker.spawn(stage.listen())
                try:
                    await stage.run(pace_seconds)
                    if stay:
                        await stage.stay(url)
                    screen.tell("To look round the web console, run `enforcer demo --stay`.")
                finally:
                    listening.cancel()
    finally:
        await client.close()


class _Stage:
    def __init__(
        self,
        script: Script,
        worker: Worker,
        http: httpx.AsyncClient,
        connection: Connection,
        screen: Screen,
    ) -> None:
        self._script = script
        self._worker = worker
        self._http = http
        self._connection = connection
        self._screen = screen
        self._appetites = {n: size for each in script.households for n, size in each.sims.items()}
        self._counters = dict.fromkeys(self._appetites, 0)
        self._rats = dict.fromkeys(self._appetites, "lte")

    async def listen(self) -> None:
        while True:
            messages = await self._connection.receive(1)
            decision = msgspec.json.decode(messages[0].payload)
            number, speed_bps = decision["subscriber"], decision["bps"] or 0
            if speed_bps != (before := self._screen.speeds_bps.get(number, 0)):
                self._screen.speeds_bps[number] = speed_bps
                change = f"{speed_words(before)} -> {speed_words(speed_bps)}"
                self._screen.tell(f"  {number}: {change} ({decision['reason']})")
            self._connection.acknowledge(messages)

    async def run(self, pace_seconds: float) -> None:
        await self._open_accounts()
        for step in range(self._script.steps):
            for cue in self._script.cues:
                if cue.step == step:
                    self._screen.tell(cue.text)
                    self._rats.update(cue.rats)
                    if cue.command:
                        await send_command(self._http, cue.command)
            await self._report(self._appetites, _STEP_STANDS_FOR_SECONDS)
            await asyncio.gather(self._catch_up(), asyncio.sleep(pace_seconds))
        self._screen.tell("Done. Every speed above came back through the broker as a decision.")

    async def stay(self, url: str) -> None:
        """Keeps light traffic going, so that the console is alive and a bought pack lasts."""
        self._screen.tell(f"The console stays up at {url}/ until Ctrl-C.")
        self._screen.tell(self._script.invitation)
        appetites = dict.fromkeys(self._appetites, self._script.staying_appetite)
        while True:
            await self._report(appetites, _STAYING_PACE_SECONDS)
            await asyncio.sleep(_STAYING_PACE_SECONDS)
            for number in self._appetites:
                await self._look_up(number)
            self._screen.draw()

    async def _open_accounts(self) -> None:
        for household in self._script.households:
            await send_command(
                self._http,
                {
                    "type": "open_account",
                    "account": household.account,
                    "plan": household.plan,
                    "subscribers": list(household.sims),
                    "options": household.options,
                    **mid_period(self._worker),
                },
            )

    async def _report(self, appetites: Mapping[str, int], seconds: int) -> None:
        reports = []
        for number, appetite in appetites.items():
            speed_bps = self._screen.speeds_bps.get(number, 0)
            # A limited SIM gets only so far in the time.
            self._counters[number] += min(appetite, speed_bps * seconds // 8 or appetite)
            counters = {"up": 0, "down": self._counters[number], "rat": self._rats[number]}
            reports.append(
                {"subscriber": number, "session": "demo", "time": time.time(), **counters}
            )
        topic = self._worker.topics.usage("demo")
        await self._connection.publish([Outgoing(topic, msgspec.json.encode(reports))])

    async def _look_up(self, number: str) -> Status | None:
        """None for a SIM that a visitor has removed."""
        answer = await self._http.get(f"/v1/subscribers/{number}")
        if not answer.is_success:
            self._screen.statuses.pop(number, None)
            return None
        status = self._screen.statuses[number] = msgspec.json.decode(answer.content, type=Status)
        return status

    async def _catch_up(self) -> None:
        """Waits until each report has been rated and each decision has arrived."""
        deadline = time.monotonic() + _STEP_PATIENCE_SECONDS
        for number, counter in self._counters.items():
            while status := await self._look_up(number):
                rated = any(stream.down == counter for stream in status.streams)
                if rated and (status.bps or 0) == self._screen.speeds_bps.get(number, 0):
                    break
                if time.monotonic() > deadline:
                    raise EnforcerError(f"the demo got no decision for {number}")
                await asyncio.sleep(0.01)
        self._screen.draw()
