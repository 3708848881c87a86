"""What one account may ask of one replica of a service: calls a second, and open streams."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason


class Quotas:
    """The market's own services are exempt, since they work for every account."""

    def __init__(self, calls_per_s: int, streams: int) -> None:
        self._calls_per_s = calls_per_s
        self._max_streams = streams
        # A bucket for each account: the calls that it had left, and when. It holds one second's worth.
        self._buckets: dict[str, tuple[float, float]] = {}
        self._streams: Counter[str] = Counter()

    def count_call(self, account: v1.Account, now_s: float) -> None:
        """A refused call is not counted."""
        if account.role == v1.ROLE_SERVICE:
            return
        name, rate = account.name, self._calls_per_s
        left, then_s = self._buckets.get(name) or (rate, now_s)
        left = min(rate, left + (now_s - then_s) * rate)
        if left < 1:
            wait_ms = math.ceil((1 - left) / rate * 1_000)
            message = f"This account may make {rate:,} calls a second. Call again in {wait_ms} ms."
            raise MarketError(Reason.RATE_LIMITED, message, limit=rate, retry_after_ms=wait_ms)
        self._buckets[name] = left - 1, now_s

    @contextmanager
    def stream(self, account: v1.Account) -> Iterator[None]:
        name, most = account.name, self._max_streams
        if account.role != v1.ROLE_SERVICE and self._streams[name] >= most:
            message = f"This account may have {most:,} streams open. Close one first."
            raise MarketError(Reason.LIMIT_REACHED, message, limit=most)
        self._streams[name] += 1
        try:
            yield
        finally:
            self._streams[name] -= 1
