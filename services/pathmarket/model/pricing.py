"""What an itinerary costs, and each leg's share of it."""

from collections.abc import Iterable
from itertools import accumulate, pairwise

KBPS_SECONDS_PER_GBPS_HOUR = 3_600_000_000


def volume(bandwidth_kbps: int, seconds: int, bidirectional: bool) -> int:
    """What is paid for, in kbps-seconds."""
    return bandwidth_kbps * seconds * (2 if bidirectional else 1)


def total_price(rate: int, kbps_seconds: int) -> int:
    """Micros for a volume at `rate`, the sum of leg prices in micros per Gbps-hour. Rounded up, once."""
    return -(-rate * kbps_seconds // KBPS_SECONDS_PER_GBPS_HOUR)


def highest_rate(max_price_micros: int, kbps_seconds: int) -> int:
    """The greatest sum of leg prices whose total stays within the bound."""
    return max_price_micros * KBPS_SECONDS_PER_GBPS_HOUR // kbps_seconds


def shares(parts: Iterable[int]) -> list[int]:
    """Micros for each rate times volume. They add up to the total rounded once, and a free part's is zero."""
    totals = [0, *(total_price(exact, 1) for exact in accumulate(parts))]
    return [after - before for before, after in pairwise(totals)]
