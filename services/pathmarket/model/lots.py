"""What a contract's leg costs, from the lots in which its bandwidth was bought.

A lot at one price, or on a pro rata row, pays for its own bandwidth. A lot on a row with a size pays what
that row costs beyond the lots beneath it, since the size holds them too.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from pathmarket import v1
from pathmarket.model import pricing, rate_cards

# One micro as an exact amount: a rate times kbps times seconds.
MICRO = pricing.KBPS_SECONDS_PER_GBPS_HOUR


def lots_of(leg: v1.Leg, kbps: int) -> list[v1.Lot]:
    """Oldest first, and never empty."""
    if leg.lots:
        return leg.lots[:]
    row = leg.row if leg.HasField("row") else None
    return [v1.Lot(bandwidth_kbps=kbps, price_micros_per_gbps_hour=leg.price_micros_per_gbps_hour, row=row)]


def set_lots(leg: v1.Leg, lots: Sequence[v1.Lot]) -> None:
    """Give the leg these lots, their mean rate, and the newest of their rows."""
    summary = v1.Leg(lots=lots)
    rows = [lot.row for lot in summary.lots if lot.HasField("row")]
    leg.ClearField("lots")
    leg.ClearField("row")
    leg.lots.extend(summary.lots if rows or len(lots) > 1 else ())
    if rows:
        leg.row.CopyFrom(rows[-1])
    total = sum(lot.price_micros_per_gbps_hour * lot.bandwidth_kbps for lot in summary.lots)
    leg.price_micros_per_gbps_hour = -(-total // sum(lot.bandwidth_kbps for lot in summary.lots))


def lot_prices(lots: Iterable[v1.Lot], bidirectional: bool) -> list[Fraction]:
    """The micros that each lot adds to one second of its leg."""
    prices: list[Fraction] = []
    for lot in lots:
        if lot.HasField("row"):
            price = rate_cards.per_second(lot.row, lot.bandwidth_kbps, bidirectional)
        else:
            volume = pricing.volume(lot.bandwidth_kbps, 1, bidirectional)
            price = Fraction(lot.price_micros_per_gbps_hour * volume, MICRO)
        prices.append(max(price - sum(prices), Fraction()) if lot.row.size_kbps else price)
    return prices


def exact_per_second(leg: v1.Leg, kbps: int, bidirectional: bool) -> int:
    """One second as an exact amount. A row's is rounded down, by less than a micro in a hundred years."""
    if leg.lots or leg.HasField("row"):
        return int(sum(lot_prices(lots_of(leg, kbps), bidirectional)) * MICRO)
    return leg.price_micros_per_gbps_hour * pricing.volume(kbps, 1, bidirectional)


def setup_fee(leg: v1.Leg) -> int:
    """A leg pays one set-up fee, the highest among its rows."""
    return max(lot.row.setup_fee_micros for lot in lots_of(leg, 1)) if leg.HasField("row") else 0
