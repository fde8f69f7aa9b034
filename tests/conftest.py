"""Each test gets real servers of its own."""

import contextlib

import pytest
from hypothesis import HealthCheck, settings
from support import fork_server
from support.ledgers import client_of, new_ledger
from support.stack import Api, Gateway

from enforcer.redis_client.link import Link
from loadtest.servers import Mosquitto, RedisServer, WorkerProcess

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _quick_starts():
    with fork_server.serving():
        yield


@pytest.fixture
def redis_server(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        yield server


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def start_worker(tmp_path, redis_server, broker):
    """Starts `enforcer serve` on this test's Redis and broker, and gives its Api."""
    with contextlib.ExitStack() as stack:

        def start(name="w1", flags=(), environment=None, clock_offset=0):
            flags = ["--redis", redis_server.url, "--mqtt", broker.url, *flags]
            worker = WorkerProcess(tmp_path / name, flags, environment, clock_offset)
            return Api(stack.enter_context(worker))

        yield start


@pytest.fixture
def api(start_worker):
    return start_worker()


@pytest.fixture
def gateway(broker):
    with Gateway(broker.port) as client:
        yield client


@pytest.fixture(scope="module")
def shared_redis(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def store(shared_redis):
    with client_of(shared_redis) as client:
        client.flushall()
        yield client


@pytest.fixture
async def ledgers(shared_redis, store):
    """Makes a worker's ledger on an empty Redis."""
    made = []

    def make(link_type=Link, worker=None, **options):
        made.append(link_type(shared_redis.url))
        return new_ledger(made[-1], worker or f"w{len(made)}", **options)

    yield make
    for link in made:
        await link.close()
