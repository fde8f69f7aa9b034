"""A gateway that has failed over discards the answer to a late copy, so that tells it nothing."""

import pytest
from support.blocking import write_blocking_catalog
from support.diameter_peer import SLR, Gx, Gy, Sy, avp
from support.diameter_stack import PGW, SMF
from support.stack import MB, SIM, opening

from enforcer.catalog.loading import load_catalog
from enforcer.gateways.diameter.codec import Message
from enforcer.gateways.diameter.node import Capabilities
from enforcer.gateways.diameter.requests import read_request
from enforcer.gateways.diameter.sessions import SESSIONS
from enforcer.gateways.diameter.settings import DiameterSettings, Peer
from enforcer.gateways.diameter.transaction import serve
from enforcer.pipeline.jobs import Scope
from enforcer.rating.events import Effects
from enforcer.replay import Replay

NOW = 1_800_000_000


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    return load_catalog(write_blocking_catalog(tmp_path_factory.mktemp("offers") / "catalog"))


@pytest.mark.parametrize("kind", [Gx, Gy, Sy])
def test_a_change_stays_due_whichever_answer_the_gateway_has_kept(catalog, kind):
    replay = Replay(catalog)
    replay.feed(opening(plan="prepaid", time=NOW))
    peer = Peer(host=SMF, address="127.0.0.1", usage="gy")
    if kind is Gx:
        peer = Peer(host=PGW, address="127.0.0.1")
    settings = DiameterSettings(origin_host="e", origin_realm="example.org", peers=[peer])

    def is_due_after(data=None):
        account = replay.accounts["a1"]
        [sim] = account.sims
        if data:
            (message := Message(data)).decode()
            request = read_request(message, Capabilities(peer), settings, catalog, NOW * 10**6)
            scope = Scope(account, sim, catalog, NOW * 1000, Effects())
            serve(scope, request, settings, False, True, None)
        [stored] = SESSIONS.readable(sim)
        return stored.is_due(account, sim)

    session = kind(peer, SIM)
    first = (
        session.request(SLR, [avp(2904, 0), *session.subscription])
        if kind is Sy
        else session.opening()
    )
    assert not is_due_after(first)
    assert not is_due_after(first)
    replay.feed({"subscriber": SIM, "session": "s", "time": NOW, "up": 0, "down": 11 * MB})
    assert is_due_after(first)
    # If the gateway has kept that answer, it now holds a block that must be lifted.
    replay.feed({"type": "buy_pack", "account": "a1", "pack": "pass", "id": "p", "time": NOW})
    assert is_due_after()
    if kind is not Sy:
        assert not is_due_after(session.usage(1))
