"""`enforcer gateway` in a router's namespace, for the load test and the tests."""

import contextlib
import http.client
import json
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from enforcer.demo.network import Namespace
from enforcer.router.ruleset import TABLE
from loadtest.scraping import metric_sum
from loadtest.servers import PYTHON, Process, find_program


class GatewayProcess(Process):
    def __init__(self, folder: Path, router: Namespace, flags: Sequence[str]) -> None:
        super().__init__(folder)
        self._router = router
        self.file = folder / "subscribers.csv"
        self.command = [*router.enter, *PYTHON, "-m", "enforcer", "gateway", "--name", "router"]
        self.command += ["--subscribers", str(self.file), "--metrics", f"127.0.0.1:{self.port}"]
        self.command += flags

    def is_ready(self) -> bool:
        return "is running" in self.log

    def write_file(self, owners: Mapping[str, str]) -> None:
        rows = [f"{address},{subscriber}\n" for address, subscriber in owners.items()]
        draft = self.file.with_suffix(".new")
        draft.write_text("".join(["address,subscriber\n", *rows]))
        draft.replace(self.file)

    def metrics(self) -> str:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1")) as client:
            client.sock = self._router.socket_for("127.0.0.1")
            client.sock.connect(("127.0.0.1", self.port))
            client.request("GET", "/metrics")
            return client.getresponse().read().decode()

    def metric(self, name: str, /, **labels: str) -> float:
        return metric_sum(self.metrics(), f"enforcer_router_{name}", **labels)


def limits_in_kernel(router: Namespace) -> dict[tuple[str, str], int]:
    """Bit/s by address and direction, as nft itself lists them."""
    listing = router.run(find_program("nft"), "--json", "list", "ruleset")
    items = [pair for each in json.loads(listing)["nftables"] for pair in each.items()]
    ours = [(kind, it) for kind, it in items if f"{it.get('family')} {it.get('table')}" == TABLE]
    units = {"bytes": 8, "kbytes": 8 * 1024, "mbytes": 8 * 1024**2}
    rates = {
        it["name"]: it["rate"] * units[it["rate_unit"]] for kind, it in ours if kind == "limit"
    }
    return {
        (address, it["name"].partition("_")[0]): rates[limit]
        for kind, it in ours
        if kind == "map" and it["map"] == "limit"
        for address, limit in it.get("elem", ())
    }


def decision(subscriber: str, version: int, bps: int | None, **fields: Any) -> bytes:
    """As the service writes one."""
    tomorrow = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 86_400))
    tier = f"{bps // 1000}kbps" if bps else "unthrottled"
    named = {"type": "decision", "subscriber": subscriber, "version": version, "tier": tier}
    return json.dumps({**named, "bps": bps, "until": tomorrow if bps else None, **fields}).encode()
