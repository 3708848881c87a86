"""Prices the legs of itineraries that are sold from rate cards. The kernel has written all else."""

from collections.abc import Sequence
from functools import cache

from pathmarket import v1
from pathmarket.model.pricing import TOO_DEAR, total_price, volume
from pathmarket.model.rate_cards import charges_of
from pathmarket.model.times import MONTH_S
from pathmarket.planner.engine.kernels.layout import RECORD_SHIFT
from pathmarket.planner.engine.search.query import Query
from pathmarket.planner.engine.search.runner import ArcPath


def add_to(response: v1.PlanResponse, paths: Sequence[ArcPath], query: Query, max_bytes: int) -> int:
    """Add rows and charges, and drop the itineraries that no longer fit. Return how many are left."""
    assert query.tariff
    tariff, demand, paid_s = query.tariff, query.demand, query.paid_s
    kbps, two_way = query.path_query.bandwidth_kbps, query.path_query.two_way
    carded, ports = tariff.graph.cards.of_record, tariff.graph.ports

    @cache
    def sale_of(record: int) -> tuple[v1.Leg, tuple[int, int, int, int]]:
        """The fields that a leg on this record gains, and its charges as numbers."""
        row = tariff.row_of(record, demand)
        assert row is not None
        parts = charges_of(row, kbps, paid_s, two_way)
        numbers = (
            parts.one_off_micros,
            parts.recurring_micros,
            parts.monthly_micros,
            parts.cancellation_micros,
        )
        return v1.Leg(price_micros=numbers[0] + numbers[1], row=row, charges=parts), numbers

    for count, (itinerary, path) in enumerate(zip(response.itineraries, paths, strict=False)):
        records = [arc >> RECORD_SHIFT for arc in path.arcs]
        links = [record for record in records if record not in ports]
        legs = [*zip(links, itinerary.legs, strict=True)]
        if query.end_records:
            # A protected circuit has its end ports twice, and pays for them the first time.
            first_uses = reversed([*zip(filter(ports.__contains__, records), itinerary.ports, strict=True)])
            legs += dict(first_uses).items()
        rate, sales = 0, []
        for record, leg in legs:
            if record in carded:
                fields, numbers = sale_of(record)
                leg.MergeFrom(fields)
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
