import contextlib
import csv
import io
import itertools
import json
import subprocess
import threading
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import openpyxl
import pytest
import redis
from support.module_service import running_service
from support.stack import GB, opening, run_enforcer

from enforcer.store.keys import SHARDS, ShardKeys, shard_of
from enforcer.tools.exporting import as_text
from loadtest.servers import CHILD_ENVIRONMENT, PYTHON, wait_for

TOKEN = "a-token-for-the-tools-tests"
HEADER = "account,plan,subscriber,used.base\n"

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("tools"), token=TOKEN) as running:
        yield running


def tool(service, *arguments, **options):
    environment = {"ENFORCER_API_TOKEN": TOKEN}
    return run_enforcer(*arguments, "--url", service.url, environment=environment, **options)


def test_import_opens_accounts_once(service):
    rows = HEADER + "pool,family-example,100000012,1 GB\nsolo,ja-50,100000013,\npool,,100000011,\n"
    dry = tool(service, "import", "-", "--dry-run", input=rows)
    assert dry.stdout == "Would open 2 accounts with 3 SIMs; 0 already open.\n"
    assert "pool" not in service.usage()

    assert tool(service, "import", "-", input=rows).returncode == 0
    assert service.usage()["pool"]["subscribers"] == ["48100000012", "48100000011"]
    assert service.used("48100000011") == GB

    service.command({"type": "change_plan", "account": "solo", "plan": "ja-80"})
    before = service.usage()
    again = tool(service, "import", "-", input=rows)
    assert again.stdout == "Opened 0 accounts with 0 SIMs; 2 already open.\n"
    assert service.usage() == before


def test_a_live_customer_moves_in_and_is_corrected(service):
    rows = """\
Konto;Taryfa;Numer telefonu;IMSI;Status;Dzień cyklu;Zużycie [GB];Uwagi
live;dwusim-55;100000041;260010000000041;aktywny;{};{};x
live;;100000042;260010000000042;zawieszony;;;
live;;100000043;;aktywny;;;
Razem;;3;;;;14;
"""
    first = tool(service, "import", "-", input=rows.format(1, 14))
    assert first.returncode == 0
    for said in ("'Dzień cyklu' as cycle_day", "Ignored columns: 'Uwagi'", "row 5: passed over"):
        assert said in first.stderr
    assert "row 4: 48100000043 will not share" in first.stderr
    main, second, _ = service.account("live")["subscribers"]
    assert (main["tier"], main["aliases"]) == ("32kbps", ["imsi:260010000000041"])
    assert second["suspended"]

    corrected = rows.format(15, "0,25").replace("0000041;akt", "0000049;akt")
    shown = tool(service, "import", "-", input=corrected)
    assert shown.returncode == 1
    assert "cycle_day is 1, the file has 15" in shown.stderr
    assert service.account("live")["cycle_day"] == 1

    updated = tool(service, "import", "-", "--update", input=corrected.replace("043;", "044;"))
    assert updated.stdout.endswith("Updated 1 account.\n")
    assert (updated.returncode, updated.stderr.count("cannot be applied")) == (1, 2)
    account = service.account("live")
    assert (account["cycle_day"], service.used("48100000041")) == (15, GB // 4)
    assert account["subscribers"][0]["aliases"] == ["imsi:260010000000049"]


def test_an_account_that_was_closed_is_imported_again(service):
    for _ in range(2):
        done = tool(service, "import", "-", input=HEADER + "back,ja-50,100000019,\n")
        assert (done.stdout[:8], "back" in service.usage()) == ("Opened 1", True)
        service.command({"type": "close_account", "account": "back"})


def test_what_the_service_would_refuse_stops_the_whole_import(service):
    service.command(opening("there", "ja-50", ["48100000021"]))
    service.command(opening("same", "ja-50", ["48100000022"]))
    before = service.usage()
    rows = [
        "account,plan,subscriber,used.promo,activated",
        "good,ja-50,100000023",
        "same,ja-50,100000022",
        "typo,ja-55,100000024",
        "thief,family-example,100000025",
        "thief,family-example,100000021",
        "there,ja-50,100000026",
        "bucket,ja-50,100000027,5",
        "early,ja-50,100000028,,2199-01-01",
        "short,ja-50,4.81E+10",
    ]
    result = tool(service, "import", "-", input="\n".join(rows))
    *mistakes, summary = result.stderr.splitlines()
    causes = {4: "ja-55", 6: "'there'", 7: "already open", 8: "promo", 9: "future", 10: "4.81E+10"}
    for line, (row, cause) in zip(mistakes, causes.items(), strict=True):
        assert line.startswith(f"-: row {row}: ")
        assert cause in line
    assert (result.returncode, summary) == (1, "6 mistakes. Nothing was imported.")
    assert service.usage() == before


@contextlib.contextmanager
def relay_of_one_batch(service):
    """Passes all on but the commands after the first batch, which wait. Gives its URL."""
    batches, ended = itertools.count(), threading.Event()

    class Relay(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if self.path == "/v1/commands" and next(batches):
                ended.wait()
                return
            answer = service.http.request(self.command, self.path, content=body)
            with contextlib.suppress(OSError):  # its caller has been killed
                self.send_response_only(answer.status_code)
                self.end_headers()
                self.wfile.write(answer.content)

        do_GET = do_POST = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            ended.set()
            server.shutdown()


def test_a_killed_import_is_finished_by_the_next(tmp_path):
    count, path = 12_000, tmp_path / "many.csv"
    path.write_text(HEADER + "".join(f"m{n},ja-50,{200000000 + n},{n}\n" for n in range(count)))
    with running_service(tmp_path) as own:
        command = [*PYTHON, "-m", "enforcer", "import", str(path), "--url"]
        with (
            relay_of_one_batch(own) as url,
            subprocess.Popen([*command, url], env=CHILD_ENVIRONMENT) as first,
        ):
            try:
                wait_for(lambda: own.metric("enforcer_commands_total") == 2000, "the first batch")
            finally:
                first.kill()
        second = run_enforcer("import", path, "--url", own.url)
        assert second.returncode == 0
        assert second.stdout == "Opened 10000 accounts with 10000 SIMs; 2000 already open.\n"
        used = {name: line["buckets"][0]["used"] for name, line in own.usage().items()}
        assert used == {f"m{n}": n for n in range(count)}


def test_export_keeps_text_as_text(service, tmp_path):
    names = ['=HYPERLINK("x")', 'Żółć, "S.A."\u2028', "007"]
    for place, name in enumerate(names):
        service.command(opening(name, "ja-50", [f"4810000003{place}"], used={"base": 5, "lte": 7}))
    for name in ("usage.csv", "usage.xlsx"):
        assert tool(service, "export", "-o", tmp_path / name).returncode == 0

    content = (tmp_path / "usage.csv").read_bytes()
    assert content.startswith(b"\xef\xbb\xbfaccount,")
    text = io.StringIO(content.decode("utf-8-sig"), newline="")
    rows = {row["account"]: row for row in csv.DictReader(text)}
    assert len(rows) == len(service.usage())
    assert rows.keys() >= {"'" + names[0], *names[1:]}
    figures = [rows["007"][name] for name in ("used", "used.lte", "size.base", "used.promo")]
    assert figures == ["12", "7", str(50 * GB), ""]

    sheet = openpyxl.load_workbook(tmp_path / "usage.xlsx").active
    types = {cell.value: cell.data_type for cell in sheet["A"]}
    assert [types[name] for name in names] == ["s", "s", "s"]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@a", "'@a"),
        (" =1", "' =1"),
        ("a;=1", "a;'=1"),
        ("a-1", "a-1"),
    ],
)
def test_no_cell_is_a_formula(name, cell):
    assert as_text(name) == cell


def test_an_unknown_period_is_refused(service):
    answer = service.http.get("/v1/usage?period=last")
    assert answer.status_code == 400
    assert answer.json()["message"] == "period: expected current or previous, got 'last'"


def test_the_routes_need_the_token(service):
    for path in ("/v1/usage", "/v1/overview"):
        assert service.http.get(path, headers={"Authorization": ""}).status_code == 401
    refused = service.http.post("/v1/openings/check", json=[], headers={"Authorization": ""})
    assert refused.status_code == 401


def test_periods_and_an_export_that_falls_short(tmp_path):
    with running_service(tmp_path, token=TOKEN) as own:
        own.command(opening("old", used={"base": 5}))
        assert own.usage("previous") == {}
        last_day = datetime.fromisoformat(own.usage()["old"]["last_day"])
        own.worker.stop()
        own.worker.shift_clock((last_day + timedelta(days=5) - datetime.now()).total_seconds())
        own.worker.start()
        own.command(opening("new", subscribers=["48100000002"]))
        assert own.usage()["old"]["buckets"][0]["used"] == 0
        [line] = tool(own, "export", "--period", "previous", "--json").stdout.splitlines()
        assert (json.loads(line)["account"], json.loads(line)["buckets"][0]["used"]) == ("old", 5)

        with redis.Redis.from_url(own.redis.url) as store:
            store.hset(ShardKeys("quota", shard_of("bad")).records, "a:bad", b"\x00")
            result = tool(own, "export")
            assert result.returncode == 1
            assert "'bad'" in result.stderr
            assert len(result.stdout.splitlines()) == 3

            # Redis now fails the stream at its last shard.
            store.set(ShardKeys("quota", SHARDS - 1).records, "not a hash")
        with pytest.raises(httpx.RemoteProtocolError):
            own.http.get("/v1/usage")
        earlier = tmp_path / "usage.csv"
        earlier.write_text("last month's")
        result = tool(own, "export", "-o", earlier)
        assert result.returncode == 1
        assert "incomplete" in result.stderr
        assert earlier.read_text() == "last month's"
        assert not list(tmp_path.glob("*.part"))
