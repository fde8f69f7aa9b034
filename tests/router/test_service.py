"""From packets to the real service, and from its decisions back to the kernel."""

import pytest
from support.blocking import a_pass, write_blocking_catalog
from support.router_site import PACKET
from support.stack import MB, SIM, opening

from loadtest.servers import wait_for

pytestmark = pytest.mark.slow

PHONE = "10.45.0.2"


def test_a_pair_and_a_block_reach_the_table_and_a_pack_lifts_them(
    site, broker, start_worker, tmp_path
):
    api = start_worker(flags=["--catalog", str(write_blocking_catalog(tmp_path / "catalog"))])
    api.command(opening(plan="steps", used={"even": 10 * MB - PACKET, "uneven": 10 * MB - PACKET}))
    site.start(broker, {PHONE: SIM})
    site.wait_for_limits({PHONE: (2_000_000, 2_000_000)})
    site.carry(PHONE, 1)
    site.wait_for_limits({PHONE: (500_000, 2_000_000)})
    site.carry(PHONE, 1, "up")
    wait_for(lambda: site.burst(PHONE, 1) == 0, "the block")
    assert api.status()["tier"] == "blocked"
    assert [site.burst(PHONE, 5, way) for way in ("up", "down")] == [0, 0]
    api.command(a_pass("a1"))
    site.wait_for_limits({})
    wait_for(lambda: site.burst(PHONE, 40) == 40, "traffic to flow again")
