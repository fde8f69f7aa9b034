"""Usage reports from JSON and back."""

from collections.abc import Callable
from typing import Final

from msgspec.structs import astuple

from enforcer.catalog.model import Catalog
from enforcer.catalog.network import INTERNET, LTE, RAT_BY_NAME, RATS, apn_named, rat_named
from enforcer.limits import NAME_CHARACTERS, SESSION_CHARACTERS
from enforcer.rating.events import LEFT_OUT, Report
from enforcer.wire.documents import ReportFields, report_fields
from enforcer.wire.values import (
    MILLISECONDS_ABOVE,
    invalid,
    read_counter,
    read_subscriber,
    read_text,
    read_time_ms,
)

_unpack: Final[Callable[[ReportFields], tuple[object, ...]]] = astuple
_MOST_APNS_KEPT: Final = 1024
_apns: Final[dict[str, str]] = {}
_last_plmn: Final = [""]


def read_report(item: object, catalog: Catalog) -> Report:
    """Takes ReportFields or a JSON object. Raises an `invalid` Refusal."""
    fields = item if isinstance(item, ReportFields) else report_fields(item)
    # One call in place of twelve lookups, which compiled code cannot make cheap.
    number, session, time, up, down, service, rat, plmn, apn, final, started, restart = _unpack(
        fields
    )
    report = Report(
        read_subscriber(number, catalog),
        read_text(session, "session", SESSION_CHARACTERS),
        read_time_ms(time),
        read_counter(up, "up"),
        read_counter(down, "down"),
    )
    if _given(service):
        report.service = read_text(service, "service", NAME_CHARACTERS)
    if _given(rat):
        report.rat = _read_rat(read_text(rat, "rat", NAME_CHARACTERS))
    if _given(plmn):
        report.plmn = _shared(read_text(plmn, "plmn", NAME_CHARACTERS))
    if _given(apn):
        report.apn = _read_apn(read_text(apn, "apn", NAME_CHARACTERS))
    if _given(final):
        report.final = _read_flag(final, "final")
    if _given(started):
        report.started_ms = read_time_ms(started, "started")
    if _given(restart):
        report.restart = _read_flag(restart, "restart")
    return report


def _given(value: object) -> bool:
    return value is not None and not (isinstance(value, str) and len(value) == 0)


def _read_flag(value: object, field: str) -> bool:
    if not isinstance(value, bool):
        raise invalid(field, "true or false", value)
    return value


def _shared(plmn: str) -> str:
    """One copy for a run of reports, which then leaves less in memory."""
    if plmn != _last_plmn[0]:
        _last_plmn[0] = plmn
    return _last_plmn[0]


def _read_rat(name: str) -> int:
    if name == "lte":
        return LTE
    rat = RAT_BY_NAME.get(name)
    return rat_named(name) if rat is None else rat


def _read_apn(name: str) -> str:
    if name == "internet":
        return INTERNET
    apn = _apns.get(name)
    if apn is None:
        if len(_apns) >= _MOST_APNS_KEPT:
            _apns.clear()
        apn = _apns[name] = apn_named(name)
    return apn


def number_text(number: str, catalog: Catalog) -> str:
    """A foreign number as long as a national one would read back as somebody else's."""
    return "+" + number if len(number) == catalog.national_digits else number


def report_json(report: Report, catalog: Catalog) -> dict[str, object]:
    """The form that `read_report` reads back as the same report."""
    optional: dict[str, object] = {
        "service": report.service or None,
        "rat": None if report.rat == LEFT_OUT else RATS[report.rat],
        "plmn": report.plmn,
        "apn": "internet" if report.apn == INTERNET else report.apn,
        "final": report.final or None,
        "started": None if report.started_ms == LEFT_OUT else _unix_time(report.started_ms),
        "restart": report.restart,
    }
    return {
        "subscriber": number_text(report.subscriber, catalog),
        "session": report.session,
        "time": _unix_time(report.time_ms),
        "up": report.up,
        "down": report.down,
        **{name: value for name, value in optional.items() if value is not None},
    }


def _unix_time(time_ms: int) -> object:
    if time_ms % 1000 == 0:
        return time_ms // 1000
    return time_ms if time_ms > MILLISECONDS_ABOVE else time_ms / 1000
