"""Turns the rows that a search found into itineraries."""

from pathmarket import v1
from pathmarket.model import pricing
from pathmarket.model.limits import MAX_PAGE_BYTES
from pathmarket.planner.engine.graph import TimeStepGraph
from pathmarket.planner.engine.request import Request
from pathmarket.planner.engine.searcher import Found

# So few legs fit in a message even with the longest names, and need not be measured.
FEW_LEGS = 512


def add_itineraries(response: v1.PlanResponse, graph: TimeStepGraph, request: Request, found: Found) -> None:
    keys, providers, nodes = graph.keys, graph.providers.spellings, graph.nodes.spellings
    response.cut_off = found.cut_off
    legs_first = 0
    for start_s, _, delay_us, legs_end in found.paths:
        legs = found.legs[legs_first:legs_end]
        legs_first = legs_end
        shares = pricing.leg_prices([leg[2] for leg in legs], request.kbps_seconds)
        itinerary = response.itineraries.add(
            price_micros=sum(shares),
            delay_us=delay_us,
            bandwidth_kbps=request.bandwidth_kbps,
            bidirectional=request.bidirectional,
        )
        itinerary.start_time.seconds = start_s
        itinerary.end_time.seconds = start_s + request.duration_s
        add_leg = itinerary.legs.add
        for leg, share in zip(legs, shares, strict=True):
            record, reverse, price, leg_delay_us, provider, source, destination = leg
            add_leg(
                offer_id=keys[record].partition("\0")[2],
                provider=providers[provider],
                source=nodes[source],
                destination=nodes[destination],
                delay_us=leg_delay_us,
                price_micros=share,
                price_micros_per_gbps_hour=price,
                reverse=bool(reverse),
            )
    if len(found.legs) > FEW_LEGS:
        _trim(response)


def _trim(response: v1.PlanResponse) -> None:
    """Cut off an answer that a gRPC client would refuse whole."""
    size = 0
    for index, itinerary in enumerate(response.itineraries):
        size += itinerary.ByteSize()
        if index and size > MAX_PAGE_BYTES:
            del response.itineraries[index:]
            response.cut_off = True
            return
