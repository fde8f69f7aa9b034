"""Lists, searches and usage by day over HTTP."""

import pytest
from support.module_service import service_with_gateway
from support.stack import GB, SIM, SIM_2, SIM_3, opening, report

from enforcer.wire.questions import Bookmark, cursor_text
from loadtest.servers import wait_for

FAROESE = "298123456"  # as long as a national number
LODZ = {"account": "Łódź [1]*", "subscriber": SIM}


@pytest.fixture(scope="module")
def get(tmp_path_factory):
    with service_with_gateway(tmp_path_factory.mktemp("service")) as api:
        http = api.worker.http
        commands = [
            opening("Łódź [1]*", "family-example", [SIM, SIM_2]),
            opening("łódzka", subscribers=[SIM_3]),
            opening("far", subscribers=["+" + FAROESE]),
            {"type": "add_alias", "subscriber": SIM_2, "imsi": "260011234567890"},
            {"type": "add_alias", "subscriber": SIM_2, "user_name": "Żaneta@APN"},
        ]
        assert all(each["ok"] for each in http.post("/v1/commands", json=commands).json())
        api.network.send(report(100 * GB))
        wait_for(lambda: api.network.messages, "a decision")
        yield lambda path, **query: http.get("/v1/" + path, params=query or None)


def test_a_list_goes_on_from_its_cursor(get):
    item = {"account": "Łódź [1]*", "plan": "family-example", "tier": "1mbps"}
    first = get("subscribers", tier="1000kbps", limit=1).json()
    assert first["items"] == [{"subscriber": SIM, **item}]
    last = {"items": [{"subscriber": SIM_2, **item}], "next": None}
    assert get("subscribers", tier="1mbps", cursor=first["next"]).json() == last
    assert get("subscribers", cursor=first["next"]).json() == last
    assert get("subscribers", tier="32kbps").json() == {"items": [], "next": None}
    assert len(get("subscribers").json()["items"]) == 4


@pytest.mark.parametrize(
    ("query", "numbers"),
    [
        *((text, [SIM_2]) for text in ("100000002", "+48 100 000 002", "0048-100-000-002")),
        *((text, [SIM_2]) for text in ("260011234567890", "26001 1234567890", "żANETA@apn ")),
        ("+" + FAROESE, [FAROESE]),
        ("ŁÓD", [SIM_3, SIM]),
        ("łódz\u0301", [SIM]),
        ("łódź [1]*", [SIM]),
        *((text, []) for text in ("*", "[a-z]", "(", "-", "%2B", "%00", "%FF", "ódź", "4810000")),
    ],
)
def test_a_search_finds(get, query, numbers):
    answer = get("search?q=" + query)
    assert [each["subscriber"] for each in answer.json()["items"]] == numbers


def test_a_search_says_when_it_has_left_some_out(get):
    assert get("search", q="łódź").json() == {"items": [LODZ]}
    assert get("search", q="ł", limit=1).json()["more"] is True


def test_a_sims_days_and_share(get):
    [day] = get(f"subscribers/+{SIM}/usage").json()["days"]
    assert 100 * GB <= day["bytes"] == get(f"subscribers/{SIM}").json()["used_bytes"]
    sims = get("accounts/Łódź [1]*").json()["subscribers"]
    assert [each["used_bytes"] for each in sims] == [day["bytes"], 0]
    assert get("subscribers/48999999999/usage").json()["error"] == "unknown_subscriber"


@pytest.mark.parametrize(
    ("path", "name", "values"),
    [
        ("subscribers", "tier", ["slow", "32", "0kbps", "32kbps*", "9" * 5000 + "bps"]),
        ("subscribers", "limit", ["0", "-1", "1001", "1.5", "ten", "²"]),
        ("subscribers", "cursor", ["x", "ż", "AAAA", cursor_text("", Bookmark(64, b""))]),
        ("search", "q", ["", "  ", "x" * 129]),
    ],
)
def test_a_bad_parameter_is_refused_by_name(get, path, name, values):
    for value in values:
        answer = get(path, **{name: value})
        assert (answer.status_code, answer.json()["message"].split(":")[0]) == (400, name)


def test_a_cursor_of_another_list_is_refused(get):
    cursor = get("subscribers", limit=1).json()["next"]
    assert get("subscribers", tier="limited", cursor=cursor).status_code == 400
