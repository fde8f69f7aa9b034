"""What holds in whatever order several workers take the reports.

Bytes are rated in the radio and zone that their stream had when they came, so order decides which
bucket pays. It does not decide how many bytes there are.

- An account that stayed at home on one radio has exactly the replay's totals.
- One that changed radio has exactly the replay's sum of them.
- One that roamed may differ in that sum by the started units that a border drops.
- Where the totals are the replay's, so are the speeds: a SIM's radio follows the latest stamp.
"""

from collections import Counter
from collections.abc import Mapping

from enforcer.catalog.model import Catalog
from enforcer.rating.state import Account
from loadtest.oracle import Oracle
from loadtest.population import Json
from loadtest.traffic import FIRST_RAT, HOME_PLMN

# A report from abroad cuts its stream into at most three parts, each rounded up in two directions.
_UNITS_A_REPORT_ABROAD = 6


class AnyOrderOracle(Oracle):
    def __init__(self, catalog: Catalog) -> None:
        super().__init__(catalog)
        self._changed_radio: set[str] = set()
        self._reports_abroad: Counter[str] = Counter()
        self._rated_otherwise: list[Account] = []

    def rate(self, reports: list[Json]) -> dict[tuple[str, int], int]:
        self._changed_radio.update(it["subscriber"] for it in reports if it["rat"] != FIRST_RAT)
        self._reports_abroad.update(it["subscriber"] for it in reports if it["plmn"] != HOME_PLMN)
        return super().rate(reports)

    def excuses(self, account: Account, line: Json, expected: Json) -> bool:
        numbers = [sim.number for sim in account.sims]
        abroad = sum(self._reports_abroad[number] for number in numbers)
        if not abroad and self._changed_radio.isdisjoint(numbers):
            return False
        units = account.period.terms.units
        unit_bytes = max(units.home_bytes, units.roaming_bytes)
        if abs(_charged(line) - _charged(expected)) > abroad * _UNITS_A_REPORT_ABROAD * unit_bytes:
            return False
        self._rated_otherwise.append(account)
        return True

    def check_decisions(self, retained: Mapping[str, str]) -> None:
        sims = (sim for account in self._rated_otherwise for sim in account.sims)
        super().check_decisions({**retained, **{it.number: it.speed().tier() for it in sims}})


def _charged(period: Json) -> int:
    outside = sum(period[key] for key in ("free", "throttled", "out_of_plan", "surcharged"))
    return int(outside + sum(bucket["used"] for bucket in period["buckets"]))
