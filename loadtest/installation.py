"""The service under test: one that we start, or an operator's test installation."""

import contextlib
import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import httpx
import msgspec

from enforcer import limits
from enforcer.bus.broker import Broker
from enforcer.bus.topics import Topics
from enforcer.errors import EnforcerError
from loadtest.population import Json
from loadtest.scraping import metric_sum
from loadtest.servers import Mosquitto, RedisServer, WorkerProcess


@dataclass
class OwnServers:
    redis: RedisServer
    mosquitto: Mosquitto
    worker: WorkerProcess


@dataclass
class Installation:
    worker_urls: list[str]
    broker: Broker
    topics: Topics = field(default_factory=lambda: Topics("quota"))
    own: OwnServers | None = None
    clock_offset: float = 0

    def __post_init__(self) -> None:
        token = None if self.own else os.environ.get("ENFORCER_API_TOKEN")
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._http = httpx.Client(headers=headers, timeout=120, trust_env=False)

    def now(self) -> float:
        return time.time() + self.clock_offset

    def restart_worker(self, clock_offset: float) -> None:
        assert self.own
        self.own.worker.stop()
        self.own.worker.shift_clock(clock_offset)
        self.own.worker.start()
        self.clock_offset = clock_offset

    def command(self, commands: list[Json]) -> None:
        for start in range(0, len(commands), limits.ITEMS_IN_ARRAY):
            body = msgspec.json.encode(commands[start : start + limits.ITEMS_IN_ARRAY])
            answer = self._http.post(f"{self.worker_urls[0]}/v1/commands", content=body)
            for result in answer.json() if answer.is_success else [answer.json()]:
                if not result["ok"]:
                    raise EnforcerError(f"the service refused a command: {result['message']}")

    def metric(self, name: str, /, **labels: str) -> float:
        pages = (self._http.get(f"{url}/metrics").raise_for_status() for url in self.worker_urls)
        return sum(metric_sum(page.text, name, **labels) for page in pages)

    def usage(self) -> Iterator[Json]:
        with self._http.stream("GET", f"{self.worker_urls[0]}/v1/usage") as answer:
            yield from map(msgspec.json.decode, answer.raise_for_status().iter_lines())


@contextlib.contextmanager
def own_installation(catalog: Path | None) -> Iterator[Installation]:
    with (
        tempfile.TemporaryDirectory(prefix="enforcer-loadtest-") as name,
        RedisServer(Path(name, "redis")) as redis,
        Mosquitto(Path(name, "mosquitto")) as mosquitto,
    ):
        flags = ["--redis", redis.url, "--mqtt", mosquitto.url]
        flags += ["--catalog", str(catalog)] if catalog else []
        with WorkerProcess(Path(name, "worker"), flags) as worker:
            own = OwnServers(redis, mosquitto, worker)
            yield Installation([worker.url], Broker.from_url(mosquitto.url), own=own)
