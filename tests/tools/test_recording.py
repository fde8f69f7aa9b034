import json
import shutil
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from support.examples import EXAMPLES, example_opening, offset_to, purchase
from support.operating import numbers
from support.stack import GB, MB, SIM, SIM_2, SIM_3, opening, report, run_enforcer

from enforcer.catalog.loading import load_catalog
from enforcer.tools.comparing import compare
from enforcer.tools.replaying import RecordingReplay

CATALOG = load_catalog(None)

pytestmark = pytest.mark.slow


def test_a_recording_replays_to_the_same_totals(tmp_path, start_worker, gateway):
    # Four minutes before a period ends, so that an early stamp reaches into the next one.
    tomorrow = datetime.now(ZoneInfo("Europe/Warsaw")) + timedelta(days=1)
    midnight = tomorrow.replace(hour=0, minute=0, second=0, microsecond=0).timestamp()
    offset = midnight - 240 - time.time()

    def sent(api, *reports):
        count = api.metric("enforcer_reports_total")
        gateway.send([{**each, "time": each["time"] + offset} for each in reports])
        api.wait_for_reports(count + len(reports))

    api = start_worker(clock_offset=offset)
    api.command(opening("before", "family-example", [SIM, SIM_2], cycle_day=tomorrow.day))
    sent(api, report(59 * GB), report(7 * MB, SIM_2))
    api.command({"type": "remove_subscriber", "subscriber": SIM_2})
    api.worker.stop()

    path = tmp_path / "traffic.jsonl"
    path.write_text('{"rated_at": 17')  # as a crash leaves it
    api = start_worker(flags=["--record", str(path)], clock_offset=offset)
    api.command(opening("during", "ja-50", [SIM_2, SIM_3]))
    sent(api, report(61 * GB), report(9 * MB, SIM_2), report(1, "48999999999"))
    sent(api, report(62 * GB, time=time.time() + 270), report(5 * GB, SIM_2, "eu", plmn="26201"))
    api.command({"type": "buy_pack", "account": "before", "pack": "extra-25gb", "id": "p"})
    sent(api, report(63 * GB), report(MB, SIM_3))
    live = [api.status(number) for number in (SIM, SIM_2, SIM_3)]
    assert live[0]["period"]["throttled"] > 2 * GB
    assert live[1]["period"]["surcharge_due"] > 0

    replay = RecordingReplay(CATALOG)
    outputs = list(replay.run(path.read_text().splitlines()))
    assert [each["line"] for each in outputs if each["type"] == "rejected"] == [1]
    assert [replay.status(each["subscriber"]) for each in live] == live

    # A second start adds a second snapshot, which changes neither the totals nor a comparison.
    api.worker.stop()
    api.worker.start()
    sent(api, report(64 * GB))
    lines = path.read_text().splitlines()[1:]
    question = json.dumps({"type": "status", "subscriber": SIM, "time": 0})
    result = run_enforcer("replay", "-", input="\n".join([*lines, question]))
    assert result.returncode == 0
    assert json.loads(result.stdout.splitlines()[-1]) == api.status()
    comparison = compare(lines, CATALOG, CATALOG)
    assert (comparison.subscribers, comparison.refused["new"].count) == ([], 0)
    surcharges = {plan.plan: plan.surcharge.new for plan in comparison.plans}
    assert surcharges == {"family-example": 0, "ja-50": live[1]["period"]["surcharge_due"]}


def test_a_full_disk_ends_the_recording_and_not_the_service(start_worker, gateway):
    api = start_worker(flags=["--record", "/dev/full"])
    assert api.metric("enforcer_recording") == 1
    api.command(opening())
    gateway.send(report(100 * GB))
    gateway.wait_for_tier("1mbps")
    assert api.metric("enforcer_recording") == 0
    assert api.worker.log.count("recording has stopped") == 1


def test_a_recording_of_every_example_offer_replays_to_the_same_statuses(
    tmp_path, start_worker, gateway
):
    catalog, path = load_catalog(EXAMPLES), tmp_path / "traffic.jsonl"
    sims = dict(zip(catalog.plans, numbers(len(catalog.plans)), strict=True))

    def started(warsaw_time, *flags):
        offset = offset_to(warsaw_time)
        api = start_worker(flags=["--catalog", str(EXAMPLES), *flags], clock_offset=offset)
        return api, offset

    def use(*totals, **fields):
        for total in totals:  # a small step is rated under a permit
            count, now = api.metric("enforcer_reports_total"), time.time() + offset
            gateway.send([report(total, sim, time=now, **fields) for sim in sims.values()])
            api.wait_for_reports(count + len(sims))

    def set_limit(plan, limit, size, **fields):
        return {
            "type": "set_limit",
            "subscriber": sims[plan],
            "limit": limit,
            "size": size,
        } | fields

    api, offset = started("2025-06-30 12:00")
    api.command([example_opening(plan, plan, sim) for plan, sim in sims.items()])
    api.command([purchase("monthly-recharge", "recharge", id) for id in ("p1", "p2")])
    api.command([purchase("prepaid-passes", "week-pass"), purchase("merging-bundles", "small")])
    api.command(set_limit("family-s", "personal", 3 * GB))
    use(GB // 2, GB // 2 + MB)
    api.worker.stop()

    # The snapshot is of accounts whose day and period have ended since.
    api, offset = started("2025-07-01 19:00", "--record", str(path))
    lots = [{"bucket": "day-pass", "size": GB, "ends": "2025-07-02T08:00:00+02:00"}]
    sims["late"] = SIM
    api.command(example_opening("late", "prepaid-passes", SIM, lots=lots))
    api.command(set_limit("spending-cap", "cut-off", 100_00, this_period=True))
    use(GB, GB + MB, 13 * GB)
    api.command(purchase("merging-bundles", "large", "p2"))
    assert api.status(sims["family-s"])["reason"] == "limit:personal"
    use(GB, GB + MB, session="abroad", plmn="310260")
    live = [api.status(sim) for sim in sims.values()]
    assert {"limit:cut-off", "using:pass"} <= {it["reason"] for it in live}

    lines, replay = path.read_text().splitlines(), RecordingReplay(catalog)
    assert [each for each in replay.run(lines) if each["type"] == "rejected"] == []
    assert [replay.status(sim) for sim in sims.values()] == live

    assert compare(lines, catalog, catalog).subscribers == []
    draft = shutil.copytree(EXAMPLES, tmp_path / "draft")
    for offer, old, new in [
        ("auto-refill", '"1 GB"', '"2 GB"'),
        ("family-limits", '"personal"', '"renamed"'),
        ("prepaid-passes", '"7 days"', '"1 period"'),
        ("two-way", 'name = "base"', 'name = "base"\nlasts = "1 day"'),
    ]:
        file = draft / "offers" / f"{offer}.toml"
        file.write_text(file.read_text().replace(old, new))
    result = compare(lines, catalog, load_catalog(draft), replay.clock_ms + 86_400_000)
    assert result.refused["new"].count == 0
    changes = {sim.account: sim.change for sim in result.subscribers}
    assert (changes["auto-refill"], changes["family-s"]) == ("fewer_packs", "other_speed")
