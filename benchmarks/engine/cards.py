"""What rate cards cost the planner: the same requests on the same links, each with a card of four rows."""

import random
from collections.abc import Iterator
from copy import copy
from functools import partial

from benchmarks.engine.loaded import LoadedMarket
from benchmarks.report import Row, costs
from benchmarks.timing import timed
from benchmarks.workloads import GBPS, NOW_S, SEED, SyntheticMarket
from pathmarket import v1
from pathmarket.model.offers import clean_offer
from pathmarket.model.times import HOUR_S, MONTH_S
from pathmarket.planner.engine import Engine

MAX_COST = 2
# A row's size in Gbps, its minimum term in months, and its usual price as a multiple of one Gbps's.
ROWS = (1, 0, 1.0), (10, 0, 4.0), (1, 12, 0.8), (10, 12, 3.2)


def with_card(market: SyntheticMarket, index: int, chance: random.Random) -> v1.Offer:
    """Each row's price and set-up fee vary by themselves, so no two sizes or terms rank the links alike."""
    offer = market.offer(index)
    monthly, offer.price_micros_per_gbps_hour = offer.price_micros_per_gbps_hour * (MONTH_S // HOUR_S), 0
    for gbps, months, multiple in ROWS:
        row = offer.rate_card.add(size_kbps=gbps * GBPS, min_term={"seconds": months * MONTH_S})
        row.price_micros = round(monthly * multiple * chance.uniform(0.85, 1.15))
        row.setup_fee_micros = round(row.price_micros * chance.uniform(0, 0.5))
        row.cancellation_basis_points = 5_000 if months else 0
    return clean_offer(offer)


def rows(loaded: LoadedMarket) -> Iterator[Row]:
    market, plain, chance, engine = loaded.market, loaded.requests(), random.Random(SEED), Engine()
    engine.load(with_card(market, index, chance) for index in range(market.offer_count))
    for what, (gbps, months), step_s in (
        ("5 Gbps for a month", (5, 1), 0),
        ("1 Gbps for a year", (1, 12), 0),
        ("A new duration each time", (1, 12), HOUR_S),
    ):
        requests = list(map(copy, plain))
        for number, request in enumerate(requests):
            request.bandwidth_kbps, request.duration.seconds = gbps * GBPS, months * MONTH_S + number * step_s
        ours, answers = timed(partial(engine.plan, now_s=NOW_S), requests)
        assert all(answer.itineraries and not answer.cut_off for answer in answers)
        yield costs(
            f"{what}, on cards, {market.name}", ours, "the plain request", loaded.timed(requests)[0], MAX_COST
        )
