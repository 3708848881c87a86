"""BookContract that plans for itself."""

import asyncio

from pathmarket.contract import buying
from pathmarket.contract.planner_client import PlannerClient
from tests.support.builders import GBPS, HOUR, T0, itinerary, leg, offer
from tests.support.contracts import UNIT, timeline
from tests.support.market import refused
from tests.unit.engine.markets import ask


def rivals(count):
    """Parallel offers with room for one, each dearer and faster than the one before."""
    return [
        offer(id=str(n), price=n * UNIT, delay_us=100 - n, bandwidth_kbps=GBPS) for n in range(1, count + 1)
    ]


async def test_it_buys_the_cheapest_within_the_bounds_at_its_earliest_start(shop):
    await shop.publish(*rivals(3))
    await shop.dave.BookContract(itinerary=itinerary([leg("2", "a")]))
    request = ask(max_delay_us=98, latest=T0 + 5 * HOUR, exclude_providers=[" Bolt"])
    first = await shop.carol.BookContract(request=request, request_id="once")
    assert timeline(first.contract) == [(1, 2, "2", 2 * UNIT)]
    assert (first.contract.constraints.max_delay_us, first.contract.constraints.exclude_providers) == (
        98,
        ["Bolt"],
    )
    assert await shop.carol.BookContract(request=request, request_id="once") == first
    with refused("NO_PATH", no_path_reason="NO_PATH_REASON_PRICE"):
        await shop.carol.BookContract(request=request, max_price_micros=2 * UNIT - 1)
    with refused("UNKNOWN_NODE"):
        await shop.carol.BookContract(request=ask("nowhere"))
    with refused("INVALID_FIELD", field="itinerary"):
        await shop.carol.BookContract()


async def test_buyers_who_lose_a_race_plan_again(shop):
    await shop.publish(*rivals(5))
    answers = await asyncio.gather(*(shop.carol.BookContract(request=ask()) for _ in range(5)))
    assert sorted(answer.contract.legs[0].offer_id for answer in answers) == list("12345")
    assert await shop.balance("carol") == 85 * UNIT


async def test_it_gives_up_after_a_bounded_number_of_lost_races(shop, monkeypatch):
    await shop.publish(*rivals(buying.MAX_PLANS + 1))
    plan = PlannerClient.plan

    async def always_overtaken(*arguments):
        answer = await plan(*arguments)
        await shop.dave.BookContract(itinerary=answer.itineraries[0])
        return answer

    monkeypatch.setattr(buying, "BACKOFF_S", 0)
    monkeypatch.setattr(PlannerClient, "plan", always_overtaken)
    with refused("NO_CAPACITY"):
        await shop.carol.BookContract(request=ask())
    assert len((await shop.dave.ListContracts()).contracts) == buying.MAX_PLANS
    assert await shop.balance("carol") == 100 * UNIT


async def test_a_missing_planner_is_named(market):
    with refused("PLANNER_UNAVAILABLE"):
        await market.carol.BookContract(request=ask())
