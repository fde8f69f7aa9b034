"""A worker with all three protocols, on what format 1 left, keeps nothing of an erased number."""

import json
import time
from pathlib import Path

import pytest
from support.diameter_peer import Gx, Sy
from support.dumps import keys_naming
from support.ledgers import client_of
from support.radius_peers import INTERIM, START, STOP
from support.stack import GB, MB, Gateway, opening, report
from support.upgrade_site import SIMS, STORED_AT, UpgradeSite

from loadtest.faults.gateway import retained_decisions
from loadtest.servers import wait_for

KEEPER, GONE, OLD, NEW = (f"4870055500{n}" for n in range(1, 5))
IMSI, USER, EARLIER_USER = "260019990001234", "Jan.Kowalski@example", "Janek-77"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with UpgradeSite(tmp_path_factory.mktemp("erasure")) as site, client_of(site.redis) as store:
        fixture = Path(__file__).parents[1] / "gateways" / "sessions-format-1.jsonl"
        for line in fixture.read_text().splitlines():
            store.execute_command(*(part.encode("latin-1") for part in json.loads(line)))
        site.start(STORED_AT + 600)
        site.store, site.pgw = store, site.api.connect()
        with Gateway(site.broker.port) as site.gateway:
            yield site
        assert "Traceback" not in site.api.worker.log


def do(site, kind, number, **fields):
    site.api.command({"type": kind, "subscriber": number, **fields})


def open_pool(site, name, numbers):
    site.api.command(opening(name, "pieciosim-100", numbers, cycle_day=1))


def test_nothing_is_left_of_a_whole_life(site):
    api, store, by_number, by_name = site.api, site.store, site.nas("a"), site.nas("by-name")
    names = (GONE, IMSI, USER, EARLIER_USER)

    def use(size, **fields):
        site.gateway.send(report(size, GONE, time=time.time() + site.offset, **fields))

    by_number.send(START, session="before", calling=GONE, nas_name="pgw")
    Gx(site.pgw, GONE, IMSI).open()
    use(1, session="early")
    site.gateway.send({"subscriber": "+48 700 555 002", "up": "much"})
    site.gateway.wait_for_messages("rejected", 2)

    open_pool(site, "first", [KEEPER, GONE])
    do(site, "add_alias", GONE, imsi=IMSI, user_name=EARLIER_USER)
    do(site, "remove_alias", GONE, user_name=EARLIER_USER)
    do(site, "add_alias", GONE, user_name=USER, id="alias-1")
    note = f"{USER} rang from 700 555 002"
    api.command({"type": "set_discount", "account": "first", "discount": 5, "note": note})
    by_name.send(START, session="named", user=USER.upper(), nas_name="bng")
    for status, down in ((START, None), (STOP, MB)):
        by_number.send(status, session="ended", calling=GONE, down=down, nas_name="pgw")
    by_number.send(START, session="live", calling=GONE, nas_name="pgw")
    Gx(site.pgw, None, IMSI).open()
    Sy(site.pgw, GONE).subscribe()
    (ended := Gx(site.pgw, GONE)).open()
    ended.end(MB)
    site.coa.held.add("live")
    use(900 * GB)
    site.gateway.wait_for_messages(f"decisions/{GONE}", 1)
    site.coa.wait_for("live")
    assert "limited" in keys_naming(store, *names)
    do(site, "remove_subscriber", GONE)

    open_pool(site, "second", [GONE])
    assert api.post({"type": "erase_subscriber", "subscriber": GONE}).status_code == 409
    api.command({"type": "close_account", "account": "second"})
    by_number.send(INTERIM, session="live", calling=GONE, down=MB, nas_name="pgw")
    by_name.send(START, session="after", user=USER.lower(), nas_name="bng")
    expected = {"names", "parked", "traces", "spellings", "history", "closings", "sessions"}
    assert keys_naming(store, *names) >= expected | {"pending", "rejected"}
    wait_for(lambda: GONE.encode() in b"".join(store.hvals("quota:{0}:gateways")), "a sample", 10)
    keepers = api.http.get(f"/v1/subscribers/{KEEPER}/history").json()

    erasure = {"type": "erase_subscriber", "subscriber": GONE, "note": f"Asked by {GONE}"}
    assert api.post(erasure).json()["ok"]
    wait_for(lambda: not store.keys("*:outbox:*"), "the clearing to be sent")
    wait_for(lambda: store.keys("*:gateways"), "the gateways' health to be shared again")
    assert keys_naming(store, *names) == set()
    assert set(retained_decisions(site.broker.port)) & {KEEPER, GONE} == {KEEPER}

    trail, *rest = api.http.get(f"/v1/subscribers/{KEEPER}/history").json()
    assert (trail["cause"], trail["note"]) == ("erase_subscriber", "Asked by (erased)")
    blanked = json.dumps(keepers).replace(note, "(erased) rang from (erased)")
    assert rest == json.loads(blanked)
    lines = map(json.loads, api.http.get("/v1/usage").text.splitlines())
    assert [each["subscribers"] for each in lines if each["account"] == "second"] == [[]]


def test_a_sim_that_was_ported_from_it_keeps_its_sessions(site):
    open_pool(site, "ported", [OLD])
    site.nas("a").send(START, session="kept", calling=OLD, nas_name="pgw")
    (session := Gx(site.pgw, OLD)).open()
    do(site, "port_number", OLD, to=NEW)
    do(site, "erase_subscriber", OLD)
    wait_for(lambda: not keys_naming(site.store, OLD), "the number to be gone")

    session.report(900 * GB)
    assert site.api.status(NEW)["tier"] != "unthrottled"
    site.coa.wait_for("kept")


def test_numbers_whose_sessions_are_in_format_1(site):
    numbers = [SIMS[case] for case in ("pending", "rar")]
    assert all("sessions" in keys_naming(site.store, number) for number in numbers)
    accounts = [site.api.status(number)["account"] for number in numbers]
    kinds = ("remove_subscriber", "erase_subscriber")
    site.api.command([{"type": kind, "subscriber": it} for kind in kinds for it in numbers])
    assert not any(number in account for number in numbers for account in accounts)
    for number in numbers:
        wait_for(lambda it=number: not keys_naming(site.store, it), f"{number} to be gone")
