"""The care subcommands, called in this process against one service."""

import json
import re
import socket
import ssl
import sys

import httpx
import pytest
from support.desk import TOKENS, running_desk
from support.engine import edited_catalog
from support.examples import EXAMPLES
from support.stack import CYCLE_DAY, Gateway, report

from enforcer.cli import main
from enforcer.tls import TlsFiles
from enforcer.web.roles import COMMAND_TYPES, commands_of
from loadtest.servers import wait_for

DATES = f"--activated 2024-01-01 --cycle-day {CYCLE_DAY}"


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk")
    catalog = edited_catalog(folder / "catalog", "operator.toml", "= 1024", "= 1000")
    offer = (EXAMPLES / "offers/family-limits.toml").read_text().replace('alerts = ["80%"]', "")
    spending = 'name = "spend"\nper_sim = true\nspeed = "blocked"\nsize = "100 zł"\n'
    prices = 'counts = ["out_of_plan"]\nprices = { eu = "10 zł" }\nzones = ["eu"]\n'
    (catalog / "offers/limits.toml").write_text(f"{offer}\n[[limits]]\n{spending}{prices}", "utf-8")
    with running_desk(folder, ["--catalog", catalog]) as service:
        yield service


@pytest.fixture
def run(desk, monkeypatch, capsys):
    """Gives what was printed, without the bars and the alignment."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # the system's list is slow to read
    monkeypatch.setattr(TlsFiles, "client_context", lambda _: context)
    monkeypatch.setenv("ENFORCER_URL", desk.url)

    def run(words, *more, token=TOKENS["admin"], status=0):
        monkeypatch.setenv("ENFORCER_API_TOKEN", token)
        monkeypatch.setattr(sys, "argv", ["enforcer", *words.split(), *more])
        with pytest.raises(SystemExit) as ended:
            main.main()
        code, printed = ended.value.code, "".join(capsys.readouterr())
        if isinstance(code, str):
            code, printed = 1, printed + code
        assert code == status, printed
        return re.sub("[ █░]+", " ", printed)

    return run


def test_the_doctor_counts_in_the_plural_and_in_the_operators_units(desk, run):
    run(f"open-account doctor internet-xs 48100000990 {DATES}")
    with Gateway(desk.broker.port) as gateway:
        sessions = [report(512_000_000, "48100000990", name, apn="corporate") for name in "ab"]
        gateway.send(sessions, "doctored")
        wait_for(lambda: "doctored" in desk.http.get("/v1/gateways").text, "the reports")
    told = run("doctor", status=1)
    assert "Received 2 reports\n Rated 1.02 GB, of which 1.02 GB out of plan" in told
    assert "(1.02 GB, last" in told.replace("\n", "")


def test_every_type_of_command_has_a_subcommand_under_its_role():
    names = {title: {each.__name__ for each in group} for title, group in main.GROUPS.items()}
    without = set(COMMAND_TYPES).difference(*names.values())
    assert without == {"update_account"}  # which `import --update` sends
    assert names["Help a customer, with a care or admin token"] == set(commands_of("care"))


def test_care_helps_a_customer_and_the_history_says_who_and_why(run):
    opening = f"open-account .. internet-xs 520000001 {DATES} --used base=50GB --option bundle=OFF"
    run(opening, "--note", "Moved in")
    care = {"token": TOKENS["care"]}
    assert "Limited to 1 Mb/s" in run("status 520000001", **care)
    assert "48520000001 1mbps internet-xs ..\n" in run("list --tier limited", **care)
    done = run("grant-data .. 1,5gb --note", "Sorry\n\x1b[2J", **care)
    assert re.fullmatch(r"Done, with the id cli-\w+\.\n", done)
    assert "goodwill 0 B of 1.5 GB\n base 50 GB of 50 GB" in run("status 520000001", **care)
    run("buy-pack .. extra-25gb --id t1", **care)
    repeat = json.loads(run("buy-pack .. extra-25gb --id t1 --json", **care))
    assert repeat == {"ok": True, "repeated": True, "id": "t1"}
    run("cancel-pack .. extra-25gb", **care)
    run("set-option .. bundle on", **care)
    run("adjust-usage .. base -2GB --period Current")
    shown = run("account ..", **care)
    assert "option bundle off; on from 20" in shown
    assert "base 48 GB of 50 GB" in shown
    told = run("history 520000001", token=TOKENS["read"])
    assert "adjust_usage by api: bucket base, bytes -2 GB, id cli-" in told
    assert re.search(r'by care-desk: bytes 1.5 GB, id \S+ note "Sorry\\n\\u001b\[2J"\n', told)
    assert "decision full speed (using:goodwill), after grant_data" in told
    assert told.count("command open_account") == 1
    assert told.endswith('command open_account by api: note "Moved in"\n')


def test_the_life_of_a_pool(run, desk):
    run(f"open-account Pool family-s 520000011 520000012 {DATES} --discount 5zł")
    with Gateway(desk.broker.port) as gateway:
        gateway.send([report(3 * 10**9, "48520000012"), report(10**9, "48520000013")])
    wait_for(lambda: desk.http.get("/v1/rejected").json()["items"], "the refusal")
    assert "gw1 unknown_subscriber" in run("rejected")
    run("add-subscriber Pool 520000013")
    assert run("retry-rejected") == "Reports accepted now: 1; refused again: 0\n"
    assert run("usage 520000012").endswith(" 3 GB\nin all 3 GB\n")
    run("set-limit 520000012 personal 2GB --this-period")
    run("set-limit 520000012 spend 12,50")
    assert "expected money" in run("set-limit 520000012 spend 5GB", status=1)
    assert "spend limit 0.00 zł of 12.50 zł" in run("status 520000012")
    run("set-override 520000011 2mbps --up 512kb/s --until 2199-01-31")
    run("add-alias 520000013 --imsi 260010000000013 --user-name gone")
    run("remove-alias 520000013 --user-name gone")
    run("suspend-subscriber 520000013")
    run("set-discount Pool 7.00")
    run("correct-account Pool --contract-months 12")
    shown = run("account Pool")
    assert "contract 12 months from 2024-01-01" in shown
    assert "discount 7.00 zł" in shown
    assert "0 B main; override 2 Mb/s down and 512 kb/s up until 2199-02-01 00:00\n" in shown
    assert "48520000012 blocked 3 GB\n" in shown
    assert "48520000013 full speed 1 GB suspended; imsi:260010000000013\n" in shown
    assert run("search 260010000000013") == "SIM Account\n48520000013 Pool\n"
    assert "For more, add --all or --cursor " in run("list --limit 1")
    assert run("list --limit 1 --all") == run("list")

    run("set-override 520000011 end")
    run("resume-subscriber 520000013")
    run("port-number 520000013 520000014")
    run("remove-subscriber 520000014")
    run("change-plan Pool family-example --force")
    shown = run("account Pool")
    assert "override" not in shown
    assert "removed SIMs 1 GB" in shown
    assert re.search("Final period, .* on family-example\n base 4 GB", run("close-account Pool"))
    run("erase-subscriber 520000012 --id e-48520000012 --note", "Asked by +48 520 000 012")
    line = json.loads(desk.worker.log.splitlines()[-1])
    assert (line["outcome"], line["note"]) == ("ok", "Asked by +48 (erased)")
    assert line["command"] == {"type": "erase_subscriber", "id": "e-48(erased)"}


def test_a_refusal_says_why(run):
    assert "needs an API token" in run("whoami", token="", status=1)
    assert "in ENFORCER_API_TOKEN is wrong" in run("whoami", token="other", status=1)
    assert run("whoami", token=TOKENS["read"]).startswith("read-desk, with the role read\n")
    assert "role care, which may not use GET /v1/usage" in run(
        "export", token=TOKENS["care"], status=1
    )
    refused = run("buy-pack nobody extra-25gb --json", status=1)
    assert json.loads(refused.splitlines()[0])["error"] == "unknown_account"
    assert "expected a number" in run("status", "", status=1)


def test_a_lost_answer_gives_the_id_with_which_a_repeat_is_safe(run, monkeypatch):
    run(f"open-account lost internet-xs 520000021 {DATES}")
    request = httpx.Client.request

    def lose_the_answer(*arguments, **options):
        request(*arguments, **options)
        raise httpx.ReadTimeout("timed out")

    with monkeypatch.context() as patch:
        patch.setattr(httpx.Client, "request", lose_the_answer)
        advice = run("buy-pack lost extra-25gb", status=3)
    assert run("buy-pack lost extra-25gb", *advice.split()[-2:]).startswith("Nothing changed")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"127.0.0.1:{deaf.getsockname()[1]}"
        assert "may have held" not in run("buy-pack lost extra-25gb --url", url, status=1)
