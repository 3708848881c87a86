"""The guarantee Served, by brute force: every loopless path is tried for every coming second.

Nothing differs between two seconds unless a segment, an outage or an offer begins or ends between them, so
the first second after each such bound stands for the rest. Free capacity is added up from the contracts.
"""

from collections import Counter
from functools import cached_property
from itertools import pairwise
from math import inf

from pathmarket import v1
from tests.support.guarantees.books import budget_spent, cost, lots_of, per_second, promise, segment_at
from tests.support.guarantees.paths import (
    POOL,
    PORT,
    Vlan,
    booked,
    displaced,
    ends,
    holds,
    inner,
    key_of,
    need_one_vlan,
    needs_of,
    offer_of,
    ports,
    rests_on,
    route_of,
    routes_of,
    serving,
    span,
    uses_of,
    vlans_in,
)
from tests.support.guarantees.privacy import is_for
from tests.support.guarantees.records import are_apart, obeys

# With this many failed spans, a contract is promised no further detour.
MAX_FAILURES = 8

require = promise("Served")


def check_served(books):
    """For a quiet market. It reads only the time, the offers, the contracts and the balances."""
    live = books.live()
    bounded = [*books.offers.values(), *(one for contract in live for one in contract.segments)]
    bounded += (outage for offer in books.offers.values() for outage in offer.outages)
    times = sorted({max(time, books.now_s) for one in bounded for time in span(one)})
    uses = {contract.id: uses_of(contract, books.now_s) for contract in live}
    for contract in live:
        off_path = [one for one in contract.segments if displaced(one) and span(one)[1] > books.now_s]
        options = off_path and _Options(books, uses, contract)
        for segment in off_path:
            for time in (time for time in times if holds(segment, time)):
                options.check(segment, time)


def legs_on(offer):
    """A leg for each direction of a link, or one for a port, at its present price."""
    nodes = offer.source, offer.destination or offer.source
    return [
        v1.Leg(
            provider=offer.provider,
            offer_id=offer.id,
            kind=offer.kind,
            pools=offer.pools,
            source=source,
            destination=destination,
            delay_us=offer.delay_us,
            price_micros_per_gbps_hour=offer.price_micros_per_gbps_hour,
            reverse=source != offer.source,
        )
        for source, destination in [nodes, nodes[::-1]][: 1 + (offer.bidirectional and not offer.kind)]
    ]


class _Options:
    """What could serve one contract."""

    def __init__(self, books, uses, contract):
        self.books, self.contract = books, contract
        self.rivals = [use for owner, own in uses.items() if owner != contract.id for use in own]
        whole = books.whole(contract)
        # A price is rounded up, and the rest of its last micro is still the customer's to use.
        unused = contract.price_micros - sum(cost(whole, one, serving(one)) for one in whole.segments)
        self.funds = inf if contract.monthly else books.balances[contract.customer] + unused
        self.budget = contract.reroute_budget_micros - budget_spent(whole)
        self.declined = {one.provider for one in contract.declines}
        failed = (one for one in contract.span_records if one.span.state == v1.SPAN_STATE_FAILED)
        self.failed = {route_of(one.span): one.start_time.seconds for one in failed}

    @cached_property
    def detours(self):
        contract, ruled_out = self.contract, set(self.contract.constraints.exclude_risk_groups)
        if contract.no_reroute or len(self.failed) >= MAX_FAILURES:
            return []
        own_depth = inf
        if contract.resale_pool_id:
            own_depth = self.books.offers[contract.customer, contract.resale_pool_id, POOL].resale.depth
        usable = {
            key: offer
            for key, offer in self.books.offers.items()
            if offer.state == v1.OFFER_STATE_PUBLISHED
            and is_for(offer, contract.customer)
            and offer.bidirectional >= contract.bidirectional
            and ruled_out.isdisjoint(offer.risk_groups)
            and offer.resale.depth < own_depth
        }
        legs = [leg for offer in usable.values() if not offer.kind for leg in legs_on(offer)]
        if contract.ports:
            paths = _circuits(usable, legs, *map(offer_of, ends(contract.ports)))
        else:
            paths = _paths(legs, [contract.source], contract.destination)
        return [
            path for path in paths if rests_on(path) <= usable.keys() and obeys(contract.constraints, path)
        ]

    def check(self, segment, time):
        contract, own = self.contract, displaced(segment)
        other = segment_at(contract, time, not segment.backup) or v1.Segment()

        def rise(path, other_path):
            """What it would cost more for these two paths to serve."""
            prices = []
            for first, second in (path, other_path), (serving(segment), serving(other)):
                shared = ends(booked(other if segment.backup else segment)) if first or second else []
                prices.append(self._price(segment, [*inner(first), *inner(second), *shared]))
            return prices[0] - prices[1]

        if self._in_service(own, time):
            # The two booked paths were sold as a pair, so only a detour can be in the way.
            is_clear = not displaced(other) or are_apart(self.books, contract, own, serving(other))
            stays_off = not is_clear or rise(own, serving(other)) > self.funds
            require(stays_off, f"{contract.id} could be back on its booked path at {time}")
            if displaced(other) and self._in_service(displaced(other), time):
                stay_off = rise(own, displaced(other)) > self.funds
                require(stay_off, f"{contract.id} could be back on both booked paths at {time}")
        if serving(segment):
            return
        # A leg that the booked path has too keeps its agreed rates.
        agreed = {(offer_of(leg), leg.source): leg for leg in own}
        for path in self.detours:
            priced = [agreed.get((offer_of(leg), leg.source), leg) for leg in path]
            is_open = (
                self._in_service(path, time)
                and rise(priced, serving(other)) <= self.funds
                and self._price(segment, inner(priced)) <= self._price(segment, inner(own)) + self.budget
                and are_apart(self.books, contract, path, serving(other))
                and self._has_room(path, segment.bandwidth_kbps, time)
            )
            require(not is_open, f"{contract.id} could go by {[leg.offer_id for leg in path]} at {time}")

    def _price(self, segment, legs):
        return per_second(self.contract, [lots_of(leg, segment) for leg in legs])

    def _in_service(self, path, time):
        offers = [self.books.offers[key] for key in rests_on(path)]
        return (
            all(holds(one, time) and not any(holds(out, time) for out in one.outages) for one in offers)
            and self.declined.isdisjoint(leg.provider for leg in path)
            and not any(self.failed[route] <= time for route in routes_of(path) if route in self.failed)
        )

    def _has_room(self, path, kbps, time):
        taken, offers = Counter(), self.books.offers
        for lane, start, end, amount in self.rivals:
            taken[lane] += amount * (start <= time < end)
        needs = needs_of([path], kbps, self.contract.bidirectional)
        lanes = (lane for lane in needs if not isinstance(lane[1], Vlan))
        if any(taken[lane] + needs[lane] > offers[lane[0]].bandwidth_kbps for lane in lanes):
            return False
        if not self.contract.ports:
            return True
        first, last = ends(self.contract.ports)
        possible = {first.vlan}
        for before, port in pairwise(offers[offer_of(one)] for one in ports(path)):
            free = {vlan for vlan in vlans_in(port.port.vlans) if not taken[key_of(port), Vlan(vlan)]}
            possible = free & possible if need_one_vlan(before, port) or not possible else free
        return last.vlan in possible


def _paths(legs, nodes, destination):
    if nodes[-1] == destination:
        yield []
        return
    for leg in legs:
        if leg.source == nodes[-1] and leg.destination not in nodes:
            yield from ([leg, *rest] for rest in _paths(legs, [*nodes, leg.destination], destination))


def _circuits(offers, legs, first, last):
    """Every path between the two ports that meets no provider's node twice."""
    on_port = {key: legs_on(offer)[0] for key, offer in offers.items() if offer.kind == PORT}
    peers = {key: (offers[key].port.peer.provider, offers[key].port.peer.port_id, PORT) for key in on_port}

    def site(key):
        return key[0], offers[key].source

    steps = [((leg.provider, leg.source), (leg.provider, leg.destination), [leg]) for leg in legs]
    steps += [
        (site(key), site(peer), [on_port[key], on_port[peer]])
        for key, peer in peers.items()
        if peers.get(peer) == key and not {key, peer} & {first, last}
    ]

    def onward(sites):
        if sites[-1] == site(last):
            yield [on_port[last]]
            return
        for leaves, reaches, parts in steps:
            if leaves == sites[-1] and reaches not in sites:
                yield from ([*parts, *rest] for rest in onward([*sites, reaches]))

    for rest in onward([site(first)]) if first in offers and last in offers else ():
        yield sorted([on_port[first], *rest], key=lambda leg: leg.kind)
