"""Who may do what, and the trail that it leaves."""

import json
import signal

import pytest
from support.desk import TOKENS, running_desk, settings_text
from support.ledgers import client_of, keys_of
from support.operating import wait_for_log
from support.stack import opening

from enforcer.web import roles

CARE = {"buy_pack", "cancel_pack", "grant_data", "set_option", "set_limit", "change_plan"}


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    with running_desk(tmp_path_factory.mktemp("desk")) as service:
        yield service


def post(desk, role, body):
    return desk.http.post("/v1/commands", json=body, headers=bearer(TOKENS[role]))


def bearer(token):
    return {"Authorization": f"Bearer {token}".encode()}


def trail(desk):
    events = map(json.loads, desk.worker.log.splitlines())
    return [event for event in events if event["logger"] == "enforcer.web.trail"]


def pack(account, command_id):
    return {"type": "buy_pack", "account": account, "pack": "extra-25gb", "id": command_id}


def history(desk, number):
    entries = desk.http.get(f"/v1/subscribers/{number}/history").json()
    return [entry for entry in entries if entry["type"] == "command"]


@pytest.mark.parametrize("role", ["read", "care"])
def test_every_route_is_open_or_closed_as_the_role_says(desk, role):
    """A new GET fails here until it is listed in roles.py, or named below as closed."""
    paths = desk.http.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths for method in paths[path] if path.startswith("/v1")]
    assert {("get", "/v1/usage"), ("post", "/v1/reload")} < set(routes)
    for method, path in [*routes, ("get", "/v1/usage/")]:
        is_open = method == "get" and not path.startswith("/v1/usage")
        is_open = is_open or (role == "care" and path in ("/v1/commands", "/v1/preview"))
        answer = desk.http.request(method, path, headers=bearer(TOKENS[role]))
        assert (answer.status_code != 403) == is_open, (method, path)
        assert answer.status_code != 401


def test_what_is_added_later_is_for_admins():
    allowed = [roles.may_use(role, "GET /v1/new") for role in ("read", "care", "admin")]
    assert allowed == [False, False, True]


@pytest.mark.parametrize("role", ["read", "care", "admin"])
def test_every_command_is_open_or_closed_as_the_role_says(desk, role):
    kinds = set(roles.COMMAND_TYPES)
    allowed = {"read": set(), "care": CARE & kinds, "admin": kinds}[role]
    statuses = {kind: post(desk, role, {"type": kind}).status_code for kind in kinds}
    assert statuses == {kind: 400 if kind in allowed else 403 for kind in kinds}
    identity = desk.http.get("/v1/whoami", headers=bearer(TOKENS[role])).json()
    name = "api" if role == "admin" else f"{role}-desk"
    assert (identity["name"], identity["role"], set(identity["commands"])) == (name, role, allowed)


def test_an_array_with_one_forbidden_command_changes_nothing(desk):
    desk.command(opening("whole", subscribers=["48510000001"]))
    change = {"type": "change_plan", "account": "whole", "plan": "internet-s"}
    tries = [{"type": "close_account", "account": "whole"}, {"type": " Close_Account"}]
    tries += [change | {"force": value} for value in (True, 1, "true", "yes", [])]
    for forbidden in [*tries, change | {"FORCE": True}]:
        answer = post(desk, "care", [pack("whole", "p1"), forbidden])
        assert (answer.status_code, answer.json()["error"]) == (403, "forbidden"), forbidden
        assert "(item 2), so none of the array was applied" in answer.json()["message"]
    assert [entry["cause"] for entry in history(desk, "48510000001")] == ["open_account"]
    results = post(desk, "care", [7, {"type": ["x"]}, {"type": "tea"}, pack("whole", "p1")]).json()
    assert [result.get("error") for result in results] == ["invalid"] * 3 + [None]
    assert roles.forbidden_part("care", change | {"force": False}) is None


def test_a_wrong_token_is_told_from_a_missing_one(desk):
    headers = [{"Authorization": ""}, bearer("not-one-of-ours")]
    missing, wrong = (desk.http.get("/v1/plans", headers=each) for each in headers)
    assert (missing.status_code, wrong.status_code) == (401, 401)
    assert missing.json()["message"].startswith("send the API token")
    assert wrong.json()["message"] == "the token is wrong, or has been withdrawn"


def test_the_history_and_the_log_say_who_did_what(desk):
    desk.command(opening("trail", subscribers=["48510000002"]))
    with client_of(desk.redis) as store:
        assert not store.exists(keys_of("trail").history("trail"))
    before = len(trail(desk))
    post(desk, "care", [pack("trail", "p1"), pack("trail", "p1"), pack("nobody", "p1"), {}])
    post(desk, "care", {"type": "close_account", "account": "trail"})
    post(desk, "read", pack("trail", "p2"))
    assert [(each["cause"], each["actor"]) for each in history(desk, "48510000002")] == [
        ("buy_pack", "care-desk"),
        ("open_account", "api"),
    ]
    lines = trail(desk)[before:]
    assert [line["message"] for line in lines] == [
        "command buy_pack by care-desk: ok",
        "command buy_pack by care-desk: repeated",
        "command buy_pack by care-desk: unknown_account",
        "command unknown by care-desk: invalid",
        "command close_account by care-desk: forbidden",
        "request POST /v1/commands by read-desk: forbidden",
    ]
    assert (lines[0]["actor"], lines[0]["command"]) == ("care-desk", pack("trail", "p1"))
    assert not any(json.dumps(token)[1:-1] in desk.worker.log for token in TOKENS.values())


def test_a_reload_withdraws_a_token_and_a_mistake_withdraws_none(desk):
    def status_of(token):
        return desk.http.get("/v1/whoami", headers=bearer(token)).status_code

    leaver = '[[tokens]]\nname = "leaver"\nrole = "read"\ntoken = "for-a-while"\n'
    desk.settings.write_text(settings_text(desk.settings.parent) + leaver)
    assert desk.http.post("/v1/reload").json()["tokens"][-1] == "leaver"
    for mistake, cause in [("[[tokens]]", "name: missing"), ("", "none is left")]:
        desk.settings.write_text(mistake)
        answer = desk.http.post("/v1/reload")
        assert answer.status_code == 409
        assert "is loaded, but the tokens stay as they were" in answer.json()["message"]
        assert cause in answer.json()["message"]
        assert (status_of("for-a-while"), status_of("other")) == (200, 401)
    desk.settings.write_text(settings_text(desk.settings.parent))
    desk.worker.signal(signal.SIGHUP)
    wait_for_log(desk.worker, 'care-desk (care)"')
    assert (status_of("for-a-while"), status_of(TOKENS["care"])) == (401, 200)
