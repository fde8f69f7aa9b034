"""Compares a site with `enforcer replay` of everything that was sent to it."""

import json
import subprocess
import time
from pathlib import Path

from loadtest.faults.gateway import retained_decisions
from loadtest.faults.site import Site
from loadtest.faults.watching import Broken
from loadtest.faults.workload import Workload
from loadtest.population import Json
from loadtest.servers import CHILD_ENVIRONMENT, PYTHON

_COMPARED = ("account", "tier", "period", "previous_period")


def replayed_statuses(workload: Workload, now: float, folder: Path) -> dict[str, Json | None]:
    """None for a number that is in no account."""
    numbers = [*(member.number for member in workload.population.members), *workload.movers]
    lines = sorted(workload.log, key=lambda line: line["time"])
    lines += [{"type": "status", "subscriber": number, "time": int(now)} for number in numbers]
    (path := folder / "replay.jsonl").write_text("\n".join(map(json.dumps, lines)))
    command = [*PYTHON, "-m", "enforcer", "replay", str(path)]
    replay = subprocess.run(command, capture_output=True, env=CHILD_ENVIRONMENT, check=False)
    statuses: dict[str, Json | None] = dict.fromkeys(numbers)
    for output in map(json.loads, replay.stdout.splitlines()):
        if output["type"] == "status":
            statuses[output["subscriber"]] = output
        elif output["type"] == "rejected" and output["line"] <= len(workload.log):
            raise Broken(f"the replay refuses {lines[output['line'] - 1]}: {output['message']}")
    if not any(statuses.values()):
        raise Broken(f"the replay has failed: {replay.stderr.decode()[-500:]}")
    return statuses


def check(site: Site, expected: dict[str, Json | None], patience_seconds: float) -> None:
    """Raises Broken unless the site comes to match, while it works off what is queued."""
    deadline = time.monotonic() + patience_seconds
    while differences := _wrong_accounts(site, expected) or _wrong_decisions(site, expected):
        if time.monotonic() > deadline:
            raise Broken(f"{len(differences)} differ from the replay, such as {differences[0]}")
        time.sleep(0.5)


def _wrong_accounts(site: Site, expected: dict[str, Json | None]) -> list[str]:
    http, differences = site.workers[0].http, []
    members: dict[str, dict[str, Json]] = {}
    for number, status in expected.items():
        if status:
            members.setdefault(status["account"], {})[number] = status
        elif http.get(f"/v1/subscribers/{number}").status_code != 404:
            differences.append(f"{number}, which should be in no account")
    for name, statuses in members.items():
        account = http.get(f"/v1/accounts/{name}").json()
        tiers = {sim["subscriber"]: sim["tier"] for sim in account.get("subscribers", ())}
        if tiers.keys() != statuses.keys():
            differences.append(f"{name}, which has {sorted(tiers)}, not {sorted(statuses)}")
            continue
        for number, status in statuses.items():
            found = {**account, "tier": tiers[number]}
            if any(cap["name"] != "roaming" for cap in status["period"]["caps"]):
                found = http.get(f"/v1/subscribers/{number}").json()  # with its own limits
            if wrong := [key for key in _COMPARED if found[key] != status[key]]:
                key = wrong[-1]
                differences.append(f"{number}, whose {key} is {found[key]}, not {status[key]}")
    return differences


def _wrong_decisions(site: Site, expected: dict[str, Json | None]) -> list[str]:
    retained, differences = retained_decisions(site.broker.port), []
    for number, status in expected.items():
        tier = retained.get(number, {}).get("tier", "unthrottled")
        if tier != (right := status["tier"] if status else "unthrottled"):
            differences.append(f"{number}, which is retained as {tier}, not {right}")
    return differences
