"""`enforcer demo --packets`: real downloads through `enforcer gateway`, with the real service."""

import asyncio
import contextlib
import importlib.util
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx
import uvloop
from msgspec import Struct, field

from enforcer.catalog.schema import Size
from enforcer.catalog.units import parse_size
from enforcer.demo.control import mid_period, send_command, serve_during
from enforcer.demo.downloads import Download, Sample, rate_text
from enforcer.demo.network import Namespace, Network, network_around
from enforcer.demo.screen import speed_words
from enforcer.errors import EnforcerError
from enforcer.files.tables import convert, read_toml
from enforcer.programs import find_program
from enforcer.service.embedded import Server, start_child
from enforcer.service.settings import Settings
from enforcer.service.worker import Worker
from enforcer.web.serving import running_service, stop_signal

_REPORT_SECONDS = 0.25
_PATIENCE_SECONDS = 60
_COLUMN = 32


class _Phone(Struct):
    name: str
    address: str
    subscriber: str
    plan: str
    left: dict[str, Size]
    options: dict[str, bool] = field(default_factory=dict)


class _Scene(Struct):
    phone: str
    tier: str
    seconds: int
    text: str
    command: dict[str, Any] | None = None


class _Story(Struct):
    link_bps: int
    phones: list[_Phone]
    scenes: list[_Scene]


def show(router: Namespace, plot: Path | None) -> None:
    """This process must be in the router's namespace."""
    find_program("nft", "install the package nftables")
    if plot and not importlib.util.find_spec("matplotlib"):
        raise EnforcerError("--plot needs matplotlib; `pip install matplotlib` brings it")
    path = Path(__file__).with_suffix(".toml")
    stage = _Stage(convert(read_toml(path), _Story, str(path), {Size: parse_size}))
    with network_around(router) as network, tempfile.TemporaryDirectory("", "enforcer-") as folder:
        uvloop.run(stage.play(network, Path(folder)))
    if plot:
        from enforcer.demo.plot import draw

        draw(stage.samples, stage.events, plot)


class _Stage:
    def __init__(self, story: _Story) -> None:
        self._story = story
        self.samples: dict[str, list[Sample]] = {phone.name: [] for phone in story.phones}
        self.events: dict[int, str] = {}  # by the second

    async def play(self, network: Network, folder: Path) -> None:
        stop = stop_signal()
        settings = Settings(http="127.0.0.1:0", worker="demo", data_dir=str(folder))
        async with running_service(settings) as worker:

            async def perform() -> None:
                url = f"http://{worker.addresses['http']}"
                async with httpx.AsyncClient(base_url=url, trust_env=False) as http:
                    await self._open_accounts(http, worker)
                    with self._gateway(worker, folder) as gateway:
                        await self._download(http, network, gateway)

            await serve_during(perform, worker, stop)

    async def _open_accounts(self, http: httpx.AsyncClient, worker: Worker) -> None:
        for phone in self._story.phones:
            opening = {"type": "open_account", "plan": phone.plan, "options": phone.options}
            opening |= {"account": phone.name, "subscribers": [phone.subscriber]}
            # Opened once to learn the buckets' sizes, and again with most of them used.
            await send_command(http, opening | mid_period(worker))
            buckets = (await _status(http, phone))["period"]["buckets"]
            used = {it["name"]: it["size"] - phone.left.get(it["name"], 0) for it in buckets}
            await send_command(http, {"type": "close_account", "account": phone.name})
            await send_command(http, opening | mid_period(worker) | {"used": used})

    @contextlib.contextmanager
    def _gateway(self, worker: Worker, folder: Path) -> Iterator[Server]:
        rows = [f"{phone.address},{phone.subscriber}\n" for phone in self._story.phones]
        (file := folder / "subscribers.csv").write_text("".join(["address,subscriber\n", *rows]))
        command = [sys.executable, "-P", "-m", "enforcer", "gateway", "--name", "demo"]
        command += ["--mqtt", f"mqtt://{worker.broker.address}", "--subscribers", str(file)]
        command += ["--interval", str(_REPORT_SECONDS)]
        ours = {name: it for name, it in os.environ.items() if not name.startswith("ENFORCER_")}
        process = start_child(command, log := folder / "gateway.log", ours)
        try:
            yield Server("gateway", "", process, log)
        finally:
            process.kill()
            process.wait()

    async def _download(self, http: httpx.AsyncClient, network: Network, gateway: Server) -> None:
        phones = self._story.phones
        began = time.monotonic()
        while not (await _status(http, phones[0]))["streams"]:
            _require_progress(gateway, began, "the gateway's first report")
            await asyncio.sleep(0.1)
        print("Two phones download through a Linux router, on which `enforcer gateway` runs.")
        print(f"Each link carries {speed_words(self._story.link_bps)}, and little data is left.\n")
        _print_row("Second", [f"{phone.name}: measured (tier)" for phone in phones])
        with contextlib.ExitStack() as stack:
            downloads = [
                stack.enter_context(Download(network, phone.address, self._story.link_bps))
                for phone in phones
            ]
            for scene in self._story.scenes:
                began = time.monotonic()
                while not self._is_due(scene):
                    _require_progress(gateway, began, f"{scene.phone} to get to {scene.tier}")
                    await self._measure(http, downloads)
                print(scene.text, flush=True)
                if scene.command:
                    self.events[len(self.samples[scene.phone])] = scene.text
                    await send_command(http, scene.command | {"account": scene.phone})

    def _is_due(self, scene: _Scene) -> bool:
        latest = self.samples[scene.phone][-scene.seconds :]
        return [sample.tier for sample in latest] == [scene.tier] * scene.seconds

    async def _measure(self, http: httpx.AsyncClient, downloads: list[Download]) -> None:
        await asyncio.sleep(1)
        cells = []
        for phone, download in zip(self._story.phones, downloads, strict=True):
            speed_bps, status = download.speed_bps(), await _status(http, phone)
            self.samples[phone.name].append(Sample(speed_bps, status["tier"], status["bps"] or 0))
            cells.append(f"{rate_text(speed_bps):>10}  ({speed_words(status['bps'] or 0)})")
        _print_row(str(len(self.samples[phone.name])), cells)


async def _status(http: httpx.AsyncClient, phone: _Phone) -> dict[str, Any]:
    status: dict[str, Any] = (await http.get(f"/v1/subscribers/{phone.subscriber}")).json()
    return status


def _require_progress(gateway: Server, began: float, awaited: str) -> None:
    gateway.require_alive()
    if time.monotonic() > began + _PATIENCE_SECONDS:
        raise EnforcerError(f"the demo waited {_PATIENCE_SECONDS} s for {awaited}")


def _print_row(second: str, cells: list[str]) -> None:
    print(f"{second:>6}   {''.join(cell.ljust(_COLUMN) for cell in cells)}".rstrip(), flush=True)
