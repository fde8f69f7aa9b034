"""Real TCP through the router. The flows run side by side, and mostly wait."""

import contextlib
import json
import subprocess

import pytest
from support.operating import numbers
from support.router_site import router_namespace
from support.stack import GB, KB, SIM, opening, report, run_enforcer

from enforcer.demo.downloads import Download
from enforcer.demo.network import SERVER_4, SERVER_6
from loadtest.servers import CHILD_ENVIRONMENT, PYTHON, find_program, wait_for

pytestmark = pytest.mark.slow

SECONDS = 30  # the burst at the start is then 6% of what 32 kb/s carries
FREE_BPS = 4_000_000


@contextlib.contextmanager
def iperf(namespace, *arguments):
    command = [*namespace.enter, find_program("iperf3"), *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def count_arrivals(network, sims):
    """IP bytes, at the far ends."""
    for end, side, way in ((network.phones, "daddr", "down"), (network.server, "saddr", "up")):
        lines = ["add table inet t", "add chain inet t c { type filter hook input priority 0; }"]
        for address, sim in sims.items():
            match = f"{'ip6' if ':' in address else 'ip'} {side} {address}"
            lines += [f"add counter inet t {way}_{sim}"]
            lines += [f"add rule inet t c {match} counter name {way}_{sim}"]
        end.run(find_program("nft"), "-f", "-", script="\n".join(lines) + "\n")


def arrivals(network):
    ends = network.phones, network.server
    listings = [end.run(find_program("nft"), "-j", "list", "counters") for end in ends]
    counters = [it["counter"] for each in listings for it in json.loads(each)["nftables"][1:]]
    return {it["name"]: it["bytes"] for it in counters}


def test_goodput_and_charged_bytes_at_each_tier_in_each_direction(site, broker, api):
    tiers = (32_000, 512_000, 1_000_000, None)
    flows = [(bps, way, ip) for bps in tiers for way in ("up", "down") for ip in (4, 6)]
    sims = numbers(len(flows))
    addresses = [
        f"10.45.1.{at}" if ip == 4 else f"2001:db8:45:{at}::1"
        for at, (*_, ip) in enumerate(flows, 1)
    ]
    api.command([opening(sim, subscribers=[sim]) for sim in sims])
    site.network.add_phones(*addresses)
    owners = {at.replace("::1", "::/64"): sim for at, sim in zip(addresses, sims, strict=True)}
    count_arrivals(site.network, dict(zip(addresses, sims, strict=True)))
    site.start(broker, owners, "--interval", "1")
    for sim, (bps, *_) in zip(sims, flows, strict=True):
        site.decide(sim, 1, bps)
    site.wait_for_metric(len(flows), "decisions_applied_total")

    with contextlib.ExitStack() as stack:
        clients = []
        for port, (address, (bps, way, ip)) in enumerate(zip(addresses, flows, strict=True), 6000):
            server = iperf(site.network.server, "-s", "-1", "-i", 0, "--forceflush", "-p", port)
            assert stack.enter_context(server).stdout.readline()  # it listens
            flags = ["-c", SERVER_4 if ip == 4 else SERVER_6, "-B", address, "-p", port, "-J"]
            flags += ["-t", SECONDS, "-l", 1400, *["-R"] * (way == "down")]
            flags += ["-C", "reno"] if bps else ["-b", FREE_BPS, "-l", 50_000]
            clients.append(stack.enter_context(iperf(site.network.phones, *flags)))
        results = [json.loads(each.communicate()[0])["end"]["sum_received"] for each in clients]
    arrived = arrivals(site.network)
    site.wait_for_rounds()

    for sim, (bps, way, ip), result in zip(sims, flows, results, strict=True):
        share = result["bits_per_second"] / (bps or FREE_BPS)
        assert 0.85 <= share <= 1.05, (bps, way, ip)
        [stream] = api.status(sim)["streams"]
        charged = stream[way] / arrived[f"{way}_{sim}"]
        print(f"{bps} bit/s {way} IPv{ip}: goodput {share:.1%}, charged {charged:.2%}")
        assert charged == pytest.approx(1, rel=0.05), (bps, way, ip)
        assert stream[way] >= result["bytes"]
        assert 0 <= api.used(sim) - stream["up"] - stream["down"] < 2 * 100 * KB


def test_a_download_uses_up_the_allowance_and_a_pack_restores_it(site, broker, api, gateway):
    api.command(opening())
    gateway.send(report(50 * GB - 1000 * KB))
    site.start(broker, {"10.45.0.2": SIM})
    with Download(site.network, "10.45.0.2", 20_000_000) as download:
        site.wait_for_limits({"10.45.0.2": (1_000_000, 1_000_000)})
        api.command({"type": "buy_pack", "account": "a1", "pack": "extra-25gb", "id": "p"})
        site.wait_for_limits({})
        # In the minute that this may wait, 1 Mb/s would carry under 8 MB.
        enough = download.received_bytes + 8_000_000
        wait_for(lambda: download.received_bytes > enough, "a fast download")


def test_the_demo_shows_each_tier_and_a_pack(tmp_path):
    with router_namespace():  # for its reason to skip
        done = run_enforcer("demo", "--packets", "--plot", tmp_path / "speed.svg")
    assert done.returncode == 0, done.stderr
    limited, restored = done.stdout.split("buys a 25 GB pack")
    for tier in ("1 Mb/s", "512 kb/s", "32 kb/s"):  # a busy machine can overrun 5 Mb/s whole
        assert f"({tier})" in limited
    assert "kb/s  (32 kb/s)" in limited
    assert "Mb/s  (unthrottled)" in restored
    assert "<svg" in (tmp_path / "speed.svg").read_text()


def test_the_load_test_runs_at_a_small_size(tmp_path):
    command = [*PYTHON, "-m", "loadtest.router", "--sims", "20", "--turns", "1", "--no-check"]
    command += ["--interval", "0.3", "--out", tmp_path]
    with router_namespace():
        done = subprocess.run(command, env=CHILD_ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(json.loads((tmp_path / "router.json").read_text())["medians"].values())
