"""Counters in over MQTT, quota in Redis, decisions out."""

import json
import subprocess
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import redis
from support.stack import GB, KB, SIM, SIM_2, SIM_3, Gateway, opening, report, run_enforcer

from enforcer.service.build import build_kind
from loadtest.servers import wait_for

UNIT = 100 * KB


def mosquitto(tool, broker, *arguments):
    command = [f"mosquitto_{tool}", "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1"]
    return subprocess.run(
        [*command, *arguments], capture_output=True, check=True, timeout=60
    ).stdout


def retained(broker):
    return json.loads(mosquitto("sub", broker, "-t", f"quota/decisions/{SIM}", "-C", "1"))


def test_throttled_then_lifted_by_a_pack_and_it_stands_after_restarts(api, broker, redis_server):
    api.command(opening())
    mosquitto("pub", broker, "-t", "quota/usage/gw1", "-m", json.dumps(report(51 * GB)))
    throttled = retained(broker)
    assert (throttled["tier"], throttled["bps"]) == ("1mbps", 1_000_000)
    explained = run_enforcer("status", "+48 100 000 001", "--url", api.worker.url).stdout
    assert "Limited to 1 Mb/s" in explained
    assert "the base allowance is used up" in explained

    pack = {"type": "buy_pack", "account": "a1", "pack": "extra-25gb", "id": "p1"}
    api.command(pack)
    wait_for(lambda: retained(broker)["tier"] == "unthrottled", "the limit to be lifted")
    before = api.status()

    assert api.worker.stop() == 0
    for server in (redis_server, broker):
        server.stop()
        server.start()
    api.worker.start()
    api.command(pack)
    assert api.status() == before
    assert retained(broker)["tier"] == "unthrottled"
    assert retained(broker)["version"] > throttled["version"]


def test_a_pool_runs_out_together_with_notices_and_history(api, gateway):
    api.command(opening(plan="family-example", subscribers=[SIM, SIM_2]))
    gateway.send([report(30 * GB), report(30 * GB, SIM_2)])
    gateway.wait_for_tier("1mbps", SIM_2)
    [notice] = gateway.wait_for_messages(f"notices/{SIM}", 1)
    assert notice["kind"] == "throttled"
    assert "25 GB, 50 GB" in notice["text"]
    topics = [message.topic for message in gateway.messages]
    assert topics.index(f"quota/decisions/{SIM}") < topics.index(f"quota/notices/{SIM}")

    api.command({"type": "buy_pack", "account": "a1", "pack": "extra-50gb", "id": "p"})
    history = api.http.get(f"/v1/subscribers/{SIM}/history").json()
    assert [(event["type"], event["cause"]) for event in history] == [
        ("decision", "buy_pack"),
        ("command", "buy_pack"),
        ("notice", "usage"),
        ("decision", "usage"),
        ("command", "open_account"),
    ]
    assert api.metric("enforcer_decisions_total", tier="1mbps") == 2
    assert api.metric("enforcer_rated_bytes_total", destination="base") == 60 * GB
    assert api.metric("enforcer_build_info", hot_path=build_kind()) == 1
    assert f" {build_kind()}," in api.worker.log


def test_bad_reports_are_rejected_with_a_cause_and_harm_no_other(api, gateway):
    api.command(opening())
    gateway.send(b"{not json")
    gateway.send([report(-1), 7, report(UNIT), report(1, SIM_2), report(1, session="\ud800")])
    gateway.send(b"[" * 100_000)
    rejected = gateway.wait_for_messages("rejected", 6)
    assert sorted(each["error"] for each in rejected) == ["invalid"] * 5 + ["unknown_subscriber"]
    assert rejected[0]["report"] == "{not json"
    assert rejected[1]["message"].startswith("down: expected a whole number")
    assert api.used() == UNIT
    assert api.metric("enforcer_reports_total", outcome="rejected") == 6

    api.worker.stop()
    api.worker.start()
    gateway.send(report(2 * UNIT))
    api.wait_for_reports(1)
    assert api.metric("enforcer_reports_total", outcome="rejected") == 0


def test_reports_wait_on_the_broker_for_a_stopped_worker(api, gateway):
    api.command(opening())
    api.worker.stop()
    gateway.send(report(UNIT, final=True))
    api.worker.start()
    api.wait_for_reports(1)
    assert api.used() == UNIT


def test_a_report_is_not_acknowledged_before_its_commit(api, gateway, redis_server):
    api.command(opening())
    redis_server.stop()
    gateway.send(report(UNIT, final=True))
    wait_for(lambda: "committing reports" in api.worker.log, "the commit to fail")
    assert api.http.get("/readyz").status_code == 503
    assert api.post(opening("a2", subscribers=[SIM_2])).status_code == 503
    api.worker.kill()
    redis_server.start()
    api.worker.start()
    api.wait_for_reports(1)
    assert api.used() == UNIT


def test_a_decision_made_while_the_broker_is_away_is_sent_on_its_return(api, broker, redis_server):
    broker.stop()
    api.command(opening(used={"base": 50 * GB}))
    api.worker.kill()
    broker.start()
    api.worker.start()
    assert retained(broker)["tier"] == "1mbps"
    with redis.Redis(port=redis_server.port) as store:
        wait_for(lambda: not store.keys("*:outbox:*"), "the outbox to empty")


def test_a_new_period_restores_speed_without_traffic(start_worker, broker):
    first = start_worker("before")
    first.command(opening(used={"base": 50 * GB}))
    until = retained(broker)["until"]
    first.worker.stop()
    period_end = datetime.fromisoformat(until)
    assert period_end.astimezone(ZoneInfo("Europe/Warsaw")).hour == 0
    with Gateway(broker.port) as gateway:
        start_worker("after", clock_offset=period_end.timestamp() - time.time() - 2)
        assert gateway.wait_for_tier("unthrottled")["time"] == until


def test_two_workers_share_the_reports_of_one_pool(start_worker, gateway):
    workers = [start_worker("w1"), start_worker("w2")]
    numbers = [SIM, SIM_2, SIM_3]
    workers[0].command(opening(plan="family-example", subscribers=numbers))
    for session in range(60):
        for number in numbers:
            gateway.send(report(UNIT, number, f"s{session}", final=True))

    def counts():
        return [each.metric("enforcer_reports_total", outcome="accepted") for each in workers]

    wait_for(lambda: sum(counts()) == 180, "every report")
    assert min(counts()) > 0
    assert workers[1].used() == 180 * UNIT


def test_a_number_moved_by_another_worker_is_rated_in_its_new_account(start_worker, gateway):
    rating, other = (
        start_worker("w1"),
        start_worker("w2", environment={"ENFORCER_TOPIC_PREFIX": "x"}),
    )
    rating.command([opening(), opening("a2", "family-example", [SIM_2])])
    gateway.send(report(UNIT))
    rating.wait_for_reports(1)
    move = {"type": "add_subscriber", "account": "a2", "subscriber": SIM}
    other.command([{"type": "remove_subscriber", "subscriber": SIM}, move])
    gateway.send(report(3 * UNIT))
    rating.wait_for_reports(2)
    assert (rating.status()["account"], rating.used()) == ("a2", 2 * UNIT)


def test_a_worker_without_a_cache_gives_the_same_totals(start_worker, gateway):
    api = start_worker(environment={"ENFORCER_CACHE_MB": "0"})
    api.command(opening(plan="family-example", subscribers=[SIM, SIM_2]))
    for step in range(1, 6):
        gateway.send([report(step * UNIT), report(step * UNIT, SIM_2)])
        api.wait_for_reports(2 * step)
    assert api.used() == 10 * UNIT


def test_a_stamp_far_ahead_does_not_make_later_reports_late(api, gateway):
    api.command(opening())
    gateway.send(report(UNIT, time=time.time() + 86_400, rat="3g"))
    gateway.send(report(2 * UNIT, time=time.time() + 60, rat="5g"))
    api.wait_for_reports(2)
    assert api.status()["rat"] == "5g"
