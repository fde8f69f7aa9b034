"""A gateway that behaves as docs/reliability.md asks, on another MQTT client than ours."""

import json
import queue
import threading
import time
from collections import deque
from typing import Any, Self

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from loadtest.population import Json
from loadtest.servers import wait_for

SAVE_SECONDS = 1  # the broker's autosave_interval
_RESEND_SECONDS = SAVE_SECONDS + 9  # with a margin for a broker that is slow to save
_TOPIC = "quota/usage/faults"


def new_client() -> paho.Client:
    client = paho.Client(CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
    client.reconnect_delay_set(1, 1)
    client.max_inflight_messages_set(200)
    return client


class Gateway:
    """Sends again what nobody was subscribed to, and what a crashed broker may not have saved."""

    def __init__(self, port: int) -> None:
        self._events: queue.SimpleQueue[tuple[int, bool] | None] = queue.SimpleQueue()
        self._unanswered: dict[int, bytes] = {}
        self._recent: deque[tuple[float, bytes]] = deque()
        self._again: list[bytes] = []
        self._client = new_client()
        self._client.on_connect = lambda *_: self._events.put(None)
        self._client.on_publish = self._on_answer
        self._client.connect("127.0.0.1", port, keepalive=60)
        self._client.loop_start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _on_answer(self, _client: Any, _data: Any, packet_id: int, code: Any, *_: Any) -> None:
        self._events.put((packet_id, code.value == 0))

    def send(self, reports: list[Json]) -> None:
        self._again.append(json.dumps(reports).encode())
        self.settled()

    def settled(self) -> bool:
        """Does what is owed, and says whether the broker has taken everything."""
        recent, payloads, self._again = self._recent, self._again, []
        while not self._events.empty():
            if (event := self._events.get()) is None:
                payloads += [payload for _, payload in recent]
                recent.clear()
            elif event[1]:
                recent.append((time.monotonic(), self._unanswered.pop(event[0])))
            else:
                self._again.append(self._unanswered.pop(event[0]))
        while recent and recent[0][0] < recent[-1][0] - _RESEND_SECONDS:
            recent.popleft()
        for payload in payloads:
            self._unanswered[self._client.publish(_TOPIC, payload, qos=1).mid] = payload
        return not self._unanswered and not self._again and self._client.is_connected()


def retained_decisions(port: int) -> dict[str, Json]:
    """A message to ourselves queues behind the retained ones, and so marks their end."""
    decisions: dict[str, Json] = {}
    ended, marker = threading.Event(), f"faults/{time.time_ns()}"

    def note(_client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        if message.topic == marker:
            ended.set()
        else:
            decisions[message.topic.rpartition("/")[2]] = json.loads(message.payload)

    client = new_client()
    client.on_connect = lambda *_: client.subscribe([("quota/decisions/+", 1), (marker, 1)])  # type: ignore[assignment]
    client.on_subscribe = lambda *_: client.publish(marker, qos=1)  # type: ignore[assignment]
    client.on_message = note
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        wait_for(ended.is_set, "the retained decisions")
    finally:
        client.disconnect()
        client.loop_stop()
    return decisions
