"""Prices in a market with rate cards: what a route costs one request, and the unit in which a search adds.

A search adds whole numbers, and legs have two kinds of price: a rate, which costs `volume / UNIT` micros
each, and a card's micros. With that ratio in lowest terms as `per_rate / per_micro`, the number
`rate * per_rate + micros * per_micro` is the exact price in `per_micro`ths of a micro.

An odd volume makes that number large. The kernel counts no link for more than MAX_LINK_PRICE, which leaves an
answer below that exact. Only a dearer one is sought again, with the nearest ratio that has room for it.
"""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import gcd
from typing import NamedTuple

import numpy as np

from pathmarket import v1
from pathmarket.model import pricing, rate_cards
from pathmarket.model.pricing import KBPS_SECONDS_PER_GBPS_HOUR as UNIT
from pathmarket.planner.engine.graph.time_step_graph import TimeStepGraph
from pathmarket.planner.engine.kernels.layout import HELD_PRICE, MAX_LINK_PRICE, TARIFF, UNBOUNDED, Rows

NO_TARIFF: Rows = np.zeros(0, TARIFF)
NO_HELD_PRICES: Rows = np.zeros(0, HELD_PRICE)
# No link may weigh more than twice this.
_MAX_WEIGHT = 2**58


class Price(NamedTuple):
    """What some legs cost."""

    # The sum over those that have one price, in micros per Gbps-hour.
    rate: int
    # The sum over those that have a card.
    card_micros: int = 0

    def micros(self, volume: int) -> int:
        return pricing.total_price(self.rate, volume) + self.card_micros

    def exact(self, volume: int) -> int:
        """Before it is rounded, in UNITths of a micro."""
        return self.rate * volume + self.card_micros * UNIT


class Tariff(NamedTuple):
    """The cards that a request can meet, and what it asks of them beyond a bandwidth and a duration."""

    graph: TimeStepGraph
    longest_term_s: int
    # By record: the row on which the caller holds the leg already.
    held: Mapping[int, v1.RateRow]
    # If given, a row need only cover some term from the first to the second, whatever the duration.
    terms_s: tuple[int, int] | None = None
    # The largest `per_micro` that has room for the answer.
    finest: int = UNIT

    def row_of(self, record: int, demand: pricing.Demand) -> v1.RateRow | None:
        """The row that the order pays on a record with a card, if there is one."""
        if record in self.held:
            return self.held[record]
        return rate_cards.cheapest_row(self.graph.cards.card_of(record), demand)

    def price_of(self, records: Iterable[int], demand: pricing.Demand) -> Price:
        """A card that does not cover the order counts as NOT_COVERED, which is over every bound."""
        rate = micros = 0
        for record in records:
            if record not in self.graph.cards.of_record:
                rate += self.graph.arrays.offers["price"].item(record)
            elif (row := self.row_of(record, demand)) is None:
                micros += pricing.NOT_COVERED
            else:
                micros += row.setup_fee_micros + pricing.recurring_price(rate_cards.terms_of(row), demand)
        return Price(rate, micros)

    def ratio(self, volume: int) -> tuple[int, int]:
        """`per_rate` and `per_micro`."""
        per_rate, per_micro = volume // (common := gcd(volume, UNIT)), UNIT // common
        if per_micro > self.finest:
            nearest = Fraction(volume, UNIT).limit_denominator(self.finest)
            per_rate, per_micro = max(nearest, Fraction(1, self.finest)).as_integer_ratio()
        return min(per_rate, MAX_LINK_PRICE), per_micro

    def is_exact(self, volume: int) -> bool:
        return UNIT // gcd(volume, UNIT) <= self.finest

    def in_units(self, price: Price, volume: int) -> int:
        per_rate, per_micro = self.ratio(volume)
        return min(price.rate * per_rate + price.card_micros * per_micro, UNBOUNDED)

    def highest(self, max_price_micros: int, volume: int) -> int:
        """A bound in the search's unit that admits every price within this one."""
        per_rate, per_micro = self.ratio(volume)
        return min(max(max_price_micros * per_micro, max_price_micros * per_rate * UNIT // volume), UNBOUNDED)

    def for_kernel(self, demand: pricing.Demand, volume: int) -> dict[str, Rows]:
        """The fields of a PathQuery."""
        most_weights = _MAX_WEIGHT // MAX_LINK_PRICE, _MAX_WEIGHT // max(self.graph.longest_delay_us, 2**16)
        tariff = np.array([(self.graph.id, *demand, *self.ratio(volume), most_weights)], TARIFF)
        held = [(record, self.price_of([record], demand).card_micros) for record in self.held]
        return {"tariff": tariff, "held_prices": np.array(held, HELD_PRICE) if held else NO_HELD_PRICES}
