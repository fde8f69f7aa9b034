"""FreeRADIUS's radclient sends the accounting, its server takes the CoA, Prometheus watches."""

import json
import re
import subprocess

import pytest
from support.blocking import write_blocking_catalog
from support.fork_server import run_module
from support.prometheus import ROOT, Prometheus, panel_queries, promtool
from support.radius_peers import Site
from support.stack import GB, MB

from loadtest.radius.freeradius import SECRET, FreeRadius
from loadtest.servers import find_program, wait_for

RECORDING = """
detail {
    filename = ${logdir}/received
}
"""
ANSWERING = """
recv-coa {
    detail
    update reply {
        &Message-Authenticator := 0x00
    }
    if (&Acct-Session-Id == "gone") {
        update reply {
            &Error-Cause := Session-Context-Not-Found
        }
        reject
    }
    ok
}
send-coa {
    ok
}
"""
# What FreeRADIUS must read at 1 Mb/s, and then at a top rate of 300 Mb/s down and 50 Mb/s up.
SPEEDS = {
    "wispr": (
        ["WISPr-Bandwidth-Max-Up = 1000000", "WISPr-Bandwidth-Max-Down = 1000000"],
        ["WISPr-Bandwidth-Max-Up = 50000000", "WISPr-Bandwidth-Max-Down = 300000000"],
    ),
    "chilli": (
        ["WISPr-Bandwidth-Max-Down = 1000000", "Acct-Interim-Interval = 300"],
        ["WISPr-Bandwidth-Max-Down = 300000000", "Acct-Interim-Interval = 300"],
    ),
    "mikrotik": (
        ['Mikrotik-Rate-Limit = "1000k/1000k"'],
        ['Mikrotik-Rate-Limit = "50000k/300000k"'],
    ),
    "accel-ppp": (['Filter-Id = "1000/1000"'], ['Filter-Id = "300000/50000"']),
    "cisco": tuple(
        [f'Cisco-AVPair = "ip:sub-qos-policy-{way}=quota-{tier}-{way}"' for way in ("in", "out")]
        for tier in ("1mbps", "unthrottled")
    ),
    "manual": (
        ["Huawei-Output-Average-Rate = 1000000"],
        ["Huawei-Output-Average-Rate = 300000000"],
    ),
}
# And at 2 Mb/s down with 500 kb/s up, and then for a block.
PAIR_AND_BLOCK = {
    "wispr": (
        ["WISPr-Bandwidth-Max-Up = 500000", "WISPr-Bandwidth-Max-Down = 2000000"],
        ["WISPr-Bandwidth-Max-Up = 1", "WISPr-Bandwidth-Max-Down = 1"],
    ),
    "chilli": (
        ["WISPr-Bandwidth-Max-Up = 500000"],
        ["WISPr-Bandwidth-Max-Down = 1", "Acct-Interim-Interval = 300"],
    ),
    "mikrotik": (['Mikrotik-Rate-Limit = "500k/2000k"'], ['Mikrotik-Rate-Limit = "1k/1k"']),
    "accel-ppp": (['Filter-Id = "2000/500"'], ['Filter-Id = "1/1"']),
    "cisco": tuple(
        [f'Cisco-AVPair = "ip:sub-qos-policy-{way}=quota-{tier}-{way}"' for way, tier in ways]
        for ways in ([("in", "500kbps"), ("out", "2mbps")], [("in", "blocked"), ("out", "blocked")])
    ),
    "manual": (["Huawei-Output-Average-Rate = 2000000"], ['Filter-Id = "top-up-only"']),
    "cutting": (["Packet-Type = CoA-Request"], ["Packet-Type = Disconnect-Request"]),
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with FreeRadius(tmp_path_factory.mktemp("freeradius"), "coa", RECORDING, ANSWERING) as server:
        (server.folder / "received").touch()
        yield server


@pytest.fixture(scope="module")
def site(tmp_path_factory, server):
    folder = tmp_path_factory.mktemp("site")
    common = {"coa_address": "127.0.0.1", "coa_port": server.port, "coa_timeout_seconds": 30}
    common |= {"top_rate": "300 Mb/s", "top_rate_up": "50 Mb/s"}
    gateways = {
        name: {"address": f"127.0.0.{host}", "profile": name, **common}
        for host, name in enumerate(SPEEDS, 1)
    }
    _, example = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/radius.md").read_text(), re.DOTALL)
    (folder / "own.toml").write_text(example)
    gateways["manual"]["profile"] = str(folder / "own.toml")
    gateways["cutting"] = gateways["manual"] | {"address": "127.0.0.99", "disconnect_blocked": True}
    flags = ["--catalog", str(write_blocking_catalog(folder / "catalog"))]
    with Site(folder, gateways, flags) as site:
        yield site


def radclient(site, gateway, *attributes):
    source = f"Packet-Src-IP-Address = {site.gateways[gateway]['address']}"
    command = [find_program("radclient"), "-d", str(site.folder), "-t", "30"]
    command += [f"127.0.0.1:{site.port}", "acct", SECRET]
    text = ", ".join([source, *attributes])
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
    assert "Received Accounting-Response" in done.stdout, done.stdout + done.stderr


def received(server, session):
    records = (server.folder / "received").read_text().split("\n\n")[:-1]
    lines = [{line.strip() for line in record.splitlines()} for record in records]
    return [each for each in lines if f'Acct-Session-Id = "{session}"' in each]


@pytest.mark.parametrize("profile", SPEEDS)
def test_each_profile_limits_and_restores(site, server, profile):
    sim = site.new_sim()
    acknowledged = site.metric("coa_attempts_total", gateway=profile, outcome="ack")
    site.api.command({"type": "add_alias", "subscriber": sim, "user_name": profile})
    names = f'Acct-Session-Id = "{sim}"', f'User-Name = "{profile}"', f"Calling-Station-Id = {sim}"
    radclient(site, profile, "Acct-Status-Type = Start", *names)
    usage = "Acct-Output-Gigawords = 13", "Acct-Output-Octets = 5", "Acct-Input-Octets = 7"
    extras = "Message-Authenticator = 0x00", "Proxy-State = 0x01", "SN-VPN-ID = 1"
    radclient(site, profile, "Acct-Status-Type = Interim-Update", *names, *usage, *extras)
    [stream] = site.streams(sim)
    ways = ("down", "up") if profile == "chilli" else ("up", "down")
    assert [stream[way] for way in ways] == [7, 52 * GB + 5]
    site.wait_until_settled(profile)
    site.buy_pack(sim)
    site.wait_until_settled(profile)
    for expected, lines in zip(SPEEDS[profile], received(server, sim), strict=True):
        assert set(expected) <= lines
    assert site.metric("coa_attempts_total", gateway=profile, outcome="ack") == acknowledged + 2


@pytest.mark.parametrize("gateway", PAIR_AND_BLOCK)
def test_each_profile_gives_a_pair_and_a_block(site, server, gateway):
    sim = site.new_sim("steps", used={"even": 10 * MB})
    site.api.command({"type": "add_alias", "subscriber": sim, "user_name": sim})
    names = f'Acct-Session-Id = "{sim}"', f'User-Name = "{sim}"', f"Calling-Station-Id = {sim}"
    for status, size in (("Start", 0), ("Interim-Update", 10 * MB)):
        usage = f"Acct-Status-Type = {status}", f"Acct-Output-Octets = {size}"
        radclient(site, gateway, *usage, *names)
        site.wait_until_settled(gateway)
    for expected, lines in zip(PAIR_AND_BLOCK[gateway], received(server, sim), strict=True):
        assert set(expected) <= lines
    assert "push_failed" not in site.api.problems(gateway)


def test_3gpp_attributes_a_bare_stop_and_accounting_off(site):
    sim = site.new_sim()
    context = "3GPP-RAT-Type = UTRAN", '3GPP-SGSN-MCC-MNC = "26201"', "Called-Station-Id = plus"
    for session in ("a", "b"):
        names = f"Acct-Session-Id = {session}", f"Calling-Station-Id = {sim}"
        radclient(site, "wispr", "Acct-Status-Type = Start", *names, *context)
    radclient(site, "wispr", "Acct-Status-Type = Stop", "Acct-Session-Id = a")
    seen = [(each["rat"], each["zone"], each["apn"], each["closed"]) for each in site.streams(sim)]
    assert seen == [("3g", "eu", "plus", True), ("3g", "eu", "plus", False)]
    radclient(site, "wispr", "Acct-Status-Type = Accounting-Off")
    wait_for(lambda: site.streams(sim)[1]["closed"], "the session to close")


@pytest.mark.slow
def test_the_servers_nak_is_understood(site):
    names = "Acct-Session-Id = gone", f"Calling-Station-Id = {site.new_sim(used={'base': 50 * GB})}"
    radclient(site, "wispr", "Acct-Status-Type = Start", *names)
    site.wait_until_settled("wispr")
    assert site.metric("coa_attempts_total", outcome="session_gone") == 4  # as the session is new


@pytest.mark.slow
def test_every_panel_gets_data(site, tmp_path):
    promtool("check", "metrics", text=site.api.http.get("/metrics").text)
    nas = site.nas("wispr")
    with Prometheus(tmp_path, site.api.worker.port) as prometheus:
        prometheus.wait_for_data(panel_queries("radius"), meanwhile=lambda: nas.send(15))


@pytest.mark.slow
def test_the_side_by_side_run_gives_checked_results(tmp_path):
    flags = ["--sims", "600", "--interims", "2", "--runs", "1", "--threads", "4", "--out", tmp_path]
    done = run_module("loadtest.radius", *flags)
    assert done.returncode == 0, done.stderr
    runs = json.loads((tmp_path / "radius.json").read_text())["runs"]
    assert [run["phases"]["interim"]["packets"] for run in runs] == [1200, 1200]
