"""A market as plain dictionaries, with every loopless path and disjoint pair listed. For tiny markets.

An arc is an offer's key and whether it is used in reverse. A chain is a tuple of arcs, and a route is a
tuple of one chain, or of two with protection.
"""

import math
from copy import copy
from itertools import combinations

from pathmarket import v1
from pathmarket.model import limits

NOT_VALID = -1


def key_of(provider, offer_id):
    return provider.casefold(), offer_id


def folded(names):
    return {name.casefold() for name in names}


def ends(offer, reverse):
    return (offer.destination, offer.source) if reverse else (offer.source, offer.destination)


def _period(message):
    return message.start_time.seconds, message.end_time.seconds if message.HasField("end_time") else math.inf


class PlainMarket:
    def __init__(self):
        self.offers = {}
        self.reservations = {}
        self.apply([])

    def apply(self, events):
        for event in events:
            if event.HasField("offer_event"):
                offer = event.offer_event.offer
                self.offers[key_of(offer.provider, offer.id)] = offer
                # An outage updates even a withdrawn offer.
                if offer.state == v1.OFFER_STATE_WITHDRAWN:
                    del self.offers[key_of(offer.provider, offer.id)]
            elif event.HasField("reservation_event"):
                reservation = event.reservation_event.reservation
                self.reservations[reservation.contract_id] = reservation
        self._rooms, self._taken = {}, {}
        for reservation in self.reservations.values():
            for claim in reservation.claims:
                arc = key_of(claim.provider, claim.offer_id), claim.reverse
                self._taken.setdefault(arc, []).append((*_period(claim), claim.bandwidth_kbps))
        for key, offer in self.offers.items():
            for reverse in False, True:
                outages = [(*_period(outage), math.inf) for outage in offer.outages]
                self._taken.setdefault((key, reverse), []).extend(outages)

    def without_outages(self, is_lifted=lambda key, outage: True):
        other = PlainMarket()
        other.reservations = self.reservations
        for key, offer in self.offers.items():
            other.offers[key] = copy(offer)
            other.offers[key].ClearField("outages")
            other.offers[key].outages.extend(one for one in offer.outages if not is_lifted(key, one))
        other.apply([])
        return other

    def relaxations(self):
        """The market without each obstacle in turn, and the reason that blames it."""
        yield v1.NO_PATH_REASON_OUTAGE, self.without_outages()

    def nodes(self, now_s):
        offers = [offer for offer in self.offers.values() if _period(offer)[1] > now_s]
        return folded(name for offer in offers for name in (offer.source, offer.destination))

    def arcs(self, now_s):
        """Each with the nodes that it leaves and reaches."""
        return [
            ((key, reverse), *map(str.casefold, ends(offer, reverse)))
            for key, offer in self.offers.items()
            for reverse in ((False, True) if offer.bidirectional else (False,))
            if _period(offer)[1] > now_s
        ]

    def chains(self, request, now_s):
        arcs, destination = self.arcs(now_s), request.destination.casefold()

        def onward(visited):
            if visited[-1] == destination:
                yield ()
                return
            for arc, leaves, reaches in arcs:
                if leaves == visited[-1] and reaches not in visited:
                    yield from ((arc, *rest) for rest in onward([*visited, reaches]))

        return list(onward([request.source.casefold()]))

    def stops(self, chain):
        return [ends(self.offers[key], reverse)[1].casefold() for key, reverse in chain[:-1]]

    def offers_on(self, route):
        """Each once, since a protected circuit pays once for its end ports."""
        return [self.offers[key] for key in {key for chain in route for key, _ in chain}]

    def delay_us(self, chain):
        return sum(self.offers[key].delay_us for key, _ in chain)

    def obeys(self, chain, request):
        offers, stops = [self.offers[key] for key, _ in chain], self.stops(chain)
        providers = {provider for (provider, _), _ in chain}
        via = [node.casefold() for node in request.via_nodes]
        return not (
            providers & folded(request.exclude_providers)
            or set(stops) & folded(request.exclude_nodes)
            or {key for key, _ in chain} & {key_of(o.provider, o.offer_id) for o in request.exclude_offers}
            or any(folded(offer.risk_groups) & folded(request.exclude_risk_groups) for offer in offers)
            or (request.only_providers and providers - folded(request.only_providers))
            or folded(request.require_providers) - providers
            or [node for node in stops if node in via] != via
            or len(chain) > (request.max_legs or limits.MAX_LEGS)
            or (request.bidirectional and not all(offer.bidirectional for offer in offers))
        )

    def routes(self, chains, protection, via_nodes=()):
        if not protection:
            return [(chain,) for chain in chains]
        owned = {}
        for chain in chains:
            keys = {key for key, _ in chain}
            owned[chain] = keys | {
                v1.PROTECTION_OFFER: set(),
                v1.PROTECTION_NODE: set(self.stops(chain)) - folded(via_nodes),
                v1.PROTECTION_RISK_GROUP: folded(g for key in keys for g in self.offers[key].risk_groups),
                v1.PROTECTION_PROVIDER: {provider for provider, _ in keys},
            }[protection]  # fmt: skip
        return [pair for pair in combinations(chains, 2) if owned[pair[0]].isdisjoint(owned[pair[1]])]

    def openings(self, route):
        """The only moments at which the route can gain room."""
        keys = {key for chain in route for key, _ in chain}
        taken = [one for key in keys for reverse in (False, True) for one in self._taken[key, reverse]]
        starts = {self.offers[key].start_time.seconds for key in keys}
        return starts | {end_s for _, end_s, _ in taken if end_s < math.inf}

    def room_through(self, route, request, periods):
        return min(self.room(route, request.bidirectional, *one) for one in periods)

    def room(self, route, two_way, start_s, end_s):
        """The bandwidth that is free on every leg through the period, or NOT_VALID."""
        return min(
            self._room(key, way, start_s, end_s)
            for chain in route
            for key, reverse in chain
            for way in ((False, True) if two_way else (reverse,))
        )

    def _room(self, *question):
        if question not in self._rooms:
            key, reverse, start_s, end_s = question
            offer, taken = self.offers[key], self._taken[key, reverse]
            moments = [start_s, *(begins for begins, _, _ in taken if start_s < begins < end_s)]
            peak = max(sum(kbps for begins, over, kbps in taken if begins <= t < over) for t in moments)
            valid = _period(offer)[0] <= start_s and end_s <= _period(offer)[1]
            self._rooms[question] = max(0, offer.bandwidth_kbps - peak) if valid else NOT_VALID
        return self._rooms[question]
