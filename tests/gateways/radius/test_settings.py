import re
import socket

import pytest
from support.prometheus import ROOT
from support.radius_peers import settings_text

from enforcer.catalog.speed import BLOCKED, Speed, both_ways
from enforcer.errors import EnforcerError
from enforcer.gateways.radius.dialect import KEYS_BY_NAME
from enforcer.gateways.radius.profiles import load_profile
from enforcer.gateways.radius.roster import Roster, plain_address
from enforcer.gateways.radius.settings import GatewaySettings
from enforcer.gateways.radius.sockets import bound_socket
from enforcer.service.settings import load_settings

MANUAL = (ROOT / "docs/radius.md").read_text()


def roster(tmp_path, text):
    (tmp_path / "settings.toml").write_text(text)
    return Roster(load_settings({}, tmp_path / "settings.toml", {}).radius.gateways)


def test_the_manuals_example_loads_and_shows_no_secret(tmp_path):
    gateway = roster(tmp_path, re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1]).find("127.0.0.1")
    assert (gateway.name, gateway.coa_secret) == ("pgw1", b"change-me")
    assert "change-me" not in repr(gateway)


def test_the_manual_names_every_setting_and_identifying_attribute():
    names = [*(f"`{name}`" for name in GatewaySettings.__struct_fields__), *KEYS_BY_NAME]
    assert [name for name in names if name not in MANUAL] == []


def test_a_secret_can_be_in_a_file(tmp_path):
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbfhidden\r\n")
    table = {"address": "::1", "secret": "", "secret_file": str(tmp_path / "secret")}
    assert roster(tmp_path, settings_text(1, {"g": table})).find("::1").dialect.secret == b"hidden"


def test_the_narrowest_network_wins(tmp_path):
    tables = {"wide": {"address": "10.0.0.0/8"}, "one": {"address": "10.0.0.1"}}
    find = roster(tmp_path, settings_text(1, tables)).find
    assert (find(plain_address("::ffff:10.0.0.1")).name, find("10.0.0.2").name) == ("one", "wide")
    assert find("11.0.0.1") is find("::1") is None


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"address": "pgw.example.org"}, "g.address: 'pgw.example.org' does not appear"),
        ({"address": "10.0.0.1"}, "g.address: first has the same one"),
        ({"name": "first"}, "first.name: is taken"),
        ({"name": "a b"}, "name: Expected `str` matching"),
        ({"secret": ""}, "g.secret: missing"),
        ({"secret_file": "x"}, "g.secret: give it or secret_file, not both"),
        (
            {"profile": "wisper"},
            "g.profile: expected one of accel-ppp, chilli, cisco, mikrotik, wispr",
        ),
        ({"profile": "none.toml"}, "g.profile: none.toml: No such file"),
        ({"top_rate": "full"}, "g.top_rate: expected a rate"),
        ({"top_rate": "5 Gb/s"}, "g.top_rate: '5000000000' is not a whole number below"),
        ({"identify": []}, "g.identify: a CoA needs at least one"),
        ({"identify": ["Username"]}, "did you mean 'User-Name'"),
        ({"coa_address": "nas"}, 'g.coa_address: expected an IP address or "NAS-IP-Address"'),
        ({"coa_repeats": {"Timeout": 5}}, "coa_repeats"),
        ({"coa": False, "disconnect_blocked": True}, "g.disconnect_blocked: nothing is sent"),
        ({"coa_prot": 1}, "did you mean 'coa_port'"),
    ],
)
def test_a_mistake_is_named(tmp_path, table, message):
    tables = {"first": {"address": "10.0.0.1"}, "g": {"address": "10.0.0.2", **table}}
    with pytest.raises(EnforcerError, match=re.escape(message)):
        roster(tmp_path, settings_text(1, tables))


@pytest.mark.parametrize(
    ("speed", "message"),
    [
        ('value = "{rate}"', "expected only {up_bps}"),
        ('value = "{tier.upper}"', "expected only {up_bps}"),
        ('value = "{up_bps"', "speed[1].value"),
        ('value = "{tier}"\nformat = "integer"', "not a whole number"),
        (f'value = "{"x" * 254}"', "too long"),
        (
            'value = "1"\n[[blocked]]\ntype = 11\nvalue = "{rate}"',
            "blocked[1].value: expected only",
        ),
    ],
)
def test_a_mistake_in_a_profile_is_named(tmp_path, speed, message):
    (tmp_path / "p.toml").write_text(f'identify = ["User-Name"]\n[[speed]]\ntype = 11\n{speed}\n')
    with pytest.raises(EnforcerError, match=re.escape(message)):
        load_profile(str(tmp_path / "p.toml"))


def test_a_rate_is_never_zero_and_never_above_the_top_rate():
    assert load_profile("accel-ppp").speed_attributes(both_ways(1), 9000, 9000)[2:] == b"1/1"
    assert load_profile("accel-ppp").speed_attributes(both_ways(5000), 2000, 9000)[2:] == b"5/2"


def test_a_profile_that_knows_only_the_tier_gives_the_downloads_and_names_a_block(tmp_path):
    text = 'identify = ["User-Name"]\n[[speed]]\ntype = 11\nvalue = "quota-{tier}"\n'
    (tmp_path / "p.toml").write_text(text)
    profile, speeds = load_profile(str(tmp_path / "p.toml")), (Speed(10**6, 64_000), BLOCKED)
    sent = [profile.speed_attributes(each, 10**9, 10**9)[2:] for each in speeds]
    assert sent == [b"quota-1mbps", b"quota-blocked"]


def test_a_port_in_use_is_named():
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        with pytest.raises(EnforcerError, match=r"radius\.listen: .* in use"):
            bound_socket(*taken.getsockname())
