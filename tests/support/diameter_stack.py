"""Workers that speak Diameter, on a Redis and a broker of their own."""

import contextlib
import itertools
import socket
import time
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import redis

from enforcer.addresses import free_port
from loadtest.servers import Mosquitto, RedisServer, WorkerProcess
from support.diameter_peer import Peer, result
from support.stack import Api, opening

PGW, SMF, PCRF, RELAY = (f"{name}.example.org" for name in ("pgw", "smf", "pcrf", "relay"))
TWIN, EAGER = "twin.example.org", "eager.example.org"
RULED = "ruled.example.org"
ENFORCER = "enforcer.example.org"
SETTINGS = """
[diameter]
listen = "127.0.0.1:{port}"
origin_host = "enforcer.example.org"
origin_realm = "example.org"
peers = [
  {{ host = "pgw.example.org", address = "127.0.0.1" }},
  {{ host = "smf.example.org", address = "127.0.0.0/24", usage = "gy" }},
  {{ host = "pcrf.example.org", address = "127.0.0.1", ignore_unknown_avps = true }},
  {{ host = "relay.example.org", address = "127.0.0.1" }},
  {{ host = "twin.example.org", address = "127.0.0.1", failure_handling = "continue" }},
  {{ host = "eager.example.org", address = "127.0.0.1", answer_without_redis = true }},
  {{ host = "ruled.example.org", address = "127.0.0.1", blocked_rule = "top-up" }},
  {more_peers}
]
rating_groups = {{ 20 = "plus-sites", 30 = "mms" }}
"""

_numbers = itertools.count(48_200_000_001)


def new_number():
    return str(next(_numbers))


class Site(Api):
    """One worker."""

    def __init__(self, worker, port, redis_url):
        super().__init__(worker)
        self.redis_url = redis_url
        self.port = port
        self.peers = []

    def connect(self, host=PGW, greet=True, source="127.0.0.1", tls=None):
        connected = socket.create_connection(("127.0.0.1", self.port), source_address=(source, 0))
        peer = Peer(connected, host, tls)
        self.peers.append(peer)
        if greet:
            assert result(peer.greet()) == 2001
        return peer

    def close_peers(self):
        while self.peers:
            self.peers.pop().close()

    def account(self, plan="internet-xs", sims=1):
        """Opens one that is named after its first SIM. Gives the number, or the numbers."""
        numbers = [new_number() for _ in range(sims)]
        self.command(opening(numbers[0], plan, numbers))
        return numbers if sims > 1 else numbers[0]

    def restart_at(self, moment):
        self.close_peers()
        self.worker.stop()
        self.worker.shift_clock(moment - time.time())
        self.worker.start()

    def buy_pack(self, account):
        self.command({"type": "buy_pack", "account": account, "pack": "extra-25gb", "id": "p"})

    def is_settled(self, session):
        """Whether no change for it is in the outbox or pending."""
        with redis.Redis.from_url(self.redis_url) as store:
            if store.keys("*:outbox:diameter"):
                return False
            queues = store.keys("*:pending:diameter:changes:*")
            return not any(
                name.endswith(session.id.encode()) for it in queues for name in store.hkeys(it)
            )

    def total(self, number, name):
        return self.status(number)["period"][name]

    def period_end(self, number):
        last_day = date.fromisoformat(self.status(number)["period"]["last_day"])
        return datetime.combine(
            last_day + timedelta(1), datetime.min.time(), ZoneInfo("Europe/Warsaw")
        ).timestamp()

    def count(self, name, /, **labels):
        return self.metric(f"enforcer_diameter_{name}", **labels)


class Core(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.redis = self.enter_context(RedisServer(folder / "redis"))
        self.broker = self.enter_context(Mosquitto(folder / "mosquitto"))
        self._names = (f"w{serial}" for serial in itertools.count(1))

    def start(self, settings="", environment=None, clock_offset=0, more_peers=""):
        name, port = next(self._names), free_port()
        file = self.folder / f"{name}.toml"
        file.write_text(SETTINGS.format(port=port, more_peers=more_peers) + settings)
        flags = ["--redis", self.redis.url, "--mqtt", self.broker.url, "--config", str(file)]
        worker = WorkerProcess(self.folder / name, flags, environment, clock_offset)
        site = Site(self.enter_context(worker), port, self.redis.url)
        self.callback(site.close_peers)
        return site
