"""Starting `enforcer gateway`: its refusals, credentials and deployment files."""

import os
import re
import subprocess
import sys

import pytest
from support.prometheus import DEPLOY, ROOT, promtool
from support.stack import SIM

from enforcer.addresses import free_port
from enforcer.demo.network import Namespace
from enforcer.errors import EnforcerError
from enforcer.programs import find_program
from enforcer.router.table import Table
from enforcer.service.settings import misspelt_variables
from loadtest.certificates import Authority
from loadtest.router.process import decision
from loadtest.servers import Mosquitto

UNIT = DEPLOY / "systemd/enforcer-gateway.service"
A = "10.45.0.2"


def refusal(done):
    assert (done.returncode, done.stdout) == (1, "")
    [line] = done.stderr.splitlines()
    return line


@pytest.mark.slow
def test_it_says_in_one_line_why_it_cannot_start(site, broker, tmp_path):
    flags = ["gateway", "--mqtt", broker.url, "--name", "gw1", "--subscribers", tmp_path / "no.csv"]
    powerless = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    assert "root or with CAP_NET_ADMIN" in refusal(site.enforcer(*flags, wrapper=powerless))
    assert "no.csv: No such file" in refusal(site.enforcer(*flags))
    assert "missing: --name, --subscribers" in refusal(site.enforcer(*flags[:3]))
    assert "--name: expected" in refusal(site.enforcer(*flags, "--name", "a/#"))
    assert site.nft("list", "ruleset") == ""

    gateway = site.start(broker, {A: SIM})
    assert "another `enforcer gateway` is running" in refusal(site.enforcer("gateway", "--remove"))
    assert gateway.stop() == 0
    assert site.owners() == {A: SIM}
    assert site.enforcer("gateway", "--remove").returncode == 0
    assert site.nft("list", "ruleset") == ""


def test_ctrl_c_does_not_reach_the_demos_commands():
    group = Namespace(os.getpid(), []).run(sys.executable, "-Sc", "import os; print(os.getpgrp())")
    assert int(group) != os.getpgrp()


def test_without_nft(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    with pytest.raises(
        EnforcerError, match=r"^nft is not installed; install the package nftables$"
    ):
        Table()


@pytest.mark.slow
def test_with_tls_a_password_a_prefix_and_a_gateways_rights_alone(site, tmp_path):
    authority, port, password = Authority(tmp_path / "ca"), free_port(), "s3cret-word"
    cert, key = authority.issue("server")
    (tmp_path / "password").write_text(password + "\n")
    passwords = tmp_path / "passwords"
    subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, "router", password], check=True)
    acl = (DEPLOY / "mosquitto/acl").read_text().replace("quota/", "eu/q/")
    (tmp_path / "acl").write_text(f"topic write eu/q/decisions/+\n{acl}")  # for the test itself
    settings = [f"password_file {passwords}", f"acl_file {tmp_path / 'acl'}"]
    settings += [f"listener {port} 127.0.0.1", "use_username_as_clientid true"]
    (tmp_path / "enforcer.toml").write_text(
        f'topic_prefix = "eu/q"\nmqtt_username = "router"\nmqtt_ca_file = "{authority.cert}"\n'
    )
    flags = ["--config", str(tmp_path / "enforcer.toml"), "--log-level", "debug"]
    variables = {"ENFORCER_MQTT_PASSWORD_FILE": str(tmp_path / "password")}
    with Mosquitto(tmp_path / "tls", *settings, f"certfile {cert}", f"keyfile {key}") as broker:
        url = f"mqtts://127.0.0.1:{port}"
        gateway = site.start(broker, {A: SIM}, *flags, url=url, environment=variables)
        site.publish([(SIM, decision(SIM, 1, 32_000))], prefix="eu/q")
        site.wait_for_limits({A: (32_000, 32_000)})
        site.wait_for_rounds("unheard")  # taken, though no worker is there
        assert broker.log.count("u'router'") == 1
    assert password not in gateway.log

    promtool("check", "metrics", text=(exposition := gateway.metrics()))
    names = set(re.findall(r"^enforcer_\w+", exposition, re.MULTILINE))
    assert names == set(re.findall(r"enforcer_router_\w+", (ROOT / "docs/router.md").read_text()))
    rules = (DEPLOY / "prometheus/rules/router.yml").read_text()
    assert set(re.findall(r"enforcer_\w+", rules)) <= names


def test_systemd_accepts_the_unit_and_rates_it_hardened(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/enforcer/bin/enforcer", sys.executable))
    for check in (["verify"], ["security", "--offline=true", "--threshold=25"]):
        command = [find_program("systemd-analyze", "install systemd"), *check, unit]
        done = subprocess.run(command, capture_output=True, text=True)
        assert (done.returncode, UNIT.name in done.stderr) == (0, False), done.stdout + done.stderr
    variables = re.findall(r"ENFORCER_[A-Z_]+", UNIT.read_text())
    assert list(misspelt_variables(dict.fromkeys(variables, ""))) == []
