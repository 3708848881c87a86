"""Time as whole seconds UTC, and the two values that stand for an open end."""

from datetime import UTC, datetime, timedelta
from typing import Protocol

from google.protobuf.timestamp_pb2 import Timestamp

LAST_SECOND = 253_402_300_799  # 9999-12-31 23:59:59, where Timestamp ends
OPEN_START = 0
OPEN_END = LAST_SECOND + 1

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class HasPeriod(Protocol):
    @property
    def start_time(self) -> Timestamp: ...
    @property
    def end_time(self) -> Timestamp: ...


def period(message: HasPeriod) -> tuple[int, int]:
    """A checked message's `[start, end)`. An end of zero is absent, as no period can end there."""
    return message.start_time.seconds, message.end_time.seconds or OPEN_END


def stamp(seconds: int) -> Timestamp:
    return Timestamp(seconds=seconds)


def to_datetime(seconds: int) -> datetime:
    return _EPOCH + timedelta(seconds=seconds)


def show_time(seconds: int) -> str:
    moment = to_datetime(min(seconds, LAST_SECOND))
    return moment.strftime("%Y-%m-%d %H:%M:%S UTC" if moment.second else "%Y-%m-%d %H:%M UTC")
