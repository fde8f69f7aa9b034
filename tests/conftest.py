"""Each test gets real servers of its own."""

import contextlib

import pytest
from hypothesis import HealthCheck, settings
from support.stack import Api, Gateway

from loadtest.servers import Mosquitto, RedisServer, WorkerProcess

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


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
