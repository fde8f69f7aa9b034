import io
import json
import logging
import subprocess

from support.operating import wait_for_log

from enforcer.service.logs import Event, FloodGate, JsonLines, TextLines, log_events
from loadtest.servers import CHILD_ENVIRONMENT, PYTHON, wait_for


def logger(formatter, window_seconds=3600):
    written = io.StringIO()
    output = logging.StreamHandler(written)
    output.setFormatter(formatter)
    log = logging.Logger("test")
    log.addHandler(FloodGate(output, window_seconds))
    return log, lambda: written.getvalue().splitlines()


def test_a_flood_is_counted_and_hides_no_other_error():
    log, lines = logger(JsonLines("w1"))
    for server in ["Redis"] * 1000 + ["the broker"]:
        log.warning("%s is away", server)
    for account in range(1000):
        log.error("account %d is damaged", account)
    log.handlers[0].flush()
    events = [json.loads(line) for line in lines()]
    assert [event["message"] for event in events] == [
        "Redis is away",
        "the broker is away",
        *(f"account {account} is damaged" for account in range(10)),
        "Redis is away (999 more like this)",
        "account 999 is damaged (990 more like this)",
    ]
    assert (events[-1]["repeats"], events[-1]["level"]) == (990, "error")


def test_the_count_comes_by_itself_after_the_flood():
    log, lines = logger(TextLines(coloured=False), window_seconds=0.05)
    with log.handlers[0].lock:  # holds the window open
        for _ in range(3):
            log.warning("away")
    wait_for(lambda: lines()[-1].endswith("WARNING away (2 more like this)"), "the count")


def test_text_from_outside_stays_on_its_line():
    log, lines = logger(TextLines(coloured=False))
    log.info("account %s", "żółw\nERROR forged\x1b[2J")
    [line] = lines()
    assert line.endswith(r"account żółw\nERROR forged\x1b[2J")


def test_a_service_logs_only_json_and_sums_up_an_outage(start_worker, broker):
    variables = {"ENFORCER_API_TOKEN": "hunter2", "ENFORCER_SHADOW_MODE": "1"}
    api = start_worker(
        flags=["--log-format", "json", "--log-level", "debug"], environment=variables
    )
    assert api.http.get("/v1/plans", headers={"Authorization": "Bearer hunter2"}).is_success
    broker.kill()
    wait_for_log(api.worker, "cannot use the broker")
    assert api.worker.stop() == 0
    events = [json.loads(line) for line in api.worker.log.splitlines()]
    messages = [event["message"] for event in events]
    assert {event["worker"] for event in events} == {"w1"}
    assert len(set(messages)) == len(messages)
    assert "ENFORCER_SHADOW_MODE is no setting" in messages[0]
    assert "hunter2" not in api.worker.log


def test_events_have_a_line_each_and_their_text_stays_text():
    note = 'x" outcome="ok"\nINFO forged\u2028\x9b'
    events = [Event(name, {"note": note}, shown=("note", "absent")) for name in ("one", "two")]
    (text, text_lines), (as_json, json_lines) = logger(TextLines(False)), logger(JsonLines("w1"))
    log_events(text, events)
    log_events(as_json, events)
    escaped = r'note="x\" outcome=\"ok\"\nINFO forged\u2028\x9b"'
    assert [line.split(maxsplit=3)[3] for line in text_lines()] == [
        f"one {escaped}",
        f"two {escaped}",
    ]
    read = [json.loads(line) for line in json_lines()]
    assert [(each["message"], each["note"]) for each in read] == [("one", note), ("two", note)]


def test_commands_are_logged_at_any_level():
    program = """
from enforcer.service.logs import configure_logging
from enforcer.service.tokens import LOCAL
from enforcer.web.trail import log_commands
configure_logging("error")
log_commands(LOCAL, [("buy_pack", "invalid")])
"""
    done = subprocess.run([*PYTHON, "-c", program], env=CHILD_ENVIRONMENT, capture_output=True)
    assert b"command buy_pack by local: invalid" in done.stderr
