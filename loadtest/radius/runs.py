"""One run of the traffic against each server, on a new Redis. Wrong totals give no result."""

import contextlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import redis

from enforcer.addresses import free_port
from enforcer.bus.broker import Broker
from enforcer.catalog.model import Catalog
from enforcer.errors import EnforcerError
from loadtest.installation import Installation, OwnServers
from loadtest.oracle import Oracle
from loadtest.population import Json, Population
from loadtest.processes import cpu_seconds
from loadtest.radius.client import play
from loadtest.radius.freeradius import SECRET, acknowledging_server, counting_server
from loadtest.radius.traffic import Traffic
from loadtest.servers import Mosquitto, Process, RedisServer, WorkerProcess, wait_for

_SETTINGS = """
[radius]
listen = "127.0.0.1:{port}"

[[radius.gateways]]
name = "load"
address = "127.0.0.1"
secret = "{secret}"
coa_port = {coa_port}
profile = "wispr"
"""


@contextlib.contextmanager
def _new_redis() -> Iterator[tuple[Path, RedisServer]]:
    with (
        tempfile.TemporaryDirectory(prefix="enforcer-loadtest-") as name,
        RedisServer(Path(name, "redis")) as store,
    ):
        yield Path(name), store


def _measure(traffic: Traffic, port: int, in_flight: int, server: Process, store: Process) -> Json:
    phases: Json = {}
    for name, lanes in traffic.phases.items():
        server_before, store_before = cpu_seconds(server.pid), cpu_seconds(store.pid)
        played = play(lanes, port, in_flight)
        cpu = {
            "server": cpu_seconds(server.pid) - server_before,
            "redis": cpu_seconds(store.pid) - store_before,
            "client": played.cpu_seconds,
        }
        phases[name] = {
            "packets": played.packets,
            "seconds": played.seconds,
            "per_second": played.packets / played.seconds,
            "resent": played.resent,
            "cpu_us_per_packet": {who: 1e6 * used / played.packets for who, used in cpu.items()},
        }
    packets, seconds = (
        sum(each[key] for each in phases.values()) for key in ("packets", "seconds")
    )
    return {"per_second": packets / seconds, "phases": phases}


def run_freeradius(traffic: Traffic, in_flight: int, threads: int) -> Json:
    with (
        _new_redis() as (folder, store),
        counting_server(folder / "freeradius", store, threads) as server,
        redis.Redis.from_url(store.url) as client,
    ):
        result = _measure(traffic, server.port, in_flight, server, store)
        pipeline = client.pipeline(transaction=False)
        for number in traffic.totals:
            pipeline.hget(number, "used")
        if [int(used or 0) for used in pipeline.execute()] != list(traffic.totals.values()):
            raise EnforcerError("the run has no result, because FreeRADIUS's totals are wrong")
    return {"server": f"FreeRADIUS, {threads} thread{'s' * (threads > 1)}", **result}


def run_enforcer(
    traffic: Traffic, in_flight: int, population: Population, catalog: Catalog
) -> Json:
    with (
        _new_redis() as (folder, store),
        Mosquitto(folder / "mosquitto") as broker,
        acknowledging_server(folder / "gateway") as gateway,
    ):
        port, settings = free_port(), folder / "enforcer.toml"
        settings.write_text(_SETTINGS.format(port=port, secret=SECRET, coa_port=gateway.port))
        flags = ["--redis", store.url, "--mqtt", broker.url, "--config", str(settings)]
        with WorkerProcess(folder / "worker", flags) as worker:
            own = OwnServers(store, broker, worker)
            site = Installation([worker.url], Broker.from_url(broker.url), own=own)
            site.command(population.openings)
            result = _measure(traffic, port, in_flight, worker, store)
            _check_totals(site, traffic, population, catalog)
            wait_for(lambda: not site.metric("enforcer_radius_coa_pending"), "the last CoA")
            compiled = site.metric("enforcer_build_info", hot_path="compiled")
            acknowledged = site.metric("enforcer_radius_coa_attempts_total", outcome="ack")
    build = "compiled" if compiled else "uncompiled"
    return {"server": f"enforcer, {build}", "coa_acknowledged": int(acknowledged), **result}


def _check_totals(
    site: Installation, traffic: Traffic, population: Population, catalog: Catalog
) -> None:
    oracle, now = Oracle(catalog), int(time.time())
    oracle.command(population.openings, now)
    oracle.rate([{**report, "time": now} for report in traffic.reports])
    oracle.check_totals(site.usage())
