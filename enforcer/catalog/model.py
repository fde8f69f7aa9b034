"""A checked catalogue, ready for rating."""

from typing import Final
from zoneinfo import ZoneInfo

from enforcer.catalog.days import Calendar
from enforcer.catalog.network import HOME
from enforcer.catalog.schema import Notices, Offer, Operator, Zones
from enforcer.catalog.terms import Destination, Plan, Terms

TOTALS: Final = ("free", "throttled", "out_of_plan", "surcharged", "too_old")


class Catalog:
    def __init__(
        self, operator: Operator, zones: Zones, notices: Notices, offers: list[Offer], version: str
    ) -> None:
        self.operator = operator
        self.notices = notices
        self.offers = offers
        self.version = version
        self.calendar = Calendar(ZoneInfo(operator.time_zone))
        self.country_code = str(operator.country_code)
        self.national_digits: int = operator.national_digits

        self.plans: dict[str, Plan] = {}
        for offer in offers:
            names = [*[str(bucket.name) for bucket in offer.buckets], *TOTALS]
            destinations = {name: Destination(offer.name, name) for name in names}
            for plan in offer.plans:
                self.plans[plan] = Plan(plan, offer, destinations)

        self._elsewhere: str = zones.elsewhere
        self._zones = {str(code): HOME for code in zones.home}
        for zone, codes in zones.roaming.items():
            self._zones.update({str(code): str(zone) for code in codes})
        self._terms: dict[bytes, Terms] = {}

    def zone_of(self, plmn: str) -> str:
        return self._zones.get(plmn[:3], self._elsewhere)

    def terms(self, key: bytes) -> Terms | None:
        """The terms that `Terms.key` names, or None if the plan is not in this catalogue."""
        terms = self._terms.get(key)
        if terms is None:
            words = key.decode().split(" ")
            if words[0] not in self.plans:
                return None
            terms = self.plans[words[0]].terms({word[1:]: word[:1] == "+" for word in words[1:]})
            self._terms[key] = terms
        return terms
