"""The dashboard on a real Prometheus, and the load test at a small size."""

import json
import re

import pytest
from support.diameter_peer import Gx
from support.fork_server import run_module
from support.prometheus import ROOT, Prometheus, panel_queries
from support.stack import GB

pytestmark = pytest.mark.slow


def test_every_panel_shows_data_and_every_metric_is_in_the_manual(site, pgw, tmp_path):
    number = site.account()
    session = Gx(pgw, number)
    session.open()
    session.report(50 * GB)
    site.buy_pack(number)
    pgw.ask(session.request(999, []))
    with Prometheus(tmp_path, site.worker.port) as prometheus:
        prometheus.wait_for_data(panel_queries("diameter"), meanwhile=lambda: session.report(1))

    names = set(re.findall(r"# TYPE enforcer_diameter_(\w+)", site.http.get("/metrics").text))
    manual = (ROOT / "docs/diameter.md").read_text()
    assert [name for name in names if f"`{name}`" not in manual and "_created" not in name] == []
    rules = (ROOT / "deploy/prometheus/rules/diameter.yml").read_text()
    assert set(re.findall(r"enforcer_diameter_(\w+)", rules)) <= names


def test_the_load_test_checks_totals_and_writes_its_results(tmp_path):
    options = ["--sims", "50", "--updates", "2", "--runs", "1", "--out", str(tmp_path)]
    done = run_module("loadtest.diameter", *options)
    assert "The totals are right" in done.stdout, done.stderr
    ours, theirs = json.loads((tmp_path / "diameter.json").read_text())["medians"]
    assert list(ours["phases"]) == list(theirs["phases"]) == ["initial", "update", "termination"]
