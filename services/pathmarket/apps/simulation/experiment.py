"""One run against a live market: choose the network, send the traffic, and report."""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from pathmarket import v1
from pathmarket.apps.simulation import workload
from pathmarket.apps.simulation.report import Report, summarise
from pathmarket.apps.simulation.resources import RunResources
from pathmarket.apps.simulation.traffic import TrafficStats, drive
from pathmarket.apps.simulation.workload import arrival_times_s, make_requests
from pathmarket.client import AsyncClient, MarketError, Reason
from pathmarket.model.errors import invalid, quote
from pathmarket.model.fields import fold
from pathmarket.model.pricing import total_price, volume
from pathmarket.model.rate_cards import charges_of
from pathmarket.model.times import HOUR_S, LAST_SECOND, period, show_time

# Room after time zero for the last request to end.
LATEST_ORIGIN_S = LAST_SECOND - workload.HORIZON_S - workload.DAY_S
# A market's money has a limit, and runs that are kept must not use it up.
MAX_FUNDS_MICROS = 10**14


@dataclass(frozen=True)
class Scenario:
    requests: int = 1_000
    rate_per_s: float = 50
    seed: int = 1
    # The market's own offers, in place of the network that the next three describe.
    existing_offers: bool = False
    nodes: int = 100
    links_per_node: int = workload.LINKS_PER_NODE
    random_validity: bool = False
    bandwidth_scale: int = 1
    # None: the paper's bound on the paper's network, and no bound on another.
    max_delay_us: int | None = None
    # Time zero. None: safely after the run ends.
    start_s: int | None = None


@dataclass(frozen=True)
class Experiment:
    """A run that is ready, and has not yet written to the market."""

    scenario: Scenario
    resources: RunResources
    origin_s: int
    nodes: Sequence[str]
    offers: Sequence[v1.Offer]

    async def run(self, operator: AsyncClient, stats: TrafficStats, stop: asyncio.Event) -> None:
        """Publish the network and send the traffic. The caller removes `resources`, however this ends."""
        scenario = self.scenario
        key = await self.resources.make_customer(operator, self._funds_micros())
        max_delay_us = scenario.max_delay_us
        if not scenario.existing_offers:
            await self.resources.publish(operator, self.offers)
            max_delay_us = workload.DELAY_BOUND_US if max_delay_us is None else max_delay_us
        requests = make_requests(
            self.nodes,
            seed=scenario.seed,
            origin_s=self.origin_s,
            max_delay_us=max_delay_us,
            bandwidth_scale=scenario.bandwidth_scale,
        )
        revision = (await operator.get_market()).revision

        def with_revision(request: v1.PlanRequest) -> v1.PlanRequest:
            request.min_revision = revision
            return request

        async with AsyncClient(operator.address, key) as customer:
            # This plan is not measured: it opens the connection, and waits for a planner to load the offers.
            (first,) = islice(make_requests(self.nodes, seed=0, origin_s=self.origin_s, max_delay_us=0), 1)
            await customer.plan(with_revision(first))
            times_s = arrival_times_s(scenario.rate_per_s, seed=scenario.seed)
            arrivals = zip(times_s, map(with_revision, requests), strict=False)
            await drive(customer, islice(arrivals, scenario.requests), stats, stop)

    def _funds_micros(self) -> int:
        """Enough for every request: the price of all the capacity, and a micro for each rounding."""
        seconds = workload.HORIZON_S + workload.DAY_S
        return min(
            sum(self._worth(offer, seconds) for offer in self.offers) + self.scenario.requests,
            MAX_FUNDS_MICROS,
        )

    def _worth(self, offer: v1.Offer, seconds: int) -> int:
        kbps, two_way = offer.bandwidth_kbps, offer.bidirectional
        if not offer.rate_card:
            return total_price(offer.price_micros_per_gbps_hour, volume(kbps, seconds, two_way))
        # Each request, however small, may pay a set-up fee and the price of a whole size.
        charges = (charges_of(row, kbps, seconds, two_way) for row in offer.rate_card)
        return self.scenario.requests * max(one.one_off_micros + one.recurring_micros for one in charges)

    def report(self, stats: TrafficStats) -> Report:
        scenario = self.scenario
        return summarise(
            stats,
            self.offers,
            run=self.resources.run,
            seed=scenario.seed,
            origin_s=self.origin_s,
            nodes=len(self.nodes),
            rate_per_s=scenario.rate_per_s,
            interrupted=stats.arrived < scenario.requests,
        )


async def require_operator(client: AsyncClient) -> v1.GetMarketResponse:
    market = await client.get_market()
    if market.caller.role != v1.ROLE_OPERATOR:
        whose = f"this one belongs to {quote(market.caller.name)}"
        raise MarketError(
            Reason.NOT_ALLOWED,
            f"A simulation has accounts of its own, so it needs an operator's key: {whose}.",
        )
    return market


async def prepare(operator: AsyncClient, scenario: Scenario) -> Experiment:
    """Check the scenario and choose its network, without writing to the market."""
    now_s = (await require_operator(operator)).store_time.seconds
    origin_s = _origin_s(scenario, now_s)
    resources = RunResources()
    if scenario.existing_offers:
        offers = [offer async for offer in operator.list_offers() if _overlaps(offer, origin_s)]
        if not offers:
            days = f"{workload.HORIZON_S // workload.DAY_S} days from {show_time(origin_s)}"
            raise MarketError(
                Reason.OFFER_NOT_FOUND,
                f"The market has no offer on sale in the {days}. Import some, or choose another start.",
            )
        nodes = sorted({fold(end) for offer in offers for end in (offer.source, offer.destination)})
    else:
        nodes = resources.nodes(scenario.nodes)
        offers = workload.make_offers(
            nodes,
            resources.provider,
            seed=scenario.seed,
            origin_s=origin_s,
            links_per_node=scenario.links_per_node,
            random_validity=scenario.random_validity,
        )
    return Experiment(scenario, resources, origin_s, nodes, offers)


def _origin_s(scenario: Scenario, now_s: int) -> int:
    if scenario.start_s is None:
        # No contract starts before it is cancelled, and no request's window has passed when it arrives.
        ends_s = now_s + 2 * scenario.requests / scenario.rate_per_s
        return (math.ceil(ends_s / HOUR_S) + 1) * HOUR_S
    if scenario.start_s < now_s + scenario.requests / scenario.rate_per_s:
        raise invalid(
            "start_time", "must be after the run ends, or requests would ask for the past. Try +1d."
        )
    if scenario.start_s > LATEST_ORIGIN_S:
        raise invalid("start_time", f"must be no later than {show_time(LATEST_ORIGIN_S)}.")
    return scenario.start_s


def _overlaps(offer: v1.Offer, origin_s: int) -> bool:
    start, end = period(offer)
    return start < origin_s + workload.HORIZON_S and origin_s < end
