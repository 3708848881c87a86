"""The definition of a right plan: every loopless path, tried at every second. For tiny markets and windows.

It shares nothing with the engine, and takes requests that are well formed.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from pathmarket import v1


class Path(NamedTuple):
    rate: int
    delay_us: int
    start_s: int
    # Each is an offer's key and whether it is used in reverse.
    legs: tuple


def _key(provider, offer_id):
    return provider.casefold(), offer_id


def _end_s(offer):
    return offer.end_time.seconds if offer.HasField("end_time") else math.inf


def _ends(offer, reverse):
    return (offer.destination, offer.source) if reverse else (offer.source, offer.destination)


def _price_micros(rate, request):
    volume = request.bandwidth_kbps * request.duration.seconds * (1 + request.bidirectional)
    return math.ceil(Fraction(rate * volume, 3_600_000_000))


class BruteForce:
    def __init__(self):
        self.offers = {}
        self.reservations = {}

    def apply(self, events):
        for event in events:
            if event.HasField("offer_event"):
                offer = event.offer_event.offer
                self.offers[_key(offer.provider, offer.id)] = offer
                if event.offer_event.type == v1.OFFER_EVENT_TYPE_WITHDRAWN:
                    del self.offers[_key(offer.provider, offer.id)]
            else:
                reservation = event.reservation_event.reservation
                self.reservations[reservation.contract_id] = reservation

    def nodes(self, now_s):
        offers = [offer for offer in self.offers.values() if _end_s(offer) > now_s]
        return {name.casefold() for offer in offers for name in (offer.source, offer.destination)}

    def _chains(self, node, destination, visited, now_s):
        if node == destination:
            yield ()
            return
        for key, offer in self.offers.items():
            for reverse in (False, True) if offer.bidirectional else (False,):
                leaves, reaches = (name.casefold() for name in _ends(offer, reverse))
                if leaves == node and reaches not in visited and _end_s(offer) > now_s:
                    for rest in self._chains(reaches, destination, visited | {reaches}, now_s):
                        yield ((key, reverse), *rest)

    def _allowed(self, key, request):
        excluded = key[0] in {name.casefold() for name in request.exclude_providers}
        return not excluded and (self.offers[key].bidirectional or not request.bidirectional)

    def _valid(self, key, request, start_s):
        offer = self.offers[key]
        return offer.start_time.seconds <= start_s and start_s + request.duration.seconds <= _end_s(offer)

    def _free_starts(self, key, reverse, request, starts):
        claims = [
            (claim.reverse, range(claim.start_time.seconds, claim.end_time.seconds), claim.bandwidth_kbps)
            for reservation in self.reservations.values()
            for claim in reservation.claims
            if _key(claim.provider, claim.offer_id) == key
        ]
        spare_kbps = self.offers[key].bandwidth_kbps - request.bandwidth_kbps
        return {
            start_s
            for start_s in starts
            if all(
                sum(kbps for its_way, seconds, kbps in claims if its_way == way and second in seconds)
                <= spare_kbps
                for way in ((False, True) if request.bidirectional else (reverse,))
                for second in range(start_s, start_s + request.duration.seconds)
            )
        }

    def feasible(self, request, now_s):
        """Every feasible path at its earliest start, and the first condition that no path meets."""
        first_s = max(request.earliest_start_time.seconds, now_s)
        window = range(first_s, max(first_s, request.latest_start_time.seconds) + 1)
        source, destination = request.source.casefold(), request.destination.casefold()
        chains = list(self._chains(source, destination, {source}, now_s))
        allowed = [legs for legs in chains if all(self._allowed(key, request) for key, _ in legs)]
        arcs = {arc for legs in allowed for arc in legs}
        valid_at = {arc: {s for s in window if self._valid(arc[0], request, s)} for arc in arcs}
        free_at = {arc: self._free_starts(*arc, request, valid_at[arc]) for arc in arcs}
        valid = [legs for legs in allowed if set.intersection(*(valid_at[arc] for arc in legs))]
        fitting = [
            Path(
                sum(self.offers[key].price_micros_per_gbps_hour for key, _ in legs),
                sum(self.offers[key].delay_us for key, _ in legs),
                min(starts),
                legs,
            )
            for legs in valid
            if (starts := set.intersection(*(free_at[arc] for arc in legs)))
        ]
        max_delay_us = request.max_delay_us if request.HasField("max_delay_us") else math.inf
        max_price_micros = request.max_price_micros if request.HasField("max_price_micros") else math.inf
        fast = [path for path in fitting if path.delay_us <= max_delay_us]
        cheap = [path for path in fast if _price_micros(path.rate, request) <= max_price_micros]
        conditions = [
            (chains, v1.NO_PATH_REASON_NOT_CONNECTED),
            (allowed, v1.NO_PATH_REASON_STEERING),
            (valid, v1.NO_PATH_REASON_NOT_VALID),
            (fitting, v1.NO_PATH_REASON_BANDWIDTH),
            (fast, v1.NO_PATH_REASON_DELAY),
            (cheap, v1.NO_PATH_REASON_PRICE),
        ]
        return cheap, next((reason for left, reason in conditions if not left), v1.NO_PATH_REASON_UNSPECIFIED)

    def check(self, request, response, now_s):
        """Fail unless the response is exact. Of paths that tie in everything, it may hold any."""
        feasible, reason = self.feasible(request, now_s)
        if request.mode == v1.MODE_CHEAPEST:
            order, best = _cheapest_order, sorted(feasible, key=_cheapest_order)
        else:
            order, best = _pareto_order, []
            for path in sorted(feasible, key=order):
                if not best or path.delay_us < best[-1].delay_us:
                    best.append(path)
        got = [self._checked_path(itinerary, request) for itinerary in response.itineraries]
        expected = best[: request.max_results or 10]
        assert not response.cut_off
        assert list(map(order, got)) == list(map(order, expected)), f"Exact: {got} is not {expected}"
        assert set(got) <= set(feasible), f"Exact: infeasible, or not at its earliest start, in {got}"
        assert len(set(got)) == len(got), f"Exact: a path repeats in {got}"
        assert response.no_path.reason == reason, f"Exact: {response.no_path} should have reason {reason}"
        assert bool(response.no_path.message) == (not got)

    def _checked_path(self, itinerary, request):
        legs = tuple((_key(leg.provider, leg.offer_id), leg.reverse) for leg in itinerary.legs)
        for leg, (key, reverse) in zip(itinerary.legs, legs, strict=True):
            offer = self.offers[key]
            assert (leg.provider, leg.source, leg.destination) == (offer.provider, *_ends(offer, reverse))
            assert leg.delay_us == offer.delay_us
            assert leg.price_micros_per_gbps_hour == offer.price_micros_per_gbps_hour
        rate = sum(leg.price_micros_per_gbps_hour for leg in itinerary.legs)
        assert itinerary.price_micros == _price_micros(rate, request)
        assert itinerary.price_micros == sum(leg.price_micros for leg in itinerary.legs)
        assert itinerary.end_time.seconds == itinerary.start_time.seconds + request.duration.seconds
        assert itinerary.bandwidth_kbps == request.bandwidth_kbps
        assert itinerary.bidirectional == request.bidirectional
        return Path(rate, itinerary.delay_us, itinerary.start_time.seconds, legs)


def _pareto_order(path):
    return path.rate, path.delay_us, path.start_s, len(path.legs)


def _cheapest_order(path):
    return path.rate, path.delay_us, len(path.legs)
