"""Time zones, and times as their clocks show them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from pathmarket.model.errors import invalid, quote
from pathmarket.model.times import LAST_SECOND

_OFFSET = re.compile(r"(?:Z|UTC|GMT)|(?:UTC|GMT)?([+-])([01]?[0-9])(?::?([0-5][0-9]))?", re.IGNORECASE)


def zone_named(name: str) -> tzinfo | None:
    """UTC, an offset or Area/City. Not CST or IST, which mean several things."""
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name) if re.fullmatch(r"[A-Za-z]+(/[\w+-]+){1,2}", name) else None
    except (KeyError, ValueError, OSError):
        return None


def check_zone(name: str, field: str) -> tzinfo:
    if (zone := zone_named(name)) is None:
        raise invalid(
            field, f"{quote(name)} is not a time zone. Write one such as Europe/Berlin, UTC or +01:00."
        )
    return zone


def seconds_at(local: datetime, zone: tzinfo, text: str, abbreviation: str = "") -> int:
    """Refuses a time that the zone's clocks skip or repeat, unless the abbreviation tells which."""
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
