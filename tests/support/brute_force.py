"""The definition of a right answer, for tiny markets. It shares nothing with the engine."""

import math
from copy import copy
from itertools import pairwise

from pathmarket import v1
from tests.support.brute_force_answers import Problem
from tests.support.brute_force_market import PlainMarket, ends, key_of

# Which of a transfer's tied routes is taken is open, and their rounded totals may differ.
TIES = 1, -1


class BruteForce(PlainMarket):
    def check(self, request, response, now_s):
        """Fail unless the response is exact. Of paths that tie in everything, it may hold any."""
        problem = Problem(self, request, now_s)
        assert not response.cut_off
        self._check_itineraries(problem, response.itineraries, request.max_results or 10)
        assert response.HasField("no_path") == (not response.itineraries)
        if not response.itineraries:
            reason = problem.reason()
            # A missing hand-off is one way of not being connected.
            given = {v1.NO_PATH_REASON_HAND_OFF: v1.NO_PATH_REASON_NOT_CONNECTED}.get(response.no_path.reason)
            assert (given or response.no_path.reason) == reason, (
                f"Exact: {response.no_path} should have reason {reason}"
            )
            assert response.no_path.message
            self._check_outages(problem, response.no_path)
            self._check_suggestions(problem, response.no_path, now_s)

    def key(self, ref):
        return key_of(ref.provider, ref.offer_id)

    def check_availability(self, request, response, now_s):
        problem = Problem(self, request, now_s)
        assert not response.cut_off
        assert response.bandwidth_kbps == problem.widest(), f"Widest: should be {problem.widest()}"
        assert response.HasField("itinerary") == bool(response.bandwidth_kbps)
        if response.bandwidth_kbps:
            self._check_itineraries(problem.varied(kbps=response.bandwidth_kbps), [response.itinerary], 1)
        steps = [
            (step.start_time.seconds, step.end_time.seconds, step.bandwidth_kbps) for step in response.steps
        ]
        assert steps[0][0] == problem.first_s
        assert all(start_s < end_s for start_s, end_s, _ in steps)
        assert all(one[1] == other[0] and one[2] != other[2] for one, other in pairwise(steps))
        levels = [kbps for start_s, end_s, kbps in steps for _ in range(start_s, end_s)]
        assert levels == problem.levels(), f"Steps: {levels} is not {problem.levels()}"

    def _check_itineraries(self, problem, itineraries, most):
        got = [self._checked_option(itinerary, problem) for itinerary in itineraries]
        ranks = list(map(problem.rank, got))
        may, must = (
            list(map(problem.rank, problem.best(tie))) for tie in (TIES if problem.transfer else (1, 1))
        )
        expected = [rank for rank in may if rank in must or rank in ranks][:most]
        assert ranks == expected, f"Exact: {got} should rank as {expected}"
        assert set(got) <= set(problem.options()), f"Exact: infeasible, or not at its best time, in {got}"
        assert len(set(got)) == len(got), f"Exact: a path repeats in {got}"

    def _check_outages(self, problem, why):
        """The outages named are real, and calling off just those would leave a path."""
        assert bool(why.outages) == (why.reason == v1.NO_PATH_REASON_OUTAGE)
        named = [(self.key(one.offer), one.outage) for one in why.outages]
        assert all(outage in self.offers[key].outages for key, outage in named)
        if named:
            assert problem.fits_on(self.without_outages(lambda *one: one in named)), f"Not all are in {named}"

    def _check_suggestions(self, problem, why, now_s):
        assert not why.suggestions_cut_off
        got = {one.kind: _suggested_value(problem.request, one) for one in why.suggestions}
        assert [one.kind for one in why.suggestions] == sorted(got)
        nearest = problem.nearest()
        farthest = problem.nearest(TIES[1]) if problem.transfer else nearest
        has_other_vlans = bool(got.pop(v1.SUGGESTION_KIND_VLAN, None))
        if problem.request.HasField("source_port") and not (
            problem.transfer and problem.max_price_micros < math.inf
        ):
            freed = copy(problem.request)
            freed.source_port.vlans = freed.destination_port.vlans = ""
            assert has_other_vlans == bool(Problem(self, freed, now_s).best())
        for kind in {*got, *nearest, *farthest}:
            low, value, high = (values.get(kind, float("inf")) for values in (nearest, got, farthest))
            assert low <= value <= high, f"Nearest: {got} should be {nearest}"
        for one in why.suggestions:
            self._check_itineraries(Problem(self, one.request, now_s), [one.itinerary], 1)

    def _checked_chain(self, legs, delay_us):
        chain = tuple((key_of(leg.provider, leg.offer_id), leg.reverse) for leg in legs)
        for leg, (key, reverse) in zip(legs, chain, strict=True):
            offer = self.offers[key]
            assert (leg.provider, leg.source, leg.destination) == (offer.provider, *ends(offer, reverse))
            assert leg.delay_us == offer.delay_us
            assert leg.price_micros_per_gbps_hour == offer.price_micros_per_gbps_hour
        assert delay_us == self.delay_us(chain)
        return chain

    def _checked_chains(self, itinerary, problem):
        main = self._checked_chain(itinerary.legs, itinerary.delay_us)
        return main, self._checked_chain(itinerary.backup_legs, itinerary.backup_delay_us)

    def _checked_option(self, itinerary, problem):
        main, backup = self._checked_chains(itinerary, problem)
        route, start_s = (main, backup) if backup else (main,), itinerary.start_time.seconds
        assert itinerary.no_end == problem.request.no_end
        assert itinerary.bidirectional == problem.request.bidirectional
        periods = [
            (one.start_time.seconds - start_s, one.end_time.seconds - start_s) for one in itinerary.periods
        ]
        assert periods == (problem.periods if len(problem.periods) > 1 else [])
        periods = periods or [(0, itinerary.end_time.seconds - start_s)]
        option = problem.option(route, start_s, itinerary.bandwidth_kbps, periods)
        assert (option.price_micros, option.end_s) == (itinerary.price_micros, itinerary.end_time.seconds)
        order = problem.order(itinerary.bandwidth_kbps, periods)
        self._check_charges(itinerary, order)
        prices = [problem.option([chain], start_s, option.kbps, periods).price for chain in route]
        assert prices == sorted(prices)
        return option

    def _check_charges(self, itinerary, order):
        paid = [*itinerary.legs, *itinerary.backup_legs, *itinerary.ports, *itinerary.backup_ports[1:-1]]
        assert (
            sum(port.price_micros for port in (*itinerary.backup_ports[:1], *itinerary.backup_ports[-1:]))
            == 0
        )
        assert itinerary.price_micros == sum(leg.price_micros for leg in paid)
        for leg in paid:
            order.check_leg(leg, self.offers[self.key(leg)])
        total = itinerary.charges
        assert itinerary.HasField("charges") == any(leg.HasField("row") for leg in paid)
        if itinerary.HasField("charges"):
            assert total.one_off_micros + total.recurring_micros == itinerary.price_micros
            assert total.one_off_micros == sum(leg.charges.one_off_micros for leg in paid)
            assert total.cancellation_micros == sum(leg.charges.cancellation_micros for leg in paid)


def _suggested_value(asked, suggestion):
    """Fails if anything else differs from what was asked."""
    offered, expected = suggestion.request, copy(asked)
    match suggestion.kind:
        case v1.SUGGESTION_KIND_BANDWIDTH:
            value = expected.bandwidth_kbps = offered.bandwidth_kbps
        case v1.SUGGESTION_KIND_DELAY:
            value = expected.max_delay_us = offered.max_delay_us
        case v1.SUGGESTION_KIND_PRICE:
            value = expected.max_price_micros = offered.max_price_micros
        case v1.SUGGESTION_KIND_DEADLINE:
            value = expected.transfer.deadline_time.seconds = offered.transfer.deadline_time.seconds
        case v1.SUGGESTION_KIND_TERM if offered.longest_term != asked.longest_term:
            value = expected.longest_term.seconds = offered.longest_term.seconds
        case v1.SUGGESTION_KIND_TERM:
            value = expected.duration.seconds = offered.duration.seconds
        case v1.SUGGESTION_KIND_VLAN:
            value = offered.source_port.vlans, offered.destination_port.vlans
            expected.source_port.vlans, expected.destination_port.vlans = value
        case _:
            value = expected.latest_start_time.seconds = offered.latest_start_time.seconds
            if not asked.HasField("repeat"):
                expected.earliest_start_time.seconds = value
    assert offered == expected
    return value
