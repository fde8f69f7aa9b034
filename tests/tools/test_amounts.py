"""Sizes, money, speeds and times as they are typed on the command line."""

import pytest

from enforcer.cli.amounts import read_end, read_money, read_size, spelt_speed
from enforcer.errors import EnforcerError

NOON_MS = 1_736_510_400_000  # 2025-01-10T12:00:00Z


def test_a_size_follows_the_catalogues_kilobyte():
    assert (read_size("5GB", 1024), read_size("5GB", 1000)) == (5 * 2**30, 5 * 10**9)
    typed = ["1,5 gb", "-2MB", "+0.5kb", "1GiB", "7B", "0"]
    sizes = [1_500_000_000, -2_000_000, 500, 2**30, 7, 0]
    assert [read_size(each, 1000) for each in typed] == sizes


@pytest.mark.parametrize("typed", ["5", "1,500MB", "1 500 MB", "5 zł", "5G", "GB", ""])
def test_a_size_that_could_mean_two_things_is_refused(typed):
    with pytest.raises(EnforcerError, match="expected a size with its unit"):
        read_size(typed, 1024)


def test_money_has_decimals_or_its_currency():
    typed = ["10,00 zł", "10ZŁ", "10.5", "-0,07", "0"]
    assert [read_money(each, "zł") for each in typed] == [1000, 1000, 1050, -7, 0]
    for refused in ("10", "1.005", "1,000", "5GB", "1.5GB", "10 EUR"):
        with pytest.raises(EnforcerError, match="expected money"):
            read_money(refused, "zł")


def test_a_speed_in_bytes_is_not_taken_for_bits():
    typed = ["2Mb/s", "512kbps", "1,5 Mbit/s", "FULL", "2MB/s", "2MBps"]
    spelt = ["2 Mb/s", "512 kb/s", "1.5 Mb/s", "full", "2MB/s", "2MBps"]
    assert list(map(spelt_speed, typed)) == spelt


def test_an_end_is_in_the_operators_time_zone():
    typed = ["3h", "2025-01-31", "2025-07-01 18:00", "2025-07-01t18:00z"]
    assert [read_end(each, NOON_MS, "Europe/Warsaw") for each in typed] == [
        "2025-01-10T15:00:00+00:00",
        "2025-02-01T00:00:00+01:00",
        "2025-07-01T18:00:00+02:00",
        "2025-07-01T18:00:00+00:00",
    ]
    for refused in ("01/02/2025", "3", "9999-12-31"):
        with pytest.raises(EnforcerError, match="--until: expected"):
            read_end(refused, NOON_MS, "Europe/Warsaw")
