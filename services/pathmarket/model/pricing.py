"""What an itinerary costs, and each leg's share of it.

Legs that have one price are summed, and rounded up once. A leg on a rate card pays the cheapest row that
covers the order, rounded up by itself. The planner compiles `COMPILED` into its kernels, so those functions
must stay plain integer arithmetic in which no step overflows 64 bits unless the result does.
"""

import math
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import NamedTuple

from pathmarket.model.limits import MAX_AMOUNT_MICROS

KBPS_SECONDS_PER_GBPS_HOUR = 3_600_000_000
_UNIT = KBPS_SECONDS_PER_GBPS_HOUR
_UNIT_ROOT = math.isqrt(_UNIT)

# Whole Gbps-hours, and the kbps-seconds left over. Each fits in 64 bits, which a volume may not.
SplitVolume = tuple[int, int]

KBPS_PER_GBPS = 10**6
BASIS_POINTS = 10_000
# A size or a term with no upper bound, and the term of a contract with no end.
UNLIMITED = 2**62
# What `row_price` gives for an order that the row does not cover.
NOT_COVERED = UNLIMITED
TOO_DEAR = MAX_AMOUNT_MICROS + 1


class RowTerms(NamedTuple):
    """What decides a row's price. The planner's rows have the same fields."""

    # UNLIMITED: pro rata.
    size_kbps: int
    min_term_s: int
    max_term_s: int
    price_micros: int
    unit_hours: int
    both_directions: bool
    setup_fee_micros: int


class Demand(NamedTuple):
    """An order as a rate card sees it. `demand_of` makes one."""

    bandwidth_kbps: int
    # A row covers it if its minimum term is at most the first, and its maximum term at least the second.
    commitment_s: int
    term_s: int
    # What is paid for in one direction: with a size as if it were 1 Gbps, and pro rata the bandwidth itself.
    sized: SplitVolume
    pro_rata: SplitVolume
    directions: int


def volume(bandwidth_kbps: int, seconds: int, bidirectional: bool) -> int:
    """What is paid for, in kbps-seconds."""
    return bandwidth_kbps * seconds * (2 if bidirectional else 1)


def split_volume(kbps_seconds: int) -> SplitVolume:
    return divmod(kbps_seconds, _UNIT)


def price_of(rate: int, split: SplitVolume) -> int:
    """The rate times the volume, in micros, rounded up.

    Only the product of the two remainders can overflow where the total does not. It is divided by the
    unit's exact square root twice, and rounding up twice gives the same as rounding up once.
    """
    hours, rest = split
    small_rate, root = rate % _UNIT, _UNIT_ROOT
    scaled = small_rate * (rest // root) + (small_rate * (rest % root) + root - 1) // root
    return rate * hours + rate // _UNIT * rest + (scaled + root - 1) // root


def share_of(rate_before: int, rate_after: int, split: SplitVolume) -> int:
    """A leg's share is what it adds to the rounded running total, so the shares add up to the total."""
    return price_of(rate_after, split) - price_of(rate_before, split)


def total_price(rate: int, kbps_seconds: int) -> int:
    """Micros for a volume at `rate`, the sum of leg prices in micros per Gbps-hour."""
    return price_of(rate, split_volume(kbps_seconds))


def highest_rate(max_price_micros: int, kbps_seconds: int) -> int:
    """The greatest sum of leg prices whose total stays within the bound."""
    return max_price_micros * _UNIT // kbps_seconds


def shares(parts: Iterable[int]) -> list[int]:
    """Micros for each rate times volume. They add up to the total rounded once, and a free part's is zero."""
    one = split_volume(1)
    return [share_of(before, after, one) for before, after in pairwise(accumulate(parts, initial=0))]


def demand_of(kbps: int, paid_s: int, bidirectional: bool, term_s: int, longest_term_s: int) -> Demand:
    """`term_s` is the whole duration, and `paid_s` the part that is priced: with no end, a month."""
    sized, pro_rata = split_volume(KBPS_PER_GBPS * paid_s), split_volume(kbps * paid_s)
    return Demand(kbps, min(term_s, longest_term_s), term_s, sized, pro_rata, 1 + bidirectional)


def recurring_price(row: RowTerms, demand: Demand) -> int:
    """The price of the time on this row, rounded up. One over the market's largest amount may be TOO_DEAR."""
    split = demand.pro_rata if row.size_kbps == UNLIMITED else demand.sized
    price = row.price_micros * (1 if row.both_directions else demand.directions)
    if float(price) * (split[0] + 1) > 9e18:
        return TOO_DEAR
    return min((price_of(price, split) + row.unit_hours - 1) // row.unit_hours, TOO_DEAR)


def row_price(row: RowTerms, demand: Demand) -> int:
    """The whole price on this row, or NOT_COVERED."""
    if row.size_kbps < demand.bandwidth_kbps:
        return NOT_COVERED
    if row.min_term_s > demand.commitment_s or row.max_term_s < demand.term_s:
        return NOT_COVERED
    return row.setup_fee_micros + recurring_price(row, demand)


COMPILED = price_of, share_of, recurring_price, row_price
