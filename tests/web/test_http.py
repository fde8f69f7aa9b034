"""Who may use the API, how it refuses, and that it agrees with replay and its own description."""

import random
import subprocess
import time
from urllib.parse import quote

import pytest
from jsonschema import Draft202012Validator
from support.ledgers import catalog, client_of, keys_of
from support.module_service import service_with_gateway
from support.stack import GB, opening, report

from enforcer.errors import EnforcerError
from enforcer.replay import Replay
from enforcer.service.settings import load_settings
from loadtest.servers import CHILD_ENVIRONMENT, PYTHON

SET_LIMIT = {"type": "set_limit", "limit": "roaming-limiter", "size": 50_000}


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with service_with_gateway(tmp_path_factory.mktemp("http")) as api:
        api.command(opening("known", subscribers=["48500000001"]))
        yield api


@pytest.fixture
def own_api(tmp_path):
    """For tests that see, or may change, what other tests leave."""
    with service_with_gateway(tmp_path) as api:
        yield api


def test_with_a_token_every_route_under_v1_needs_it(tmp_path):
    with service_with_gateway(tmp_path, {"ENFORCER_API_TOKEN": "a-long-enough-secret"}) as api:
        paths = api.http.get("/openapi.json").json()["paths"]
        wrong = ["", "Bearer", "Bearer a-long", "Basic a-long-enough-secret", b"Bearer \xff"]
        for path, operations in paths.items():
            for method in operations:
                for header in wrong:
                    answer = api.http.request(method, path, headers={"Authorization": header})
                    assert (answer.status_code == 401) == path.startswith("/v1/"), path
        headers = {"Authorization": "bearer a-long-enough-secret", "Host": "quota.example"}
        assert api.http.post("/v1/commands", json=opening(), headers=headers).status_code == 200
        assert "a-long-enough-secret" not in api.worker.log


def test_without_a_token_only_loopback_is_listened_on():
    with pytest.raises(EnforcerError, match="ENFORCER_API_TOKEN"):
        load_settings({"http": "0.0.0.0:8080"}, environment={})


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://site.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "site.example", "Origin": "http://site.example"},
        {"Host": "127.0.0.1.site.example"},
        {"Host": "[::1"},
    ],
)
def test_a_web_page_cannot_send_commands(api, headers):
    body = '{"type": "close_account", "account": "known"}'
    headers = {"Content-Type": "text/plain", **headers}
    answer = api.http.post("/v1/commands", content=body, headers=headers)
    assert answer.status_code in (400, 403)
    assert "access-control-allow-origin" not in answer.headers
    assert api.http.get("/v1/accounts/known", headers={"Origin": api.worker.url}).is_success


@pytest.mark.parametrize(
    ("command", "status", "error"),
    [
        ({"type": "dance"}, 400, "invalid"),
        ({"type": "close_account", "account": "known", "colour": 1}, 400, "invalid"),
        ({"type": "close_account", "account": "nobody"}, 404, "unknown_account"),
        ({"type": "remove_subscriber", "subscriber": "48599999999"}, 404, "unknown_subscriber"),
        (opening("new", "none", ["48500000002"]), 404, "unknown_plan"),
        ({"type": "set_option", "option": "x", "enabled": True}, 404, "unknown_option"),
        ({"type": "buy_pack", "pack": "x", "id": "1"}, 404, "unknown_pack"),
        (SET_LIMIT | {"subscriber": "48500000001", "limit": "x"}, 404, "unknown_limit"),
        (opening("known", subscribers=["48500000002"]), 409, "conflict"),
        (opening("new", subscribers=["48500000001"]), 409, "conflict"),
        ({"type": "change_plan", "plan": "internet-s"}, 409, "not_allowed"),
    ],
)
def test_a_refusal_has_its_status_alone_and_none_in_an_array(api, command, status, error):
    command = command if "subscriber" in command else {"account": "known", **command}
    alone, among = api.post(command), api.post([command])
    assert (alone.status_code, alone.json()["ok"], alone.json()["error"]) == (status, False, error)
    assert alone.json()["message"]
    assert (among.status_code, among.json()) == (200, [alone.json()])


@pytest.mark.parametrize(
    ("method", "path", "status", "error"),
    [
        ("GET", "/v1/subscribers/abc", 400, "invalid"),
        ("GET", "/v1/subscribers/48599999999/history", 404, "unknown_subscriber"),
        ("GET", "/v1/accounts/nobody", 404, "unknown_account"),
        ("GET", "/v1/nothing", 404, "not_found"),
        ("PUT", "/v1/commands", 405, "method_not_allowed"),
        ("POST", "/v1/commands", 400, "invalid"),
    ],
)
def test_other_refusals_have_the_same_form(api, method, path, status, error):
    answer = api.http.request(method, path)
    assert (answer.status_code, answer.json()["error"]) == (status, error)


def test_an_unreadable_record_is_the_services_fault(api):
    with client_of(api.redis) as client:
        client.hset(keys_of("spoilt").records, "a:spoilt", b"\x09")
        answer = api.http.get("/v1/accounts/spoilt")
        client.hdel(keys_of("spoilt").records, "a:spoilt")
    assert (answer.status_code, answer.json()["error"]) == (500, "unreadable_record")


def test_a_block_is_published_and_counted_and_set_limit_lifts_it(api):
    number = "48500000009"
    options = {"roaming-limiter": True}  # a new account has no cap, so all is surcharged
    api.command(opening("abroad", "ja-50", [number], options=options, activated=None))
    api.network.send(report(7 * GB, number, plmn="26201"))
    api.network.wait_for_messages(f"notices/{number}", 2)
    status = api.http.get(f"/v1/subscribers/{number}").json()
    assert (status["tier"], status["bps"], "up_bps" in status) == ("blocked", 1, False)
    cap = {"name": "roaming-limiter", "size": 25_000, "used": 28_672, "money": True}
    assert status["period"]["caps"][1] == cap
    metrics = api.http.get("/metrics").text
    for series in ('sims{tier="blocked"}', 'decisions_total{tier="blocked"}'):
        assert f"enforcer_{series} 1.0" in metrics
    assert 'enforcer_notices_total{kind="alert"} 1.0' in metrics
    api.command(SET_LIMIT | {"subscriber": number})
    api.network.wait_for_tier("unthrottled", number)
    assert [each["tier"] for each in api.network.decisions(number)] == ["blocked", "unthrottled"]


ODD_NAMES = ["a/b", "a//b/", "/", "+", "#", "{7}", "}{", "a b ", "\x00", "a\r\nb", "%2F", "ż?x=1"]
ODD_NAMES += ["../plans", "x/accounts/y", "$SYS", "a" * 128]


def test_odd_names_reach_no_other_key_or_topic(own_api):
    api = own_api
    numbers = [str(48600000000 + at) for at in range(len(ODD_NAMES))]
    for name, number in zip(ODD_NAMES, numbers, strict=True):
        api.command(opening(name, subscribers=[number], id=name))
        api.network.send(report(60 * GB, number, name, service=name))
        api.network.wait_for_messages(f"notices/{number}", 1)
        account = api.http.get(f"/v1/accounts/{quote(name, safe='')}").json()
        assert account.get("account") == name
        assert account["subscribers"][0]["subscriber"] == number
        with client_of(api.redis) as client:
            assert client.llen(keys_of(name).history(name)) == 2
    api.network.catch_up()
    topics = {message.topic for message in api.network.messages}
    assert topics == {f"quota/{kind}/{n}" for kind in ("decisions", "notices") for n in numbers}


def random_command(rng, accounts, numbers):
    account, (number, other) = rng.choice(accounts), rng.sample(numbers, 2)
    command = rng.choice(
        [
            opening(account, "family-example", [number, other], used={"base": 60 * GB}),
            opening(account, "family-example", [number]),
            {"type": "close_account", "account": account},
            *[{"type": "add_subscriber", "account": account, "subscriber": number}] * 2,
            *[{"type": "port_number", "subscriber": number, "to": other}] * 2,
            {"type": "remove_subscriber", "subscriber": number},
            {"type": "suspend_subscriber", "subscriber": number},
            {"type": "add_alias", "subscriber": number, "user_name": other},
            {"type": "remove_alias", "subscriber": number, "user_name": other},
            {"type": "buy_pack", "account": account, "pack": "extra-25gb", "id": other},
        ]
    )
    return {**command, "id": str(rng.randrange(20))} if rng.random() < 0.2 else command


@pytest.mark.parametrize("seed", range(4))
def test_an_array_is_applied_in_order_as_replay_does(api, seed):
    rng, replay, now = random.Random(seed), Replay(catalog()), int(time.time())
    accounts = [f"r{seed}-{at}" for at in range(4)]
    numbers = [f"487{seed}000000{at}" for at in range(8)]
    commands = [random_command(rng, accounts, numbers) for _ in range(250)]
    expected = []
    for command in commands:
        errors = [
            line["error"] for line in replay.feed({**command, "time": now}) if "error" in line
        ]
        expected.append(errors[0] if errors else None)
    assert [result.get("error") for result in api.post(commands).json()] == expected
    assert 50 < expected.count(None) < 200
    for number in numbers:
        line = replay.feed({"type": "status", "subscriber": number, "time": now})[-1]
        found = api.http.get(f"/v1/subscribers/{number}").json()
        for key in ("error", "account", "tier", "sharing", "period"):
            assert found.get(key) == line.get(key)


@pytest.mark.slow
def test_the_api_keeps_to_its_description(own_api, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    command = [*PYTHON, "-m", "schemathesis.cli", "run", f"{own_api.worker.url}/openapi.json"]
    command += ["--checks", f"{checks},response_schema_conformance", "--seed", "1"]
    command += ["--max-examples", "15", "--phases", "examples,fuzzing"]
    command += ["--suppress-health-check", "all", "--exclude-path-regex", "reload|resync"]
    environment = CHILD_ENVIRONMENT | {"NO_PROXY": "127.0.0.1"}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr[-2000:]
    assert " passed" in run.stdout


def test_the_description_takes_set_limit_and_lots_as_the_service_does(api):
    description = api.http.get("/openapi.json").json()
    body = description["paths"]["/v1/commands"]["post"]["requestBody"]
    schema = body["content"]["application/json"]["schema"]
    validator = Draft202012Validator(schema | {"components": description["components"]})
    limit, lot = SET_LIMIT | {"subscriber": "48500000001"}, {"bucket": "pass", "size": 1}
    for command, is_valid in [
        (limit | {"this_period": True}, True),
        (limit | {"size": "off"}, True),
        (limit | {"size": "5 GB"}, False),
        (limit | {"size": -1}, False),
        (opening(plan="none", lots=[lot, lot | {"ends": "2100-01-01T00:00:00Z"}]), True),
        (opening(plan="none", lots=[{"bucket": "pass"}]), False),
    ]:
        assert validator.is_valid(command) == is_valid, command
        assert (api.post(command).status_code != 400) == is_valid, command
