"""The time that a report covers, and its hours, days, weeks or months, by a zone's clocks."""

import re
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import count, islice, takewhile
from typing import NamedTuple

from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket.model.errors import invalid, quote
from pathmarket.model.fields import check_after
from pathmarket.model.repeats import DAY_S
from pathmarket.model.times import HOUR_S, LAST_SECOND, check_zone, to_datetime

STEPS = ("hour", "day", "week", "month")
MAX_STEPS = 400
# Unless a step is asked for, a report takes the shortest that makes no more than this many.
_USUAL_STEPS = 62
# A step may end up to a month after its window, and must still be a date.
_LAST_END_S = LAST_SECOND - 100 * DAY_S


class Window(NamedTuple):
    start_s: int
    end_s: int
    zone_name: str

    @property
    def zone(self) -> tzinfo:
        return check_zone(self.zone_name, "timezone")

    def local(self, seconds: int) -> datetime:
        moment = to_datetime(seconds)
        return moment if seconds > LAST_SECOND - DAY_S else moment.astimezone(self.zone)

    def overlaps(self, start_s: int, end_s: int) -> bool:
        return start_s < self.end_s and self.start_s < end_s

    def month(self, later: int = 0) -> str:
        """The month in which the window starts, or one so many later, as in "2040-01"."""
        return f"{_first_of_month(self.local(self.start_s), later):%Y-%m}"


def month_window(month: str, zone_name: str, now_s: int) -> Window:
    """A calendar month, written as in "2040-01". An empty `month` is the present one."""
    zone = check_zone(zone_name, "timezone")
    match = re.fullmatch(
        r"([0-9]{4})-(0?[1-9]|1[0-2])", month or f"{datetime.fromtimestamp(now_s, zone):%Y-%m}"
    )
    if not match or not 1971 <= int(match[1]) <= 9998:
        raise invalid("month", f"cannot read {quote(month)}. Write a month from 1971 on, such as 2040-01.")
    first = date(int(match[1]), int(match[2]), 1)
    return Window(_midnight(first, zone), _midnight(_first_of_month(first, 1), zone), zone_name)


def window_of(
    month: str, start: Timestamp | None, end: Timestamp | None, zone_name: str, now_s: int
) -> Window:
    """From a start to an end if they are given, and else a month."""
    if start is None and end is None:
        return month_window(month, zone_name, now_s)
    check_zone(zone_name, "timezone")
    if month:
        raise invalid("month", "must not be given with a start or an end.")
    if start is None:
        raise invalid("start_time", "must be given if the end is.")
    if end is None:
        raise invalid("end_time", "must be given if the start is.")
    check_after(start.seconds, end.seconds, "end_time")
    if end.seconds > _LAST_END_S:
        raise invalid("end_time", "must be before September 9999.")
    return Window(start.seconds, end.seconds, zone_name)


def step_bounds(window: Window, step: str = "") -> tuple[str, list[int]]:
    """The step, which is chosen if it is empty, and the times that cut the window into such steps."""
    if step and step not in STEPS:
        raise invalid("step", f"{quote(step)} is not one of {', '.join(STEPS)}.")
    for one in [step] if step else STEPS:
        cuts = takewhile(lambda cut: cut < window.end_s, islice(_step_starts(window, one), MAX_STEPS + 2))
        bounds = sorted({window.start_s, *(cut for cut in cuts if cut > window.start_s), window.end_s})
        if len(bounds) - 1 <= _USUAL_STEPS:
            break
    if len(bounds) - 1 > MAX_STEPS:
        advice = "Choose a shorter period" + ("." if one == "month" else ", or a longer step.")
        raise invalid("step" if step else "end_time", f"makes more than {MAX_STEPS} {one}s. {advice}")
    return one, bounds


def _step_starts(window: Window, step: str) -> Iterator[int]:
    """Without end, from the start of the step in which the window begins."""
    first, zone = window.local(window.start_s), window.zone
    if step == "hour":
        return count(window.start_s - first.minute * 60 - first.second, HOUR_S)
    if step == "month":
        return (_midnight(_first_of_month(first, later), zone) for later in count())
    offsets = count(-first.weekday(), 7) if step == "week" else count()
    return (_midnight(first.date() + timedelta(days), zone) for days in offsets)


def _first_of_month(day: date, later: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + later, 12)
    return date(year, month + 1, 1)


def _midnight(day: date, zone: tzinfo) -> int:
    """When the day begins. Where the clocks skip midnight, that is the moment of their jump."""
    return int(datetime.combine(day, time(), zone).timestamp())
