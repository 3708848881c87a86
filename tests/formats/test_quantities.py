import pytest
from hypothesis import given
from hypothesis import strategies as st

from pathmarket.formats.quantities import (
    parse_bandwidth,
    parse_delay,
    parse_duration,
    parse_money,
    parse_size,
    parse_time,
)
from pathmarket.model import limits
from pathmarket.model.times import LAST_SECOND, find_zone, show_time
from pathmarket.model.units import show_bandwidth, show_delay, show_money

NEW_YEAR = 2_208_988_800  # 2040-01-01 00:00 UTC


def time(text):
    return parse_time(text, NEW_YEAR)


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_bandwidth, "10G", 10_000_000),
        (parse_bandwidth, " 2.5 Gbps ", 2_500_000),
        (parse_bandwidth, "500 Mbit/s", 500_000),
        (parse_bandwidth, "1.001gb/s", 1_001_000),
        (parse_bandwidth, "1.6T", 1_600_000_000),
        (parse_bandwidth, "64000 bps", 64),
        (parse_delay, "30ms", 30_000),
        (parse_delay, "1.005 ms", 1_005),
        (parse_delay, "800 \N{MICRO SIGN}s", 800),
        (parse_delay, "800\N{GREEK SMALL LETTER MU}s", 800),
        (parse_delay, "0", 0),
        (parse_duration, "2h", 7_200),
        (parse_duration, "1h30m", 5_400),
        (parse_duration, "1.5 hours", 5_400),
        (parse_duration, "1w 1d 1s", 691_201),
        (parse_money, "0", 0),
        (parse_money, "4.35", 4_350_000),
        (parse_money, "999999999.999999", 999_999_999_999_999),
        (time, "now", NEW_YEAR),
        (time, "+2h", NEW_YEAR + 7_200),
        (time, "now + 1h30m", NEW_YEAR + 5_400),
        (time, "2040-01-01", NEW_YEAR),
        (time, "2040-01-01 09:00", NEW_YEAR + 9 * 3_600),
        (time, "2040-01-01T00:00:07.000Z", NEW_YEAR + 7),
        (time, "2040-01-01T05:30:00+05:30", NEW_YEAR),
        (time, "2039-12-31T19:00-0500", NEW_YEAR),
    ],
)
def test_reads(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_bandwidth, "10", "has no unit"),
        (parse_bandwidth, "10GB", "bytes"),
        (parse_bandwidth, "10 MB/s", "bytes"),
        (parse_bandwidth, "10 GBps", "bytes"),
        (parse_bandwidth, "1.5k", "whole number of kbps"),
        (parse_bandwidth, "-1G", "negative"),
        (parse_bandwidth, "0G", "more than zero"),
        (parse_bandwidth, "2,5G", "such as 10G"),
        (parse_bandwidth, "1001T", "over the limit"),
        (parse_delay, "30", "has no unit"),
        (parse_delay, "30m", "such as 30ms"),
        (parse_delay, "0.5us", "whole number of microseconds"),
        (parse_duration, "2", "has no unit"),
        (parse_duration, "1h30", "such as 45m"),
        (parse_duration, "1h30h", "such as 45m"),
        (parse_duration, "1M", "minutes or months"),
        (parse_duration, "101y", "over the limit"),
        (parse_duration, "0.5s", "whole number of seconds"),
        (parse_duration, "0h", "more than zero"),
        (parse_duration, "", "such as 45m"),
        (parse_money, "1,000", "no currency sign or separator"),
        (parse_money, "NaN", "such as 1250"),
        (parse_money, "0.0000001", "whole number of millionths"),
        (time, "03/04/2040", "such as 2040"),
        (time, "2040-01-01-05:00", "such as 2040"),
        (time, "2040-01-01 09:00 EST", "such as 2040"),
        (time, "2040-02-30", "not a real time"),
        (time, "2040-01-01T00:00:00.5Z", "fraction"),
        (time, "1969-12-31", "1970 to 9999"),
        (time, "9999-12-31T23:00-05:00", "1970 to 9999"),
        (lambda text: parse_time(text, None), "+2h", "needs a clock"),
    ],
)
def test_refuses(parse, text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


@given(
    st.integers(1, limits.MAX_BANDWIDTH_KBPS),
    st.integers(0, limits.MAX_DELAY_US),
    st.integers(0, limits.MAX_AMOUNT_MICROS),
    st.integers(0, LAST_SECOND),
)
def test_what_is_shown_can_be_typed(kbps, delay_us, micros, seconds):
    assert parse_bandwidth(show_bandwidth(kbps)) == kbps
    assert parse_delay(show_delay(delay_us)) == delay_us
    assert parse_money(show_money(micros)) == micros
    assert time(show_time(seconds)) == seconds


@pytest.mark.parametrize(
    ("text", "zone", "shown"),
    [
        ("tomorrow 09:00", "UTC", "2040-01-02 09:00 UTC"),
        ("Today at 9:30", "Europe/Berlin", "2040-01-01 08:30 UTC"),
        ("tomorrow", "America/New_York", "2040-01-01 05:00 UTC"),
        ("fri 17:00", "UTC", "2040-01-06 17:00 UTC"),
        ("sunday", "UTC", "2040-01-08 00:00 UTC"),
        ("2040-07-01 09:00", "Europe/Berlin", "2040-07-01 07:00 UTC"),
        ("2040-07-01 09:00 UTC", "Europe/Berlin", "2040-07-01 09:00 UTC"),
        ("2040-07-01T09:00-01:00", "Europe/Berlin", "2040-07-01 10:00 UTC"),
    ],
)
def test_days_and_times_in_a_zone(text, zone, shown):
    assert show_time(parse_time(text, NEW_YEAR, find_zone(zone))) == shown


@pytest.mark.parametrize(
    ("text", "size_bytes"),
    [
        ("200TB", 200 * 10**12),
        ("1.5 TiB", 3 * 2**39),
        ("8Tbit", 10**12),
        ("1 Kibit", 128),
        ("3 gbytes", 3 * 10**9),
        ("7B", 7),
        ("1.1KiB", 1_127),
        ("9 bits", 2),
    ],
)
def test_size(text, size_bytes):
    assert parse_size(text) == size_bytes


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        *((text, "bits or bytes") for text in ("200T", "200Tb", "200tb", "1Gib", "1Gi", "5b")),
        ("200", "no unit"),
        ("-1TB", "negative"),
        ("0TB", "more than zero"),
        ("10Gbps", "cannot read"),
        ("1iB", "cannot read"),
        ("8EiB", "over the limit"),
    ],
)
def test_bad_size(text, problem):
    with pytest.raises(ValueError, match=problem):
        parse_size(text)


def test_a_month_is_730_hours_and_a_year_365_days():
    assert parse_duration("1 month") == 730 * 3_600
    assert {parse_duration(text) for text in ("12mo", "12 Months", "1y", "1 yr")} == {365 * 86_400}
    assert parse_duration("1y6mo") == parse_duration("1.5 years") == 18 * 730 * 3_600
