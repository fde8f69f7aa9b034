import json
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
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
