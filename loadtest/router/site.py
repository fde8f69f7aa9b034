"""The service, a broker and the gateway on one router, with a real download through it."""

import asyncio
import contextlib
import itertools
import json
import time
from pathlib import Path

from enforcer.bus.broker import Broker, Outgoing
from enforcer.bus.client import Client
from enforcer.catalog.loading import load_catalog
from enforcer.demo.downloads import Download
from enforcer.demo.network import Network
from enforcer.errors import EnforcerError
from enforcer.limits import ITEMS_IN_ARRAY
from loadtest.population import Json, make_population
from loadtest.processes import cpu_seconds, wait_until_quiet
from loadtest.router.process import GatewayProcess, decision, limits_in_kernel
from loadtest.servers import Mosquitto, RedisServer, WorkerProcess, wait_for

_FIRST_NUMBER = 48_100_000_000
_BUYERS_ADDRESS = "10.45.0.2"
_ROUNDS = 2
_LINK_BPS = 20_000_000
_FAST_BYTES = 100_000  # the limit lets this much through only in many seconds
_LIMITED_SECONDS = 3
_PATIENCE_SECONDS = 300


class Site:
    def __init__(self, stack: contextlib.ExitStack, network: Network, folder: Path, sims: int):
        self._network = network
        self._folder = folder
        self._versions = itertools.count(1)
        redis = stack.enter_context(RedisServer(folder / "redis"))
        self._broker = stack.enter_context(Mosquitto(folder / "mosquitto"))
        flags = ["--redis", redis.url, "--mqtt", self._broker.url]
        self._worker = stack.enter_context(WorkerProcess(folder / "w1", flags))
        catalog = load_catalog()
        today = catalog.calendar.day_of(int(time.time() * 1000))
        openings = make_population(catalog, sims, _FIRST_NUMBER, today, seed=1).openings
        # One more SIM has the download. The service decides its speed, and we the others'.
        self._buyer = str(_FIRST_NUMBER + sims)
        plan = min(self._worker.http.get("/v1/plans").json(), key=_floor_on_3g)
        self._pack = next(
            each.name for each in catalog.plans[plan["name"]].terms({}).buckets if each.is_pack
        )
        buyer = {"account": "buyer", "plan": plan["name"], "subscribers": [self._buyer]}
        openings.append({**openings[0], **buyer, "options": {}})
        for at in range(0, len(openings), ITEMS_IN_ARRAY):
            self._command(openings[at : at + ITEMS_IN_ARRAY])
        self._others = [str(_FIRST_NUMBER + place) for place in range(sims)]
        self._owners = {_BUYERS_ADDRESS: self._buyer}
        for place, sim in enumerate(self._others, 256):
            self._owners[f"10.45.{place >> 8}.{place & 255}"] = sim
            self._owners[f"2001:db8:45:{place:x}::/64"] = sim

    def start_gateway(self, stack: contextlib.ExitStack, interval_seconds: float) -> None:
        flags = ["--mqtt", self._broker.url, "--interval", str(interval_seconds)]
        self._gateway = GatewayProcess(self._folder / "gateway", self._network.router, flags)
        self._gateway.write_file({_BUYERS_ADDRESS: self._buyer})
        stack.enter_context(self._gateway)
        self._wait_for_metric("broker_connected", 1)

    def list_all_sims(self) -> float:
        """Until now the file had only the SIM with the download."""
        began = time.monotonic()
        self._gateway.write_file(self._owners)
        self._wait_for_metric("addresses", len(self._owners))
        seconds = time.monotonic() - began
        self._settle()
        return seconds

    def turn(self) -> dict[str, float]:
        return {
            "limiting": self._decide_for_all(512_000),
            "replacing": self._decide_for_all(32_000),
            "round_cpu": self._round_cpu_seconds(),
            "pack_among_limited": self.pack_seconds(),
            "lifting": self._decide_for_all(None),
        }

    def _decide_for_all(self, bps: int | None) -> float:
        version = next(self._versions)
        messages = [
            Outgoing(f"quota/decisions/{sim}", decision(sim, version, bps), retain=True)
            for sim in self._others
        ]
        applied = self._gateway.metric("decisions_applied_total") + len(messages)
        began = time.monotonic()
        asyncio.run(self._publish(messages))
        self._wait_for_metric("decisions_applied_total", applied)
        seconds = time.monotonic() - began
        limits = list(limits_in_kernel(self._network.router).values())
        if limits != ([bps] * 4 * len(self._others) if bps else []):
            raise EnforcerError(f"the kernel has {len(limits)} limits, of {set(limits)} bit/s")
        self._settle()
        return seconds

    def _settle(self) -> None:
        """After a burst, the gateway asks the broker for every decision again."""
        self._wait_for_rounds(1)
        wait_until_quiet([self._gateway.pid])

    def _wait_for_rounds(self, count: int) -> None:
        sent = self._gateway.metric("rounds_total", outcome="sent")
        self._wait_for_metric("rounds_total", sent + count, outcome="sent")

    def _wait_for_metric(self, name: str, least: float, **labels: str) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while self._gateway.metric(name, **labels) < least:
            if time.monotonic() > deadline:
                raise EnforcerError(f"{name} stays under {least}: {self._gateway.log[-2000:]}")
            time.sleep(0.1)  # each answer costs the gateway some CPU

    def _round_cpu_seconds(self) -> float:
        """All that the gateway and its nft use from one round's end to the next."""
        self._wait_for_rounds(1)
        before = cpu_seconds(self._gateway.pid)
        self._wait_for_rounds(_ROUNDS)
        return (cpu_seconds(self._gateway.pid) - before) / _ROUNDS

    def pack_seconds(self) -> float:
        name = f"turn-{next(self._versions)}"
        report = {"subscriber": self._buyer, "session": name, "time": time.time(), "rat": "3g"}
        flood = json.dumps({**report, "up": 0, "down": 2**42}).encode()
        limited = self._gateway.metric("limited_sims")
        with Download(self._network, _BUYERS_ADDRESS, _LINK_BPS) as download:
            asyncio.run(self._publish([Outgoing("quota/usage/loadtest", flood)]))
            self._wait_for_metric("limited_sims", limited + 1)
            time.sleep(_LIMITED_SECONDS)
            before = download.received_bytes
            time.sleep(1)
            if download.received_bytes - before > _FAST_BYTES / 2:
                raise EnforcerError("the download was not slowed")
            began, enough = time.monotonic(), download.received_bytes + _FAST_BYTES
            self._command(
                [{"type": "buy_pack", "account": "buyer", "pack": self._pack, "id": name}]
            )
            wait_for(lambda: download.received_bytes >= enough, "the download to speed up")
            seconds = time.monotonic() - began
        wait_for(lambda: self._gateway.metric("limited_sims") == limited, "the limit's end")
        return seconds

    def _command(self, commands: list[Json]) -> None:
        results = self._worker.http.post("/v1/commands", json=commands).raise_for_status().json()
        if refused := [each for each in results if not each["ok"]]:
            raise EnforcerError(f"a command was refused: {refused[0]}")

    async def _publish(self, messages: list[Outgoing]) -> None:
        client = Client(Broker.from_url(self._broker.url), "loadtest", persistent=False)
        try:
            await (await client.connection()).publish(messages)
        finally:
            await client.close()


def _floor_on_3g(plan: Json) -> float:
    return float(plan["floors"]["3g"] or "inf")
