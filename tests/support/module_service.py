"""One worker with its own Redis and broker, for a whole module of tests."""

import contextlib
import json

from loadtest.servers import Mosquitto, RedisServer, WorkerProcess
from support.stack import Api, Gateway


class Service(Api):
    def __init__(self, worker, redis, broker):
        super().__init__(worker)
        self.redis, self.broker, self.url = redis, broker, worker.url

    def account(self, name):
        return self.http.get(f"/v1/accounts/{name}").raise_for_status().json()

    def usage(self, period="current"):
        answer = self.http.get("/v1/usage", params={"period": period}).raise_for_status()
        return {line["account"]: line for line in map(json.loads, answer.content.splitlines())}


@contextlib.contextmanager
def running_service(folder, flags=(), environment=None, token=None, clock_offset=0):
    """The worker demands `token`, and the service's HTTP client sends it."""
    with RedisServer(folder / "redis") as redis, Mosquitto(folder / "mosquitto") as broker:
        flags = ["--redis", redis.url, "--mqtt", broker.url, *map(str, flags)]
        environment = (environment or {}) | ({"ENFORCER_API_TOKEN": token} if token else {})
        with WorkerProcess(folder / "w1", flags, environment, clock_offset) as worker:
            if token:
                worker.http.headers["Authorization"] = f"Bearer {token}"
            yield Service(worker, redis, broker)


@contextlib.contextmanager
def service_with_gateway(folder, environment=None):
    """Its `network` is an MQTT gateway, which hears all that the worker publishes."""
    with (
        running_service(folder, environment=environment) as service,
        Gateway(service.broker.port) as service.network,
    ):
        yield service
