"""Times `enforcer import` on a generated file, against servers of its own."""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from enforcer.catalog.loading import load_catalog
from enforcer.catalog.model import Catalog
from enforcer.errors import EnforcerError
from loadtest.installation import Installation, own_installation
from loadtest.population import make_population
from loadtest.processes import cpu_seconds, peak_memory_bytes
from loadtest.servers import CHILD_ENVIRONMENT, PYTHON
from loadtest.supervisor import supervise
from loadtest.workbooks import write_workbook

_HEADER = "account plan subscriber activated cycle_day contract_months options used"
_ROWS_IN_PART = 20_000
_MB = 1024 * 1024


def billing_rows(catalog: Catalog, count: int) -> Iterator[list[object]]:
    """The load test's mix of plans and pools, with an opening balance for each account."""
    today = catalog.calendar.day_of(int(time.time() * 1000))
    first_number = int(catalog.country_code + "1".ljust(catalog.national_digits, "0"))
    buckets = {name: plan.terms({}).buckets[0].name for name, plan in catalog.plans.items()}
    yield [*_HEADER.split()]
    for start in range(0, count, _ROWS_IN_PART):
        sims = min(_ROWS_IN_PART, count - start)
        for each in make_population(catalog, sims, first_number + start, today, start).openings:
            options = ";".join(each["options"])
            used = f"{buckets[each['plan']]}={int(each['subscribers'][0]) * 7919 % 10**10}"
            activated = date.fromisoformat(str(each["activated"]))
            terms = [activated, each["cycle_day"], each["contract_months"], options, used]
            for number in each["subscribers"]:
                yield [each["account"], each["plan"], int(number), *terms]


def write_file(path: Path, rows: Iterator[list[object]]) -> None:
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    else:
        write_workbook(path, rows)


def time_import(title: str, path: Path, installation: Installation) -> None:
    assert installation.own
    worker, redis = installation.own.worker, installation.own.redis
    worker_cpu, redis_cpu = cpu_seconds(worker.pid), cpu_seconds(redis.pid)
    started = time.monotonic()
    command = [*PYTHON, "-m", "enforcer", "import", str(path), "--url", worker.url]
    with subprocess.Popen(command, env=CHILD_ENVIRONMENT) as child:
        _, status, used = os.wait4(child.pid, 0)
    seconds = time.monotonic() - started
    if status:
        raise EnforcerError("the import failed")
    print(f"{title}: {seconds:.1f} s")
    for name, cpu, peak_bytes in (
        ("import", used.ru_utime + used.ru_stime, used.ru_maxrss * 1024),
        ("worker", cpu_seconds(worker.pid) - worker_cpu, peak_memory_bytes(worker.pid)),
        ("Redis", cpu_seconds(redis.pid) - redis_cpu, peak_memory_bytes(redis.pid)),
    ):
        print(f"  {name:<7}{cpu:7.1f} s of CPU, peak memory {peak_bytes / _MB:5.0f} MB", flush=True)


def measure(rows: int, file_format: str) -> None:
    with tempfile.TemporaryDirectory(prefix="enforcer-import-") as folder:
        path = Path(folder, f"accounts.{file_format}")
        write_file(path, billing_rows(load_catalog(None), rows))
        print(f"{rows} rows in {path.stat().st_size / _MB:.1f} MB of {file_format}", flush=True)
        with own_installation(None) as installation:
            time_import("First import", path, installation)
            time_import("The same again", path, installation)
            started = time.monotonic()
            sims = sum(len(line["subscribers"]) for line in installation.usage())
            print(f"GET /v1/usage: {time.monotonic() - started:.1f} s, {sims} SIMs")
    if sims != rows:
        raise EnforcerError(f"the service has {sims} SIMs, not {rows}")


def main() -> None:
    parser = argparse.ArgumentParser("python -m loadtest.importing", description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="one for each SIM")
    parser.add_argument("--format", choices=("csv", "xlsx"), default="csv")
    arguments = parser.parse_args()
    try:
        measure(arguments.rows, arguments.format)
    except EnforcerError as error:
        sys.exit(f"loadtest: {error}")


if __name__ == "__main__":
    supervise()
    main()
