"""A running service as its users meet it, through an MQTT client that is not the service's own."""

import json
import threading
import time

import paho.mqtt.client as paho

from loadtest.scraping import metric_sum
from loadtest.servers import wait_for
from support.fork_server import run_module

KB, MB, GB = 1024, 1024**2, 1024**3
SIM, SIM_2, SIM_3 = "48100000001", "48100000002", "48100000003"
# Its period began over a week ago and has over two to go, whatever today is.
CYCLE_DAY = min(28, time.gmtime(time.time() - 10 * 86_400).tm_mday)


def run_enforcer(*arguments, **options):
    return run_module("enforcer", *arguments, **options)


def report(down, subscriber=SIM, session="s1", **fields):
    counters = {"time": time.time(), "up": 0, "down": down}
    return {"subscriber": subscriber, "session": session, **counters, **fields}


def opening(account="a1", plan="internet-xs", subscribers=(SIM,), **fields):
    """Activated long ago, so that nothing is prorated, and far from a period's end.

    A test on a clock of its own gives a `time` or a `cycle_day`.
    """
    fields = fields if "time" in fields else {"cycle_day": CYCLE_DAY, **fields}
    named = {"account": account, "plan": plan, "subscribers": list(subscribers)}
    return {"type": "open_account", "activated": "2024-01-01", **named, **fields}


class Gateway:
    """Publishes usage, and keeps all that the service publishes."""

    def __init__(self, port):
        self.messages = []
        subscribed = threading.Event()
        topics = [(f"quota/{topic}", 1) for topic in ("decisions/+", "notices/+", "rejected")]
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.reconnect_delay_set(1, 1)
        self.client.on_connect = lambda client, *_: client.subscribe(topics)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _, __, message: self.messages.append(message)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(60)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def send(self, payload, gateway="gw1"):
        data = payload if isinstance(payload, bytes) else json.dumps(payload)
        self.client.publish(f"quota/usage/{gateway}", data, qos=1).wait_for_publish(60)

    def catch_up(self):
        """Returns once it has all that the broker took before, as our own message queues last."""
        topic, arrived = f"tests/{time.time_ns()}", threading.Event()
        self.client.message_callback_add(topic, lambda *_: arrived.set())
        self.client.subscribe(topic, 1)
        self.client.publish(topic, qos=1)
        assert arrived.wait(60)

    def heard(self, topic):
        return [json.loads(m.payload) for m in list(self.messages) if m.topic == f"quota/{topic}"]

    def decisions(self, subscriber=SIM):
        """Each once and by version, because they may come twice and out of order."""
        by_version = {each["version"]: each for each in self.heard(f"decisions/{subscriber}")}
        return [by_version[version] for version in sorted(by_version)]

    def wait_for_tier(self, tier, subscriber=SIM):
        def latest():
            decisions = self.decisions(subscriber)
            return decisions and decisions[-1]["tier"] == tier and decisions[-1]

        return wait_for(latest, f"{subscriber} to be {tier}")

    def wait_for_messages(self, topic, count):
        wait_for(lambda: len(self.heard(topic)) >= count, f"{count} messages on {topic}")
        return self.heard(topic)


class Api:
    """One worker's HTTP side."""

    def __init__(self, worker):
        self.worker = worker
        self.http = worker.http

    def post(self, body):
        return self.http.post("/v1/commands", json=body)

    def command(self, body):
        answer = self.post(body)
        results = answer.json() if isinstance(body, list) else [answer.json()]
        assert all(result["ok"] for result in results), answer.text

    def status(self, subscriber=SIM):
        return self.http.get(f"/v1/subscribers/{subscriber}").raise_for_status().json()

    def used(self, subscriber=SIM, bucket="base"):
        buckets = self.status(subscriber)["period"]["buckets"]
        return next(each["used"] for each in buckets if each["name"] == bucket)

    def metric(self, name, /, **labels):
        return metric_sum(self.http.get("/metrics").text, name, **labels)

    def gateway(self, name):
        """What `enforcer doctor` knows of it."""
        views = self.http.get("/v1/gateways").raise_for_status().json()["gateways"]
        return next(each for each in views if each["name"] == name)

    def problems(self, name):
        """Each finding that is a problem of this gateway, with its advice."""
        return {each["finding"]: each["advice"] for each in self.gateway(name)["problems"]}

    def wait_for_reports(self, count):
        wait_for(lambda: self.metric("enforcer_reports_total") >= count, f"{count} reports")
