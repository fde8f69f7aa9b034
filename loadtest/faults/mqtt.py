"""Sessions of the MQTT gateway, and a policy layer that applies the decisions."""

import json
from collections.abc import Callable
from typing import Any, Self

import paho.mqtt.client as paho

from loadtest.faults.gateway import Gateway, new_client
from loadtest.faults.sessions import Session
from loadtest.population import Json

_SPEED = ("tier", "bps", "up_bps", "until")


def speed_in(message: Json | None) -> tuple[object, ...]:
    """Of a decision or a status. With neither, a number is unthrottled."""
    return tuple(map((message or {"tier": "unthrottled"}).get, _SPEED))


class MqttSession(Session):
    """Nothing tells its gateway when a report has been rated."""

    kind = "mqtt"

    def __init__(self, number: str, gateway: Gateway, clock: Callable[[], int]) -> None:
        super().__init__(number)
        self._gateway = gateway
        self._clock = clock

    async def report(self, up: int, down: int, final: bool) -> None:
        self.send(self._clock(), final)

    def send(self, stamp: int, final: bool) -> None:
        named = {"subscriber": self.number, "session": self.id, "time": stamp}
        for _ in range(1 + self.repeats):
            self._gateway.send([{**named, "up": self.up, "down": self.down, "final": final}])


class PolicyLayer:
    """Holds the highest version that it has seen for each number."""

    def __init__(self, port: int, note: Callable[[str], None]) -> None:
        self.decisions: dict[str, Json] = {}
        self._note = note
        self._client = new_client()
        self._client.on_connect = self._subscribe
        self._client.on_message = self._apply
        self._client.connect("127.0.0.1", port, keepalive=60)
        self._client.loop_start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _subscribe(self, *_: object) -> None:
        self._client.subscribe("quota/decisions/+", 1)

    def _apply(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        number = message.topic.rpartition("/")[2]
        self._note(f"{number} decision {message.payload.decode()}")
        if not message.payload:  # it has been erased
            self.decisions.pop(number, None)
            return
        decision = json.loads(message.payload)
        if decision["version"] > self.decisions.get(number, {"version": 0})["version"]:
            self.decisions[number] = decision
