"""Through every fault, the service charges each packet once, to the SIM that had its address."""

import random
import threading
import time

import pytest
from support.operating import wait_for_log
from support.router_site import PACKET
from support.stack import SIM, SIM_2, SIM_3, opening

from loadtest.servers import wait_for

pytestmark = pytest.mark.slow

A, B, PREFIX, INSIDE = "10.45.0.2", "10.45.0.3", "2001:db8:45::/64", "2001:db8:45::9"
SIMS = SIM, SIM_2, SIM_3


@pytest.fixture
def accounts(api):
    api.command([opening(sim, subscribers=[sim]) for sim in SIMS])
    return api


def packets(api, direction="down"):
    return [sum(it[direction] for it in api.status(sim)["streams"]) / PACKET for sim in SIMS]


def expect(site, api, *counts):
    """And a later round adds nothing."""
    wait_for(lambda: sum(packets(api)) >= sum(counts), f"{counts} packets")
    site.wait_for_rounds()
    assert packets(api) == list(counts)


def test_kills_a_lost_broker_and_moved_addresses(site, broker, accounts):
    gateway = site.start(broker, {A: SIM, PREFIX: SIM, B: SIM_2})
    for address, count in ((A, 1), (INSIDE, 2), (B, 4), ("10.45.0.99", 50)):
        site.carry(address, count)
        site.carry(address, 2 * count, "up")
    expect(site, accounts, 3, 4, 0)
    assert packets(accounts, "up") == [6, 8, 0]

    gateway.kill()
    site.carry(A, 10)
    gateway.start()
    expect(site, accounts, 13, 4, 0)
    assert len(accounts.status(SIM)["streams"]) == 1

    # SIM_2 loses its only address, with bytes that nobody has heard of.
    broker.kill()
    site.carry(B, 20)
    site.carry(A, 20)
    site.reassign({A: SIM_3, PREFIX: SIM, B: SIM})
    site.carry(A, 5)
    site.carry(B, 7)
    gateway.kill()
    site.carry(INSIDE, 100)
    gateway.write_file({A: SIM_3, "2001:db8:45::/56": SIM_2})  # SIM too, while the gateway is down
    gateway.start()
    site.carry(INSIDE, 200)
    site.carry(B, 50)
    broker.start()
    expect(site, accounts, 140, 224, 5)
    closed = [sorted(it["closed"] for it in accounts.status(sim)["streams"]) for sim in SIMS]
    assert closed == [[True], [False, True], [False]]
    assert accounts.used(SIM_3) == 100 * 1024

    site.carry(A, 1)
    assert gateway.stop() == 0
    wait_for(lambda: packets(accounts) == [140, 224, 6], "the last report")


def test_what_others_do_to_the_table(site, broker, accounts):
    gateway = site.start(broker, {A: SIM})
    site.carry(A, 100)
    expect(site, accounts, 100, 0, 0)
    saved = site.nft("list", "ruleset")

    site.link.cut()
    site.carry(A, 1)
    site.wait_for_metric(101 * PACKET, "bytes_total", direction="down")
    faults = ["flush ruleset", "reset counters", f"flush ruleset\n{saved}"]
    for count, fault in enumerate(faults, 1):
        site.nft("-f", "-", script=f"{fault}\n")
        site.wait_for_metric(count, "table_rebuilds_total")
        site.wait_for_metric(count, "ended_sessions")
        site.carry(A, 1)
        site.wait_for_metric((101 + count) * PACKET, "bytes_total", direction="down")
    gateway.kill()  # all that was read before each fault is in the new table
    gateway.start()
    site.link.mend()
    expect(site, accounts, 104, 0, 0)

    gateway.kill()
    site.nft("-f", "-", script=site.nft("list", "ruleset"))  # each rule is now there twice
    site.carry(A, 1)
    site.nft("flush", "chain", "inet", "quota_enforcer", "forward")
    gateway.start()
    site.carry(A, 1)
    expect(site, accounts, 106, 0, 0)

    for total, reboot in ((108, ""), (110, saved)):
        gateway.kill()
        site.nft("-f", "-", script=f"flush ruleset\n{reboot}")
        gateway.start()
        site.carry(A, 2)
        expect(site, accounts, total, 0, 0)


def test_no_packet_is_lost_or_doubled_while_an_address_keeps_moving_between_kills(
    site, broker, accounts
):
    gateway = site.start(broker, {A: SIM})
    done, sent, rng = threading.Event(), [], random.Random(1)

    def send():
        while not done.wait(0.01):
            site.carry(A, 25)
            sent.append(25)

    (sender := threading.Thread(target=send)).start()
    try:
        for sim in (SIM_2, SIM, SIM_3, SIM_2):
            gateway.write_file({A: sim})
            time.sleep(rng.uniform(0.25, 0.55))  # about when it reads the file and writes the table
            gateway.kill()
            gateway.start()
    finally:
        done.set()
        sender.join()
    wait_for(lambda: sum(packets(accounts)) >= sum(sent), "every packet")
    site.wait_for_rounds()
    assert sum(packets(accounts)) == sum(sent)
    assert all(packets(accounts))


def test_traffic_from_before_the_account_is_free_and_removal_reports_the_rest(site, broker, api):
    site.nft("add table inet other { chain c { type filter hook forward priority 0; }; }")
    others = site.nft("list", "ruleset")
    gateway = site.start(broker, {A: SIM})
    site.carry(A, 500)
    second = int(time.time())
    wait_for(lambda: time.time() > second + 1, "the service's clock, which has whole seconds")
    api.command(opening())
    wait_for(lambda: api.status()["streams"], "the session")
    assert api.used() == 0

    gateway.file.write_text("address,subscriber\n10.45.0.300,48100000002\n")
    wait_for_log(gateway, "subscribers.csv: row 2: address: expected")
    gateway.kill()
    gateway.start()  # with the addresses of the table
    assert (site.owners(), gateway.metric("file_ok")) == ({A: SIM}, 0)
    gateway.kill()

    site.carry(A, 150)
    removal = ["gateway", "--remove", "--mqtt", broker.url, "--name", "router"]
    site.link.cut()
    done = site.enforcer(*removal)
    assert (done.returncode, "the table stays" in done.stderr) == (1, True), done.stderr
    site.link.mend()
    done = site.enforcer(*removal)
    assert done.returncode == 0, done.stderr
    wait_for(lambda: api.used() == 200 * 1024, "the last bytes, in units of 100 KB")
    assert site.nft("list", "ruleset") == others
