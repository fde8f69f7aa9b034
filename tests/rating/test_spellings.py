"""Every way of writing a report's values."""

import pytest
from support.engine import MAIN, shipped_catalog

from enforcer.catalog.network import RATS
from enforcer.rating.refusal import Refusal
from enforcer.wire.reports import read_report, report_json

PLAIN = {"subscriber": MAIN, "session": "7", "time": 1736503200, "up": 1, "down": 2}
RADIOS = {
    "2g": "2G geran GPRS Edge",
    "3g": "3G utran UMTS hspa HSPA+",
    "lte": "LTE eutran 4G",
    "5g": "5G NR",
    "other": "other wlan nb-iot",
}


def read(**fields):
    return read_report({**PLAIN, **fields}, shipped_catalog())


@pytest.mark.parametrize(
    ("field", "spellings"),
    [
        (
            "subscriber",
            [48100000001, "+48 100 000 001", "0048-100-000-001", "100000001", 100000001],
        ),
        ("time", [1736503200000, "2025-01-10T10:00:00Z", "2025-01-10t10:00:00z", 1736503200.0]),
        ("time", ["2025-01-10T11:00:00+01:00", "2025-01-10 04:30:00.000-05:30", "1736503200"]),
        ("session", [7]),
        ("down", ["2", "002", 2.0]),
        ("vendor", ["anything", {"nested": []}]),
        *[
            (name, [None, ""])
            for name in ("service", "rat", "plmn", "apn", "final", "started", "restart")
        ],
    ],
)
def test_other_spellings_give_the_same_report(field, spellings):
    for spelling in spellings:
        assert report_json(read(**{field: spelling}), shipped_catalog()) == PLAIN, spelling


def test_nine_digits_after_a_prefix_are_a_whole_number():
    assert read(subscriber="+298123456").subscriber == "298123456"
    assert read(subscriber="00298123456").subscriber == "298123456"
    assert read(subscriber="481234567").subscriber == "48481234567"


def test_a_network_may_be_a_number_and_a_counter_may_fill_63_bits():
    report = read(plmn=26001, up=2**63 - 1, down=str(2**63 - 1))
    assert (report.plmn, report.up, report.down) == ("26001", 2**63 - 1, 2**63 - 1)


def test_a_time_above_ten_to_the_eleventh_is_milliseconds():
    assert read(time=10**11 + 1).time_ms == 10**11 + 1


@pytest.mark.parametrize(("rat", "names"), RADIOS.items())
def test_radio_names(rat, names):
    assert {RATS[read(rat=name).rat] for name in names.split()} == {rat}


@pytest.mark.parametrize(
    ("field", "values"),
    [
        ("subscriber", [None, "", "48abc", "+0123456789", "1" * 16, True, -1.5, [MAIN]]),
        ("session", [None, "", True, "\ud800", "s" * 257]),
        ("time", [None, "2025-01-10T10:00:00", "2025-01-10", "noon", True, -1, float("nan")]),
        ("up", [None, -1, 2**63, str(2**63), 1.5, "1e3", "-1", "", True, "١"]),
        ("final", ["yes", 1]),
        ("started", ["2025-01-10T10:00:00"]),
    ],
)
def test_a_bad_value_is_refused_under_its_name(field, values):
    for value in values:
        with pytest.raises(Refusal, match=f"^{field}: ") as refused:
            read(**{field: value})
        assert refused.value.error == "invalid"
