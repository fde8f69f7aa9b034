"""Usage reports from JSON and back."""

from typing import Final

from enforcer.catalog.model import Catalog
from enforcer.catalog.network import INTERNET, RAT_BY_NAME, RATS, apn_named, rat_named
from enforcer.limits import NAME_CHARACTERS, SESSION_CHARACTERS
from enforcer.rating.events import LEFT_OUT, Report
from enforcer.wire.documents import ReportFields, report_fields
from enforcer.wire.values import invalid, read_counter, read_subscriber, read_text, read_time_ms

_MOST_APNS_KEPT: Final = 1024
_apns: Final[dict[str, str]] = {}


def read_report(item: object, catalog: Catalog) -> Report:
    """Takes ReportFields or a JSON object. Raises an `invalid` Refusal."""
    fields = item if isinstance(item, ReportFields) else report_fields(item)
    report = Report(
        read_subscriber(fields.subscriber, catalog),
        read_text(fields.session, "session", SESSION_CHARACTERS),
        read_time_ms(fields.time),
        read_counter(fields.up, "up"),
        read_counter(fields.down, "down"),
    )
    if _given(value := fields.service):
        report.service = read_text(value, "service", NAME_CHARACTERS)
    if _given(value := fields.rat):
        report.rat = _read_rat(read_text(value, "rat", NAME_CHARACTERS))
    if _given(value := fields.plmn):
        report.plmn = read_text(value, "plmn", NAME_CHARACTERS)
    if _given(value := fields.apn):
        report.apn = _read_apn(read_text(value, "apn", NAME_CHARACTERS))
    if _given(value := fields.final):
        report.final = _read_flag(value, "final")
    if _given(value := fields.started):
        report.started_ms = read_time_ms(value, "started")
    if _given(value := fields.restart):
        report.restart = _read_flag(value, "restart")
    return report


def _given(value: object) -> bool:
    return value is not None and not (isinstance(value, str) and not value)


def _read_flag(value: object, field: str) -> bool:
    if not isinstance(value, bool):
        raise invalid(field, "true or false", value)
    return value


def _read_rat(name: str) -> int:
    rat = RAT_BY_NAME.get(name)
    return rat_named(name) if rat is None else rat


def _read_apn(name: str) -> str:
    apn = _apns.get(name)
    if apn is None:
        if len(_apns) >= _MOST_APNS_KEPT:
            _apns.clear()
        apn = _apns[name] = apn_named(name)
    return apn


def report_json(report: Report) -> dict[str, object]:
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
        "subscriber": report.subscriber,
        "session": report.session,
        "time": _unix_time(report.time_ms),
        "up": report.up,
        "down": report.down,
        **{name: value for name, value in optional.items() if value is not None},
    }


def _unix_time(time_ms: int) -> object:
    return time_ms if time_ms % 1000 else time_ms // 1000
