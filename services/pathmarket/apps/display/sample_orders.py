"""What a sample order would cost on each rate card of an import, so that a misread price shows at once."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pathmarket import v1
from pathmarket.formats.quantities import parse_bandwidth, parse_duration
from pathmarket.model import rate_cards
from pathmarket.model.errors import quote
from pathmarket.model.offers import KIND_NAMES
from pathmarket.model.pricing import KBPS_PER_GBPS, TOO_DEAR
from pathmarket.model.times import MONTH_S
from pathmarket.model.units import show_bandwidth, show_money, show_term

NO_CARDS = "The sample order had no effect: no offer in the file has a rate card."


class SampleOrder(NamedTuple):
    kbps: int
    seconds: int


def parse_sample(text: str) -> SampleOrder:
    """From "10G,12mo" or "10G for 12 months"."""
    parts = re.split(r",| for ", text)
    if len(parts) != 2:
        raise ValueError(f"cannot read {quote(text)}. Write a bandwidth and a duration, such as 10G,12mo.")
    return SampleOrder(parse_bandwidth(parts[0]), parse_duration(parts[1]))


def sample_costs(
    offers: Iterable[v1.Offer], order: SampleOrder | None
) -> Iterator[tuple[v1.Offer, str, str]]:
    """Each offer that has a card, the order in words, and its cost. It runs both ways where it can."""
    for offer in offers:
        if offer.rate_card:
            sample = order or _smallest_order(offer)
            ways = "both ways" if offer.bidirectional else "one way"
            words = f"{show_bandwidth(sample.kbps)} {ways} for {show_term(sample.seconds)}"
            yield offer, words, _cost(offer, sample)


def _smallest_order(offer: v1.Offer) -> SampleOrder:
    """The card's least size for its shortest term. What a row leaves open is 1 Gbps, and a month."""
    return min(
        SampleOrder(
            min(row.size_kbps or KBPS_PER_GBPS, offer.bandwidth_kbps),
            row.min_term.seconds or min(row.max_term.seconds or MONTH_S, MONTH_S),
        )
        for row in offer.rate_card
    )


def _cost(offer: v1.Offer, order: SampleOrder) -> str:
    name = f"the {KIND_NAMES[offer.kind]}"
    if order.kbps > offer.bandwidth_kbps:
        return f"not sold: {name} has {show_bandwidth(offer.bandwidth_kbps)}"
    demand = rate_cards.demand_of(order.kbps, order.seconds, offer.bidirectional)
    if (row := rate_cards.cheapest_row(offer.rate_card, demand)) is None:
        return f"not sold: {name} {rate_cards.why_not_sold(offer.rate_card, demand)}"
    charges = rate_cards.charges_of(row, order.kbps, order.seconds, offer.bidirectional)
    if (total := charges.one_off_micros + charges.recurring_micros) >= TOO_DEAR:
        return "not sold: it costs more than the market can charge"
    fee = f" with {show_money(charges.one_off_micros)} set-up" if charges.one_off_micros else ""
    return f"{show_money(total)}{fee}, on the row {rate_cards.show_coverage(row)}"
