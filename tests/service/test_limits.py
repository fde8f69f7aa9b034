"""Past each stated limit the refusal is clear, in a worker that may take only 400 MB more."""

import itertools
import re
import resource
import socket
from pathlib import Path

import pytest
from support.module_service import service_with_gateway
from support.stack import KB, opening, report

from enforcer import limits
from loadtest.servers import wait_for

pytestmark = pytest.mark.slow
SIZE = limits.MESSAGE_BYTES
GATEWAYS = (f"gw{serial}" for serial in itertools.count())
PAST_LIMITS = {
    "size": (lambda: b" " * (SIZE + 1), "at most 16777216 bytes|too large|Too Large"),
    "nesting": (lambda: b"[" * 100_000, "nested too deeply"),
    "nested field": (lambda: b'{"x":' * 100_000, "nested too deeply"),
    "objects": (lambda: b"[" + b"{}," * (SIZE // 3 - 2) + b"{}]", "at most 1000000 values"),
    "items": (lambda: b"[" + b"{}," * 400_000 + b"{}]", "at most 10000 items"),
    "digits": (lambda: b"9" * (SIZE - 1), "is a JSON object"),
}


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with service_with_gateway(tmp_path_factory.mktemp("limits")) as api:
        status = Path(f"/proc/{api.worker.pid}/status").read_text()
        cap = int(re.search(r"VmData:\s+(\d+)", status)[1]) * 1024 + 400 * 2**20
        resource.prlimit(api.worker.pid, resource.RLIMIT_DATA, (cap, cap))
        yield api


def rejection_for(api, gateway):
    def found():
        return [each for each in api.network.heard("rejected") if each["gateway"] == gateway]

    return wait_for(found, f"a rejection for {gateway}")[0]["message"]


def rejection(api, payload):
    api.network.send(payload, gateway := next(GATEWAYS))
    return rejection_for(api, gateway)


@pytest.mark.parametrize("name", PAST_LIMITS)
def test_a_message_or_body_past_a_limit(api, name):
    make, cause = PAST_LIMITS[name]
    assert re.search(cause, rejection(api, make()))
    answer = api.http.post("/v1/commands", content=make())
    assert answer.status_code == (413 if name == "size" else 400)
    assert answer.json()["error"] == "invalid"
    assert re.search(cause, answer.json()["message"])


def test_the_largest_message_of_mqtt_is_not_kept(api):
    peak = re.compile(r"VmHWM:\s+(\d+)")
    status = Path(f"/proc/{api.worker.pid}/status")
    before = int(peak.search(status.read_text())[1])
    # Our own client, as paho copies what it has not yet sent after every write.
    port, size = api.network.client.port, 250 * 2**20
    hello, head = b"\x00\x04MQTT\x04\x02\x00\x3c\x00\x03big", b"\x00\x0fquota/usage/big\x00\x01"
    length = bytes((size >> 7 * at) & 127 | 128 * (at < 3) for at in range(4))
    with socket.create_connection(("127.0.0.1", port)) as raw:
        raw.sendall(b"\x10" + bytes([len(hello)]) + hello)
        raw.recv(4)
        raw.sendall(b"\x32" + length + head + bytes(size - len(head)))
        raw.recv(4)
    assert rejection_for(api, "big") == f"a message has at most {SIZE} bytes"
    assert int(peak.search(status.read_text())[1]) - before < 50_000
    assert "not JSON" in rejection(api, b"the next message")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"session": "s" * 257}, "session: expected 1 to 256 characters"),
        ({"service": "s" * 129}, "service: expected 1 to 128 characters"),
        ({"up": 2**63}, "up: expected a whole number from 0 to 9223372036854775807"),
        ({"subscriber": "4" * 10**6}, "subscriber: expected a number"),
    ],
)
def test_a_report_past_a_limit(api, fields, cause):
    assert cause in rejection(api, report(1) | fields)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"account": "a" * 129}, "length <= 128"),
        ({"subscribers": [str(48300000000 + n) for n in range(1001)]}, "length <= 1000"),
        ({"used": {"base": 2**63}}, "from 0 to 9223372036854775807"),
    ],
)
def test_a_command_past_a_limit(api, fields, cause):
    answer = api.post(opening() | fields)
    assert answer.status_code == 400
    assert cause in answer.json()["message"]


def test_a_full_account_works_and_takes_no_more(api):
    numbers = [str(48300000000 + n) for n in range(limits.SIMS_IN_ACCOUNT)]
    api.command(opening("full", subscribers=numbers))
    answer = api.post({"type": "add_subscriber", "account": "full", "subscriber": "48399999999"})
    assert (answer.status_code, answer.json()["error"]) == (409, "not_allowed")
    api.network.send(report(100 * KB, numbers[0]))
    wait_for(lambda: api.used(numbers[0]) == 100 * KB, "the report")


def test_sums_past_the_largest_counter_are_exact(api):
    number, unit = "48400000001", 100 * KB
    api.command(opening("huge", subscribers=[number]))
    most = limits.COUNTER
    api.network.send([report(most, number, f"s{n}") | {"up": most - n} for n in range(3)])
    period = wait_for(lambda: (p := api.status(number)["period"])["throttled"] and p, "the reports")
    charged = sum(-(-size // unit) * unit for n in range(3) for size in (most, most - n))
    assert period["buckets"][0]["used"] + period["throttled"] == charged
