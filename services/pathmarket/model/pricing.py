"""What an itinerary costs, and each leg's share of it."""

from collections.abc import Sequence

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


def leg_prices(rates: Sequence[int], kbps_seconds: int) -> list[int]:
    """Shares that add up to `total_price`, each within a micro of exact. A free leg's is zero."""
    shares, rate, paid = [], 0, 0
    for leg_rate in rates:
        rate += leg_rate
        so_far = total_price(rate, kbps_seconds)
        shares.append(so_far - paid)
        paid = so_far
    return shares
