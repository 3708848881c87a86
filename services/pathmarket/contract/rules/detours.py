"""Asking the planner for detours, and pricing them. A detour binds to no minimum term."""

from collections.abc import Iterable, Iterator, Sequence

from pathmarket import v1
from pathmarket.contract.rules import paths, segments
from pathmarket.contract.rules.money.terms import Sale
from pathmarket.contract.rules.outages import Failure
from pathmarket.contract.rules.resale.pools import resale_refs
from pathmarket.contract.rules.segments import Offers
from pathmarket.contract.rules.timeline import Slot
from pathmarket.model import limits
from pathmarket.model.contracts import Use, uses_of
from pathmarket.model.errors import MarketError
from pathmarket.model.grants import route_of
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import LINK, POOL, PORT, hop_of, offer_key_of
from pathmarket.model.paths import displaced_path, end_ports, serving_path
from pathmarket.model.vlans import show_vlans


def request_for(contract: v1.Contract, slot: Slot, row: int, offers: Offers) -> v1.PlanRequest:
    """A request for one path that may serve a gap. The caller adds its duration and how many are wanted."""
    request = copy_of(contract.constraints)
    request.customer = contract.customer
    if contract.ports:
        for end, port in zip(
            (request.source_port, request.destination_port), end_ports(contract.ports), strict=True
        ):
            end.provider, end.port_id, end.vlans = port.provider, port.offer_id, show_vlans(1 << port.vlan)
    else:
        request.source, request.destination = contract.source, contract.destination
    request.bandwidth_kbps, request.bidirectional = slot.rows[row].bandwidth_kbps, contract.bidirectional
    request.mode, request.times_as_given, request.skip_explanation = v1.MODE_CHEAPEST, True, True
    request.earliest_start_time.seconds = slot.start_s
    request.longest_term.FromSeconds(0)
    request.held_legs.extend(
        list(_held_legs(slot.held_paths(row, contract), contract.bidirectional))[: limits.MAX_LEGS]
    )
    request.exclude_offers.extend(resale_refs(contract)[:1])
    paths.exclude_path(request, slot.other_path(row), offers)
    declined = [one.provider for one in contract.declines]
    request.exclude_providers[:] = [*declined, *request.exclude_providers][: limits.MAX_LISTED_NAMES]
    return request


def _held_legs(held: Iterable[Sequence[v1.Leg]], bidirectional: bool) -> Iterator[v1.Leg]:
    """Each link, each port with its VLAN, and each use of a pool, once. The first path's rates count."""
    uses: list[Use] = []
    legs: dict[str, v1.Leg] = {}
    for path in held:
        legs = {offer_key_of(leg): leg for leg in path} | legs
        uses += (one for one in uses_of(path, False) if one.kind == LINK or one.vlan is not None)
        pools = (one for one in uses_of(path, bidirectional) if one.kind == POOL)
        uses += (one for one in pools if not (bidirectional and one.reverse))
    for use in dict.fromkeys(uses):
        leg = as_held(legs.get(use.calendar[0], v1.Leg()))
        leg.provider, leg.offer_id, leg.kind = use.provider, use.offer_id, use.kind
        leg.reverse, leg.vlan = use.reverse, use.vlan or 0
        yield leg


def as_held(leg: v1.Leg) -> v1.Leg:
    """The rate and the row by which the planner prices a held leg whose offer has a rate card."""
    row = leg.row if leg.HasField("row") else None
    return v1.Leg(price_micros_per_gbps_hour=leg.price_micros_per_gbps_hour, row=row)


def priced(
    contract: v1.Contract, slot: Slot, row: int, path: Sequence[v1.Leg], offers: Offers
) -> v1.Segment | None:
    """The gap on this path. None if a rate card sells one of its new legs only with a minimum term."""
    gap = slot.rows[row]
    detour, agreed = segments.rerouted(gap, path), set(map(hop_of, displaced_path(gap)))
    sale = Sale(contract, [(slot.start_s, slot.end_s)], slot.start_s, detour=True)
    try:
        for leg in serving_path(detour):
            if (offer := offers[offer_key_of(leg)]).rate_card and hop_of(leg) not in agreed:
                sale.sell(leg, offer, gap.bandwidth_kbps)
    except MarketError:
        return None
    return detour


def keep_clear_of(request: v1.PlanRequest, contract: v1.Contract, failures: Iterable[Failure]) -> None:
    """Exclude the links of each failed span, or if it has none its hand-offs. Any may be what is at fault."""
    ends = set(map(offer_key_of, end_ports(contract.ports)))
    for span in {route_of(one.span): one.span for one in failures}.values():
        refs = [v1.OfferRef(provider=span.provider, offer_id=leg.offer_id) for leg in span.legs] or [
            v1.OfferRef(provider=span.provider, offer_id=port, kind=PORT)
            for port in (span.source_port, span.destination_port)
        ]
        request.exclude_offers.extend(one for one in refs if offer_key_of(one) not in ends)
    del request.exclude_offers[limits.MAX_LISTED_NAMES :]
