"""Quantities as people type them. Each parser is exact, or raises ValueError and says what to write."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime, time, timedelta, tzinfo
from fractions import Fraction

from pathmarket.formats.geography import KM_PER_UNIT
from pathmarket.model import limits
from pathmarket.model.errors import quote
from pathmarket.model.times import LAST_SECOND, MONTH_S, seconds_at
from pathmarket.model.units import MICROS, show_bandwidth, show_delay, show_money
from pathmarket.model.urns import network_of

_NUMBER = r"(?:[0-9]{1,30}(?:\.[0-9]{1,30})?|\.[0-9]{1,30})"
_BARE = re.compile(_NUMBER)
_RATE = re.compile(rf"({_NUMBER})\s*([kKmMgGtT]?)((?i:bps|b/s|bits?/s|bits?|b|bytes?(?:/s)?))?")
_SIZE = re.compile(rf"({_NUMBER})\s*(?:([kmgtpe])(i?))?(b|bytes?|bits?)?", re.IGNORECASE | re.ASCII)
_MAX_SIZE_BYTES = 2**63 - 1
_TERM = re.compile(rf"({_NUMBER})\s*([^\W\d_]+)\s*")
_ISO_TIME = re.compile(
    r"([0-9]{4}-[0-9]{2}-[0-9]{2})"
    r"(?:[T ]([0-9]{2}:[0-9]{2})(?:(:[0-9]{2})(?:\.([0-9]+))?)?"
    r" ?(?:Z|UTC|([+-][0-9]{2}(?::?[0-5][0-9])?))?)?",
    re.IGNORECASE,
)
_FROM_NOW = re.compile(r"(?:now\s*)?\+(.*)", re.IGNORECASE)
_DAYS_AHEAD = {"yesterday": -1, "today": 0, "tomorrow": 1}
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_NAMED_DAY = re.compile(
    f"({'|'.join([*_DAYS_AHEAD, *_WEEKDAYS, *(day[:3] for day in _WEEKDAYS)])})"
    r"(?: +(?:at +)?([01]?[0-9]|2[0-3]):([0-5][0-9]))?",
    re.IGNORECASE | re.ASCII,
)

_KBPS: dict[str, int | Fraction] = {"": Fraction(1, 1000), "k": 1, "m": 10**3, "g": 10**6, "t": 10**9}
# The micro sign and the Greek letter fold to the same character.
_MICROSECONDS: dict[str, int | Fraction] = {
    "ns": Fraction(1, 1000),
    "us": 1,
    "µs".casefold(): 1,
    "ms": 10**3,
    "s": 10**6,
}
_SECONDS = {
    name: size
    for size, names in (
        (1, "s sec secs second seconds"),
        (60, "m min mins minute minutes"),
        (3_600, "h hr hrs hour hours"),
        (86_400, "d day days"),
        (604_800, "w week weeks"),
        (MONTH_S, "mo mos month months"),
        (12 * MONTH_S, "y yr yrs year years"),
    )
    for name in names.split()
}


def parse_bandwidth(text: str) -> int:
    """Kbps from 10G, 2.5 Gbps or 500 Mbit/s. Prefixes are decimal."""
    advice = "Write a rate such as 10G or 500 Mbps."
    match = _RATE.fullmatch(text.strip())
    if not match or not (match[2] or match[3]):
        raise _unreadable(text, advice)
    number, prefix, unit = match[1], match[2].lower(), (match[3] or "").lower()
    if unit.startswith("byte") or (unit and match[3][0] == "B" and "bit" not in unit):
        raise ValueError(f"{quote(text)} may mean bytes, and rates are in bits. {advice}")
    kbps = _whole(Fraction(number) * _KBPS[prefix], text, "kbps")
    return at_most(_positive(kbps, text), limits.MAX_BANDWIDTH_KBPS, text, show_bandwidth)


def parse_size(text: str) -> int:
    """Bytes from 200TB, 1.5 TiB or 8 Tbit. TB is 10^12 bytes and TiB is 2^40."""
    advice = "Write a size such as 200TB, 1.5TiB or 8Tbit."
    match = _SIZE.fullmatch(text.strip())
    if not match or not (match[2] or match[4]):
        raise _unreadable(text, advice)
    if match[4] in (None, "b"):
        raise ValueError(f"{quote(text)} may mean bits or bytes. {advice}")
    power = "kmgtpe".index(match[2].lower()) + 1 if match[2] else 0
    size = Fraction(match[1]) * (1024 if match[3] else 1000) ** power
    if match[4].lower().startswith("bit"):
        size /= 8
    # Rounded up: 1.1 TiB is not a whole number of bytes, and all of it must be transferred.
    return at_most(_positive(math.ceil(size), text), _MAX_SIZE_BYTES, text, "{:,} bytes".format)


def parse_delay(text: str) -> int:
    """Microseconds from 30ms, 800 us or 0."""
    if text.strip() == "0":
        return 0
    match = _TERM.fullmatch(text.strip())
    if not match or match[2].casefold() not in _MICROSECONDS:
        raise _unreadable(text, "Write a delay such as 30ms or 800us.")
    delay_us = _whole(Fraction(match[1]) * _MICROSECONDS[match[2].casefold()], text, "microseconds")
    return at_most(delay_us, limits.MAX_DELAY_US, text, show_delay)


def parse_distance(text: str) -> float:
    """Kilometres from 25km, 500 m or 10mi."""
    match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ?(m|km|mi)", text.strip().lower())
    if not match:
        raise _unreadable(text, "Write a distance such as 25km, 500m or 10mi.")
    return float(Fraction(match[1]) * KM_PER_UNIT[match[2]])


def parse_duration(text: str) -> int:
    """Seconds from 2h, 1h30m, 1.5 hours, 7d, 12mo or 3y. A month is 730 hours, and a year twelve months."""
    return _positive(_span_s(text), text)


def parse_money(text: str) -> int:
    """Micros from an amount of the market's currency, such as 12.50."""
    if not _BARE.fullmatch(text.strip()):
        raise _unreadable(text, "Write an amount such as 1250 or 12.50, with no currency sign or separator.")
    # Integer arithmetic, since Fraction is too slow for a file with a million prices.
    whole, _, decimals = text.strip().partition(".")
    micros, remainder = divmod(int(whole + decimals) * MICROS, 10 ** len(decimals))
    if remainder:
        raise ValueError(f"{quote(text)} is not a whole number of millionths. Round it to six decimals.")
    return at_most(micros, limits.MAX_AMOUNT_MICROS, text, show_money)


def parse_time(text: str, now_s: int | None, zone: tzinfo = UTC) -> int:
    """Seconds UTC from now, +2h, tomorrow 09:00, friday or an ISO time. One with no offset is in `zone`.

    If `now_s` is None, only an ISO time is accepted.
    """
    words = text.strip()
    ahead, day = _FROM_NOW.fullmatch(words), _NAMED_DAY.fullmatch(words)
    if ahead or day or words.lower() == "now":
        if now_s is None:
            raise ValueError(f"{quote(text)} needs a clock. Write a time such as 2040-01-31T09:00:00Z.")
        seconds = _named_day_s(day, now_s, zone) if day else now_s + (_span_s(ahead[1]) if ahead else 0)
    elif match := _ISO_TIME.fullmatch(words):
        seconds = _iso_s(match, text, zone)
    else:
        relative = "" if now_s is None else "now, +2h, tomorrow 09:00 or "
        raise ValueError(f"cannot read {quote(text)}. Write {relative}a time such as 2040-01-31T09:00:00Z.")
    if not 0 <= seconds <= LAST_SECOND:
        raise ValueError(f"{quote(text)} is outside the years 1970 to 9999.")
    return seconds


def parse_full_name(text: str) -> tuple[str, str]:
    """The provider and the id of a pool or a port. The first slash parts them, since an id may have more."""
    provider, _, own_id = map(str.strip, text.partition("/"))
    if not (provider and own_id):
        raise ValueError(f"cannot read {quote(text)}. Write PROVIDER/ID, such as acme/sea-1.")
    if re.search(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", provider + own_id):
        raise ValueError(f"{quote(text)} holds a control character or a line break.")
    if max(len(provider), len(own_id)) > limits.MAX_NAME_CHARS:
        raise ValueError(f"{quote(text)} has a provider or an id of over {limits.MAX_NAME_CHARS} characters.")
    return provider, own_id


def parse_peer(text: str) -> tuple[str, str]:
    """As `parse_full_name`, but a URN of NML needs no provider."""
    return ("", text.strip()) if network_of(text.strip()) else parse_full_name(text)


def _named_day_s(match: re.Match[str], now_s: int, zone: tzinfo) -> int:
    """A weekday is the next one after today. With no time of day, it is the day's beginning."""
    name, today = match[1].lower(), datetime.fromtimestamp(now_s, zone).date()
    days = _DAYS_AHEAD.get(name)
    if days is None:
        days = ([day[:3] for day in _WEEKDAYS].index(name[:3]) - today.weekday() - 1) % 7 + 1
    clock = time(int(match[2] or 0), int(match[3] or 0))
    return seconds_at(datetime.combine(today + timedelta(days), clock), zone, match[0])


def _iso_s(match: re.Match[str], text: str, zone: tzinfo) -> int:
    date, minute, second, fraction, offset = match.groups("")
    if fraction.strip("0"):
        raise ValueError(f"{quote(text)} has a fraction of a second. Write whole seconds.")
    try:
        moment = datetime.fromisoformat(f"{date}T{minute or '00:00'}{second}{offset}")
    except ValueError:
        raise ValueError(f"{quote(text)} is not a real time. Write year-month-day hour:minute.") from None
    if offset:
        return int(moment.timestamp())
    return seconds_at(moment, UTC if match[0].upper().endswith(("Z", "UTC")) else zone, text)


def _span_s(text: str) -> int:
    advice = "Write a duration such as 45m, 2h, 1h30m, 7d or 12mo."
    words, position, total = text.strip(), 0, Fraction()
    previous_size = None
    while previous_size is None or position < len(words):
        term = _TERM.match(words, position)
        if not term:
            raise _unreadable(text, advice)
        if term[2] == "M":
            raise ValueError(
                f"{quote(text)} may mean minutes or months. Write minutes as m, or months as mo."
            )
        size = _SECONDS.get(term[2].lower())
        # Each unit must be smaller than the one before: 1h30h is a typo.
        if size is None or (previous_size is not None and size >= previous_size):
            raise _unreadable(text, advice)
        total += Fraction(term[1]) * size
        position, previous_size = term.end(), size
    seconds = _whole(total, text, "seconds")
    return at_most(seconds, limits.MAX_DURATION_S, text, lambda most: f"{most // 86_400}d")


def _unreadable(text: str, advice: str) -> ValueError:
    if _BARE.fullmatch(text.strip()):
        return ValueError(f"{quote(text)} has no unit. {advice}")
    if re.match(r"\s*-[0-9.]", text):
        return ValueError(f"{quote(text)} is negative. {advice}")
    return ValueError(f"cannot read {quote(text)}. {advice}")


def _whole(value: Fraction, text: str, unit: str) -> int:
    if value.denominator != 1:
        raise ValueError(f"{quote(text)} is not a whole number of {unit}. Round it.")
    return value.numerator


def _positive(value: int, text: str) -> int:
    if not value:
        raise ValueError(f"{quote(text)} must be more than zero.")
    return value


def at_most(value: int, most: int, text: str, show: Callable[[int], str]) -> int:
    if value > most:
        raise ValueError(f"{quote(text)} is over the limit, {show(most)}.")
    return value
