"""What offers cost one order, in exact fractions. It shares nothing with the model's arithmetic."""

import math
from fractions import Fraction
from typing import NamedTuple

MONTH_S = 730 * 3_600
KILOBITS_PER_GBPS_HOUR = 3_600_000_000


class Order(NamedTuple):
    kbps: int
    paid_s: int
    term_s: float
    longest_term_s: float
    directions: int
    # What is sold pro rata is priced by this.
    kilobits: int

    def recurring(self, row, seconds=None):
        gbps_seconds = Fraction(self.paid_s) if row.size_kbps else Fraction(self.kilobits, 10**6)
        price = row.price_micros * gbps_seconds * (1 if row.both_directions else self.directions)
        return (
            price
            / (row.unit.seconds or MONTH_S)
            * Fraction(self.paid_s if seconds is None else seconds, self.paid_s)
        )

    def by_row(self, offer):
        """The price on each row of the offer's card that covers the order."""
        return [
            (row.setup_fee_micros + math.ceil(self.recurring(row)), row)
            for row in offer.rate_card
            if self.kbps <= (row.size_kbps or math.inf)
            and row.min_term.seconds <= self.term_s <= (row.max_term.seconds or math.inf)
            and row.min_term.seconds <= self.longest_term_s
        ]

    def price(self, offers):
        """In exact micros. Infinite if some card does not cover the order."""
        rate = sum(offer.price_micros_per_gbps_hour for offer in offers if not offer.rate_card)
        cards = (offer for offer in offers if offer.rate_card)
        return Fraction(rate * self.kilobits * self.directions, KILOBITS_PER_GBPS_HOUR) + sum(
            min((price for price, _ in self.by_row(offer)), default=math.inf) for offer in cards
        )

    def check_leg(self, leg, offer):
        """Fail unless the leg shows a cheapest row of its card, and that row's charges."""
        assert leg.HasField("row") == leg.HasField("charges") == bool(offer.rate_card)
        if offer.rate_card:
            row, parts = leg.row, leg.charges
            assert (leg.price_micros, row) in self.by_row(offer)
            assert leg.price_micros == self.price([offer])
            assert parts.one_off_micros == row.setup_fee_micros == leg.price_micros - parts.recurring_micros
            assert parts.monthly_micros == math.ceil(self.recurring(row, MONTH_S))
            owed = self.recurring(row, row.min_term.seconds) * row.cancellation_basis_points // 10_000
            assert parts.cancellation_micros == owed
