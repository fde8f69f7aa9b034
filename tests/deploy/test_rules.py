"""Every rule file and dashboard under deploy/, the adapters' too."""

import json

import yaml
from support import manual
from support.prometheus import DEPLOY, ROOT, panels, promtool

RULE_FILES = sorted((DEPLOY / "prometheus/rules").glob("*.yml"))
TEST_FILES = sorted((DEPLOY / "prometheus/tests").glob("*.yml"))
DASHBOARDS = sorted((DEPLOY / "grafana/dashboards").glob("*.json"))


def alerts():
    groups = [group for path in RULE_FILES for group in yaml.safe_load(path.read_text())["groups"]]
    return [rule for group in groups for rule in group["rules"] if "alert" in rule]


def test_prometheus_accepts_its_settings_and_every_rule_file():
    promtool("check", "config", "--lint-fatal", DEPLOY / "prometheus/prometheus.yml")


def test_the_rules_pass_their_own_tests():
    for path in TEST_FILES:
        promtool("test", "rules", path)


def test_every_alert_is_seen_to_fire_in_a_test():
    cases = [case for path in TEST_FILES for case in yaml.safe_load(path.read_text())["tests"]]
    checks = [check for case in cases for check in case.get("alert_rule_test", [])]
    fired = {check["alertname"] for check in checks if check.get("exp_alerts")}
    assert {alert["alert"] for alert in alerts()} == fired


def test_the_runbook_has_every_alert_with_its_severity_and_no_other():
    runbook = ROOT / "docs/runbook.md"
    lines, entries = manual.read(runbook).splitlines(), manual.sections(runbook)
    headings = [line.removeprefix("### ") for line in lines if line.startswith("### ")]
    assert sorted(headings) == sorted(alert["alert"] for alert in alerts())
    for alert in alerts():
        anchor = alert["alert"].lower()
        assert alert["annotations"]["runbook"] == f"docs/runbook.md#{anchor}"
        assert entries[anchor].strip().startswith(f"{alert['labels']['severity'].title()}. ")


def test_dashboards_are_distinct_and_use_the_provisioned_data_source():
    provisioned = DEPLOY / "grafana/provisioning/datasources/prometheus.yml"
    [source] = yaml.safe_load(provisioned.read_text())["datasources"]
    assert len({json.loads(path.read_text())["uid"] for path in DASHBOARDS}) == len(DASHBOARDS)
    for path in DASHBOARDS:
        for panel in panels(path.stem):
            if panel.get("targets"):
                assert panel["datasource"]["uid"] == source["uid"], panel["title"]
