"""A checked catalogue, ready for rating."""

from zoneinfo import ZoneInfo

from enforcer.catalog.days import Calendar
from enforcer.catalog.network import HOME
from enforcer.catalog.schema import Notices, Offer, Operator, Zones
from enforcer.catalog.terms import Edition, Plan, Terms


class Catalog:
    def __init__(
        self, operator: Operator, zones: Zones, notices: Notices, offers: list[Offer], version: str
    ) -> None:
        self.operator = operator
        self.zones = zones
        self.notices = notices
        self.offers = offers
        self.version = version
        self.warnings: list[str] = []  # of what is allowed, but seldom meant
        self.calendar = Calendar(ZoneInfo(operator.time_zone))
        self.country_code = str(operator.country_code)
        self.national_digits: int = operator.national_digits

        self.edition = Edition(offers)
        self.plans: dict[str, Plan] = self.edition.plans

        self._elsewhere: str = zones.elsewhere
        self._last_plmn = ""
        self._last_zone: str = self._elsewhere
        self._zones = {str(code): HOME for code in zones.home}
        for zone, codes in zones.roaming.items():
            self._zones.update({str(code): str(zone) for code in codes})

    def zone_of(self, plmn: str) -> str:
        if plmn != self._last_plmn:  # nearly every report is from the home network
            self._last_plmn, self._last_zone = plmn, self._zones.get(plmn[:3], self._elsewhere)
        return self._last_zone

    def edition_in_force(self) -> Edition:
        """The latest that any worker has loaded."""
        timeline = self.edition.timeline
        return timeline[-1] if len(timeline) > 0 else self.edition

    def stored_terms(self, key: bytes, since_seconds: int) -> Terms:
        terms = self.terms(key, since_seconds)
        if terms is None:
            raise ValueError(
                f"its plan {key.decode().split(' ')[0][:64]!r} is not in the catalogue"
            )
        return terms

    def terms(self, key: bytes, since_seconds: int) -> Terms | None:
        """From that edition, or else from the nearest that has the plan."""
        timeline = self.edition.timeline
        first = len(timeline)
        while first > 0 and timeline[first - 1].since_seconds >= since_seconds:
            first -= 1
        for at in range(first, len(timeline)):
            if (terms := timeline[at].terms(key)) is not None:
                return terms
        for at in range(first - 1, -1, -1):
            if (terms := timeline[at].terms(key)) is not None:
                return terms
        return self.edition.terms(key)
