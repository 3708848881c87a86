"""The brute force for markets with pools and ports. It shares nothing with the engine.

A pool's or a port's key has its kind as a third part. A circuit's chain has its ports among its links, each
with whether the circuit enters the provider there.
"""

import math
from collections import Counter
from copy import copy
from itertools import combinations, pairwise

from pathmarket import v1
from tests.support.brute_force import BruteForce
from tests.support.brute_force_market import NOT_VALID, _period, ends, folded, key_of

POOL, PORT = v1.OFFER_KIND_POOL, v1.OFFER_KIND_PORT
# The tests' VLANs lie at the edges of the engine's words. The first is an untagged port's.
VLANS = 0, 1, 63, 64, 4094


def vlans_in(text):
    if text in ("", "any", "untagged"):
        return {0} if text == "untagged" else set(VLANS)
    bounds = [[int(number) for number in part.split("-")] for part in text.split(",")]
    return {vlan for one in bounds for vlan in range(one[0], one[-1] + 1)}


def key_for(provider, offer_id, kind):
    return (*key_of(provider, offer_id), kind) if kind else key_of(provider, offer_id)


def is_port(arc):
    return arc[0][2:] == (PORT,)


class CircuitBruteForce(BruteForce):
    heeds_vlans = heeds_vlan_claims = True

    def key(self, ref):
        return key_for(ref.provider, ref.offer_id, ref.kind)

    def apply(self, events):
        for event in events:
            change = getattr(event, event.WhichOneof("change"))
            if event.HasField("reservation_event"):
                self.reservations[change.reservation.contract_id] = change.reservation
            if not isinstance(change, v1.OfferEvent):
                continue
            self.offers[key := key_for(change.offer.provider, change.offer.id, change.offer.kind)] = (
                change.offer
            )
            if change.offer.state == v1.OFFER_STATE_WITHDRAWN:
                del self.offers[key]
        self._rooms, self._taken, self._vlans_taken = {}, {}, {}
        for key, offer in self.offers.items():
            for reverse in False, True:
                self._taken[key, reverse] = [(*_period(outage), math.inf) for outage in offer.outages]
        for reservation in self.reservations.values():
            for claim in [*reservation.claims, *reservation.pool_and_port_claims]:
                if claim.HasField("vlan"):
                    self._vlans_taken.setdefault(self.key(claim), []).append((*_period(claim), claim.vlan))
                else:
                    taken = self._taken.setdefault((self.key(claim), claim.reverse), [])
                    taken.append((*_period(claim), claim.bandwidth_kbps))

    def _but(self, **changes):
        other = copy(self)
        vars(other).update(changes)
        return other

    def without_outages(self, is_lifted=lambda key, outage: True):
        other = self._but(offers=super().without_outages(is_lifted).offers, heeds_vlans=False)
        other.apply([])
        return other

    def relaxations(self):
        yield v1.NO_PATH_REASON_VLAN_TAKEN, self._but(heeds_vlan_claims=False)
        yield v1.NO_PATH_REASON_VLAN, self._but(heeds_vlans=False)
        yield v1.NO_PATH_REASON_OUTAGE, self.without_outages()

    def _pools(self, key):
        return [((key[0], use.pool_id, POOL), use.reverse) for use in self.offers[key].pools]

    def _with_pools(self, chain):
        return {one for key, _ in chain for one in (key, *dict(self._pools(key)))}

    def _is_live(self, key, now_s):
        return key in self.offers and _period(self.offers[key])[1] > now_s

    def arcs(self, now_s):
        links = (arc for arc in super().arcs(now_s) if not self.offers[arc[0][0]].kind)
        return [arc for arc in links if all(self._is_live(pool, now_s) for pool, _ in self._pools(arc[0][0]))]

    def _site(self, port):
        return port[0], self.offers[port].source.casefold()

    def _peer(self, port):
        peer = self.offers[port].port.peer
        return key_for(peer.provider, peer.port_id, PORT)

    def chains(self, request, now_s):
        if not request.HasField("source_port"):
            return super().chains(request, now_s)
        first, last = (
            key_for(end.provider, end.port_id, PORT)
            for end in (request.source_port, request.destination_port)
        )
        ports = {key for key in self.offers if key[2:] == (PORT,) and self._is_live(key, now_s)} - {
            first,
            last,
        }
        steps = [
            ((arc[0][0], leaves), (arc[0][0], reaches), (arc,))
            for arc, leaves, reaches in self.arcs(now_s)
            if self.offers[arc[0]].bidirectional
        ] + [
            (self._site(port), self._site(peer), ((port, False), (peer, True)))
            for port in sorted(ports)
            if (peer := self._peer(port)) in ports and self._peer(peer) == port
        ]

        def onward(visited):
            if visited[-1] == self._site(last):
                yield ((last, False),)
                return
            for leaves, reaches, arcs in steps:
                if leaves == visited[-1] and reaches not in visited:
                    yield from ((*arcs, *rest) for rest in onward([*visited, reaches]))

        return [((first, True), *rest) for rest in onward([self._site(first)])]

    def stops(self, chain):
        if not is_port(chain[0]):
            return super().stops(chain)
        return [
            (self.offers[key].source if is_port((key,)) else ends(self.offers[key], way)[1]).casefold()
            for key, way in chain
        ]

    def _avoidable_providers(self, chain):
        end_sites = [self._site(arc[0]) for arc in (chain[0], chain[-1]) if is_port(arc)]
        return {arc[0][0] for arc in chain if not (is_port(arc) and self._site(arc[0]) in end_sites)}

    def _risks(self, chain):
        return folded(group for key in self._with_pools(chain) for group in self.offers[key].risk_groups)

    def obeys(self, chain, request):
        providers, ahead = self._avoidable_providers(chain), iter(self.stops(chain))
        return not (
            providers & folded(request.exclude_providers)
            or set(self.stops(chain)) & folded(request.exclude_nodes)
            or self._with_pools(chain) & set(map(self.key, request.exclude_offers))
            or self._risks(chain) & folded(request.exclude_risk_groups)
            or (request.only_providers and providers - folded(request.only_providers))
            or folded(request.require_providers) - {key[0] for key, _ in chain}
            or not all(node.casefold() in ahead for node in request.via_nodes)
            or sum(not is_port(arc) for arc in chain) > (request.max_legs or math.inf)
            or (request.bidirectional and not all(self.offers[key].bidirectional for key, _ in chain))
        )

    def routes(self, chains, protection, via_nodes=()):
        if not protection:
            return [(chain,) for chain in chains]
        owned = {}
        for chain in chains:
            stops = self.stops(chain)
            own, common = (chain[1:-1], {stops[0], stops[-1]}) if is_port(chain[0]) else (chain, set())
            owned[chain] = self._with_pools(own) | {
                v1.PROTECTION_OFFER: set(),
                v1.PROTECTION_NODE: set(stops) - common - folded(via_nodes),
                v1.PROTECTION_RISK_GROUP: self._risks(own),
                v1.PROTECTION_PROVIDER: self._avoidable_providers(chain),
            }[protection]  # fmt: skip
        return [pair for pair in combinations(chains, 2) if owned[pair[0]].isdisjoint(owned[pair[1]])]

    def openings(self, route):
        keys = {key for chain in route for key in self._with_pools(chain)}
        freed = {end_s for key in keys for _, end_s, _ in self._vlans_taken.get(key, ())}
        return freed | super().openings([[(key, False) for key in keys]])

    def room_through(self, route, request, periods):
        uses = Counter()
        for key, reverse in {arc for chain in route for arc in chain}:
            for way in (False, True) if request.bidirectional else (reverse,):
                uses.update([(key, way), *((pool, way != turned) for pool, turned in self._pools(key))])
        rooms = [(self._room(*arc, *one), count) for arc, count in uses.items() for one in periods]
        room = min(NOT_VALID if free == NOT_VALID else free // count for free, count in rooms)
        if (
            room > 0
            and is_port(route[0][0])
            and self.heeds_vlans
            and not self.end_vlans(route, request, periods)
        ):
            return 0
        return room

    def _free(self, port, periods):
        taken = self._vlans_taken.get(port, ()) if self.heeds_vlan_claims else ()
        busy = {
            vlan for begins, over, vlan in taken if any(begins < high and low < over for low, high in periods)
        }
        return vlans_in(self.offers[port].port.vlans) - busy

    def assignments(self, chain, periods):
        """Every tuple of a VLAN for each port that works."""
        ports = [arc[0] for arc in chain if is_port(arc)]
        found = [(vlan,) for vlan in self._free(ports[0], periods)]
        for before, port in pairwise(ports):
            terms = [self.offers[key].port for key in (before, port)]
            tagged = all(one.vlans != "untagged" for one in terms)
            same = before[0] != port[0] or (tagged and any(one.no_swap for one in terms))
            free = self._free(port, periods)
            found = [(*one, vlan) for one in found for vlan in free if not same or vlan == one[-1]]
        return found

    def end_vlans(self, route, request, periods):
        """The pairs of end VLANs with which all the route's chains work."""
        first, last = vlans_in(request.source_port.vlans), vlans_in(request.destination_port.vlans)
        pairs = ({(one[0], one[-1]) for one in self.assignments(chain, periods)} for chain in route)
        return {(a, b) for a, b in set.intersection(*pairs) if a in first and b in last}

    def _checked_chains(self, itinerary, problem):
        if not itinerary.spans:
            return super()._checked_chains(itinerary, problem)
        periods = [_period(one) for one in itinerary.periods or [itinerary]]
        paths = [(itinerary.spans, itinerary.legs, itinerary.ports, itinerary.delay_us)]
        paths += [
            (itinerary.backup_spans, itinerary.backup_legs, itinerary.backup_ports, itinerary.backup_delay_us)
        ]
        chains = [self._checked_circuit(*path) for path in paths]
        route = tuple(filter(None, chains))
        pairs = self.end_vlans(route, problem.request, periods)
        best = min(pairs, key=lambda pair: (pair[0] != pair[1], pair))
        for chain, (_, _, ports, _) in zip(route, paths, strict=False):
            working = [one for one in self.assignments(chain, periods) if (one[0], one[-1]) == best]
            assert tuple(port.vlan for port in ports) == min(working), f"Lowest: should be {min(working)}"
        return chains

    def _checked_circuit(self, spans, legs, ports, delay_us):
        chain, named = [], []
        for span in spans:
            entry, exit_ = (
                key_for(span.provider, name, PORT) for name in (span.source_port, span.destination_port)
            )
            chain += [(entry, True), *((self.key(leg), leg.reverse) for leg in span.legs), (exit_, False)]
            named += [(entry, span.source_vlan), (exit_, span.destination_vlan)]
        assert [leg for span in spans for leg in span.legs] == list(legs)
        assert named == [(self.key(port), port.vlan) for port in ports]
        assert delay_us == self.delay_us(chain)
        return tuple(chain)
