"""Time as whole seconds UTC, the two values that stand for an open end, and time zones."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Protocol
from zoneinfo import ZoneInfo

from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket.model.errors import invalid, quote

LAST_SECOND = 253_402_300_799  # 9999-12-31 23:59:59, where Timestamp ends
OPEN_START = 0
OPEN_END = LAST_SECOND + 1

HOUR_S = 3_600
# Carriers price by the mean month, of which twelve are 365 days.
MONTH_S = 730 * HOUR_S

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class HasPeriod(Protocol):
    @property
    def start_time(self) -> Timestamp: ...
    @property
    def end_time(self) -> Timestamp: ...


def period(message: HasPeriod) -> tuple[int, int]:
    """A checked message's `[start, end)`. An end of zero is absent, as no period can end there."""
    return message.start_time.seconds, message.end_time.seconds or OPEN_END


def to_timestamp(seconds: int) -> Timestamp:
    return Timestamp(seconds=seconds)


def to_datetime(seconds: int) -> datetime:
    return _EPOCH + timedelta(seconds=seconds)


def show_time(seconds: int) -> str:
    moment = to_datetime(min(seconds, LAST_SECOND))
    return moment.strftime("%Y-%m-%d %H:%M:%S UTC" if moment.second else "%Y-%m-%d %H:%M UTC")


def replace_times(message: str, show: Callable[[int], str]) -> str:
    """Rewrite with `show` each time that `show_time` wrote. Quoted text is a user's own, and is kept."""

    def replace(match: re.Match[str]) -> str:
        try:
            return show(int(datetime.fromisoformat(match[1] or "").replace(tzinfo=UTC).timestamp()))
        except ValueError:
            return match[0]

    return re.sub(r'"(?:[^"\\]|\\.)*"|(\d{4}-\d\d-\d\d \d\d:\d\d(?::\d\d)?) UTC', replace, message)


_OFFSET = re.compile(r"(?:Z|UTC|GMT)|(?:UTC|GMT)?([+-])([01]?[0-9])(?::?([0-5][0-9]))?", re.IGNORECASE)


def find_zone(name: str) -> tzinfo | None:
    """The zone for UTC, an offset or Area/City. Abbreviations such as CST are ambiguous, and give None."""
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name) if re.fullmatch(r"[A-Za-z]+(/[\w+-]+){1,2}", name) else None
    except (KeyError, ValueError, OSError):
        return None


def check_zone(name: str, field: str) -> tzinfo:
    if (zone := find_zone(name)) is None:
        raise invalid(
            field, f"{quote(name)} is not a time zone. Write one such as Europe/Berlin, UTC or +01:00."
        )
    return zone


def seconds_at(local: datetime, zone: tzinfo, text: str, abbreviation: str = "") -> int:
    """A local time in seconds UTC. One that the clocks skip or repeat needs `abbreviation` to tell which."""
    if not 1969 <= local.year <= 9999:
        raise ValueError(f"{quote(text)} is outside the years 1970 to 9999.")
    folds = [local.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
    first, second = (int(moment.timestamp()) for moment in folds)
    if first > second:
        raise ValueError(f"{quote(text)} does not exist in {zone}, as the clocks go forward. Add an offset.")
    if abbreviation:
        named = [moment for moment in folds if moment.tzname() == abbreviation.upper()]
        if not named:
            raise ValueError(
                f"{quote(text)} is in a zone that cannot be told from {quote(abbreviation)}. Write an offset "
                "such as +01:00, or give a --timezone that uses this name then, such as Europe/Berlin."
            )
        first, second = int(named[0].timestamp()), int(named[-1].timestamp())
    if first != second:
        offsets = " or ".join(f"{moment:%z}" for moment in folds)
        raise ValueError(f"{quote(text)} occurs twice in {zone}, as the clocks go back. Add {offsets}.")
    if not 0 <= first <= LAST_SECOND:
        raise ValueError(f"{quote(text)} is outside the years 1970 to 9999.")
    return first
