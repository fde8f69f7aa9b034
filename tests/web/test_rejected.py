"""Refused reports over MQTT and HTTP, on two workers of which one only counts unknown numbers."""

import pytest
from support.engine import UNIT
from support.module_service import service_with_gateway
from support.stack import SIM, SIM_2, SIM_3, Api, opening, report

from loadtest.servers import WorkerProcess, wait_for


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with service_with_gateway(
        tmp_path_factory.mktemp("rejected"), {"ENFORCER_GATEWAYS": "gw1"}
    ) as service:
        yield service


def page(api, **query):
    return api.http.get("/v1/rejected", params=query).raise_for_status().json()


def test_they_are_listed_as_published_and_can_be_retried(api):
    first = report(3 * UNIT, started=1_700_000_000)
    api.network.send([first, report(1, SIM_2)])
    api.network.wait_for_messages("rejected", 2)  # those of one batch are in no set order
    api.network.send(b"\xff not JSON")
    published = api.network.wait_for_messages("rejected", 3)
    newest = page(api, limit=2)
    rest = page(api, limit=2, cursor=newest["next"])
    items = newest["items"] + rest["items"]
    assert all(item.pop("time").endswith("Z") for item in items)
    assert (items[::-1], rest["next"]) == (published, None)

    api.command(opening())
    assert api.http.post("/v1/rejected/retry").json() == {"ok": True, "accepted": 1, "refused": 1}
    assert api.used(SIM) == 3 * UNIT
    assert len(page(api)["items"]) == 2


@pytest.mark.parametrize("query", ["limit=0", "limit=1001", "limit=x", "limit=²", "cursor=abc"])
def test_a_bad_query_is_named(api, query):
    answer = api.http.get(f"/v1/rejected?{query}")
    assert answer.status_code == 400
    assert answer.json()["message"].startswith(query.partition("=")[0])


def test_a_number_that_was_only_counted_is_charged_once_it_is_opened(api, tmp_path):
    flags = ["--redis", api.redis.url, "--mqtt", api.broker.url, "--gateways", "visited"]
    with WorkerProcess(tmp_path / "w2", flags, {"ENFORCER_UNKNOWN_SUBSCRIBERS": "count"}) as worker:
        counter, before = Api(worker), page(api)
        api.network.send([report(UNIT, SIM_3, f"s{n}") for n in range(5)], "visited")
        wait_for(lambda: counter.metric("enforcer_foreign_reports_total") == 5, "the count")
        api.command(opening("a3", subscribers=[SIM_3]))
        api.network.send(report(2 * UNIT, SIM_3), "visited")
        counter.wait_for_reports(6)
        api.network.catch_up()
        assert api.used(SIM_3) == 2 * UNIT
        assert page(counter) == before
        assert SIM_3 not in str(api.network.heard("rejected")) + worker.log
        assert counter.gateway("visited")["unknown_subscribers"] == 5
