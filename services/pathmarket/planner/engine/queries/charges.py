"""Prices the legs of itineraries that are sold from rate cards. The kernel has written all else."""

import numpy as np

from pathmarket import v1
from pathmarket.model.pricing import TOO_DEAR, total_price, volume
from pathmarket.model.rate_cards import charges_of
from pathmarket.model.times import MONTH_S
from pathmarket.planner.engine.kernels.layout import RECORD_SHIFT
from pathmarket.planner.engine.kernels.tariffs import choose_rows
from pathmarket.planner.engine.search.query import Query
from pathmarket.planner.engine.search.runner import SearchResult


def add_to(response: v1.PlanResponse, result: SearchResult, query: Query, max_bytes: int) -> int:
    """Add rows and charges, and drop the itineraries that no longer fit. Return how many are left."""
    assert query.tariff
    held, graph, paid_s = query.tariff.held, query.tariff.graph, query.paid_s
    kbps, two_way = query.path_query.bandwidth_kbps, query.path_query.two_way
    chosen, ports = np.empty_like(result.arcs), graph.ports
    choose_rows(graph.arrays.offers, graph.arrays.rate_rows, query.path_query.tariff, result.arcs, chosen)
    # By record: the fields that a leg gains, and its charges as numbers.
    sold: dict[int, tuple[bytes, tuple[int, int, int, int]]] = {}
    for record, index in dict(
        zip((result.arcs >> RECORD_SHIFT).tolist(), chosen.tolist(), strict=True)
    ).items():
        if record in graph.cards.of_record:
            row = held[record] if record in held else graph.cards.card_of(record)[index]
            parts = charges_of(row, kbps, paid_s, two_way)
            numbers = (
                parts.one_off_micros,
                parts.recurring_micros,
                parts.monthly_micros,
                parts.cancellation_micros,
            )
            sold[record] = (
                v1.Leg(price_micros=sum(numbers[:2]), row=row, charges=parts).SerializeToString(),
                numbers,
            )

    for count, (itinerary, path) in enumerate(zip(response.itineraries, result.paths(), strict=False)):
        records = [arc >> RECORD_SHIFT for arc in path.arcs]
        links = [record for record in records if record not in ports]
        legs = [*zip(links, itinerary.legs, strict=True)]
        if query.end_records:
            # A protected circuit has its end ports twice, and pays for them the first time.
            first_uses = reversed([*zip(filter(ports.__contains__, records), itinerary.ports, strict=True)])
            legs += dict(first_uses).items()
        rate, sales = 0, []
        for record, leg in legs:
            if record in sold:
                fields, numbers = sold[record]
                leg.MergeFromString(fields)
                sales.append(numbers)
            else:
                rate += leg.price_micros_per_gbps_hour
        if sales:
            one_off, recurring, monthly, cancellation = map(sum, zip(*sales, strict=True))
            total = itinerary.charges
            total.one_off_micros, total.recurring_micros = one_off, itinerary.price_micros + recurring
            total.monthly_micros = min(monthly + total_price(rate, volume(kbps, MONTH_S, two_way)), TOO_DEAR)
            total.cancellation_micros = min(cancellation, TOO_DEAR)
            itinerary.price_micros += one_off + recurring
            in_spans = (leg for span in itinerary.spans for leg in span.legs)
            for copy, leg in zip(in_spans, itinerary.legs, strict=False):
                copy.CopyFrom(leg)
        if (max_bytes := max_bytes - itinerary.ByteSize()) < 0 and count:
            del response.itineraries[count:]
            break
    return len(response.itineraries)
