"""Rate cards in a real market: booking, quotes, cancelling and repair."""

import pytest

from pathmarket import v1
from pathmarket.model.times import MONTH_S as MONTH
from pathmarket.repository.backup.audit import audit
from pathmarket.repository.backup.rows import BackupImage
from tests.support.builders import GBPS, HOUR, T0, itinerary, offer
from tests.support.cards import ANY_PRICE, CARD, row
from tests.support.contracts import UNIT, run_repairs, stored, timeline, whole_market
from tests.support.market import refused


@pytest.fixture
async def market(redis_url):
    async with whole_market(redis_url, run_jobs=False) as market:
        await market.deposit("carol", 300_000 * UNIT)
        await market.publish(offer(price=0, rate_card=CARD, bandwidth_kbps=200 * GBPS))
        yield market
        assert not audit(BackupImage([part async for part in market.operator.BackupMarket()])).differences


async def buy(market, path="ab", gbps=1, months=1, bidirectional=False, **fields):
    route = itinerary(path, kbps=gbps * GBPS, end=T0 + months * MONTH, bidirectional=bidirectional)
    return (await market.carol.BookContract(itinerary=route, max_price_micros=ANY_PRICE, **fields)).contract


async def test_a_card_sells_at_its_listed_prices_and_only_on_its_terms(market):
    assert (await buy(market)).price_micros == 400 * UNIT
    duplex = [row(10, 3_400, both_directions=True)]
    await market.publish(offer("b", "c", price=0, rate_card=duplex, bidirectional=True))
    assert (await buy(market, "bc", 10, bidirectional=True)).price_micros == 3_400 * UNIT

    with refused("NOT_ON_THESE_TERMS", offer_id="a-b") as caught:
        await buy(market, gbps=100)
    assert "is sold at 100 Gbps for at least 36 months" in caught.value.message
    unbound = await buy(market, months=12, request={"longest_term": {"seconds": 0}})
    assert unbound.price_micros == 12 * 400 * UNIT

    route = itinerary(end=T0 + 12 * MONTH)
    for route.price_micros in 0, 4_100 * UNIT - 1:
        with refused("PRICE_TOO_HIGH", price_micros=4_100 * UNIT):
            await market.carol.BookContract(itinerary=route)
    route.price_micros += 1
    assert (await market.carol.BookContract(itinerary=route)).contract.price_micros == 4_100 * UNIT


async def test_a_contract_of_36_months_that_is_cancelled_after_8_seconds_pays_its_term(market):
    await market.publish(offer("b", "c", price=0, rate_card=[row(10, 1_460, months=36, fee=900, percent=50)]))
    contract = await buy(market, "bc", 10, 36)
    await market.acme.UpdateOffer(offer=v1.Offer(id="b-c", rate_card=[row(10, 1)]))
    await market.move_clock(T0 + 8)
    quoted = (await market.carol.QuoteChange(cancel={"contract_id": contract.id})).cancel
    done = await market.carol.CancelContract(contract_id=contract.id)
    # Eight seconds cost 4,444.4 micros, and half of the rest is owed.
    assert quoted.cancellation_charge_micros == done.cancellation_charge_micros == 26_280 * UNIT - 2_223
    assert quoted.refund_micros == done.refund_micros == 26_280 * UNIT - 2_222
    assert await market.balance("acme") == (900 + 26_280) * UNIT + 2_222


@pytest.mark.parametrize(
    ("monthly", "months", "fee"), [(False, 0, 0), (False, 2, 0), (True, 0, 0), (True, 1, 500)]
)
async def test_a_provider_that_declines_gives_back_a_set_up_fee_that_is_still_in_escrow(
    market, monthly, months, fee
):
    before = await market.balance("carol")
    contract = await buy(market, months=12, monthly=monthly)
    await market.move_clock(T0 + months * MONTH + 73 * HOUR)

    await market.acme.DeclineContract(contract_id=contract.id, reason="No fibre.")
    await run_repairs(market)

    earned = (fee + 300 * months + 30) * UNIT
    assert (await stored(market, contract)).state == v1.CONTRACT_STATE_CANCELLED
    assert (await market.balance("acme"), await market.balance("carol")) == (earned, before - earned)


@pytest.mark.parametrize(("budget", "detour"), [(49, ""), (50, "a-c c-b")])
async def test_a_detour_binds_to_no_term_and_pays_its_fee_once_from_the_budget(market, budget, detour):
    around = [row(1, 1, months=1, percent=100), row(1, 73, fee=50)]
    await market.publish(offer("a", "c", price=0, rate_card=around), offer("c", "b", price=0))
    contract = await buy(market, months=12, reroute_budget_micros=budget * UNIT)
    for first in 1, 3:
        when = {
            "start_time": {"seconds": T0 + first * MONTH},
            "end_time": {"seconds": T0 + (first + 1) * MONTH},
        }
        await market.acme.DeclareOutage(offer_id="a-b", outage=when)
        await run_repairs(market)
    repaired = await stored(market, contract)
    assert [path for _, _, path, _ in timeline(repaired)] == ["a-b", detour, "a-b", detour, "a-b"]
    assert repaired.price_micros == (500 + 10 * 300 + bool(detour) * (50 + 2 * 73)) * UNIT
    assert await run_repairs(market) == 0

    await market.move_clock(T0 + HOUR)
    cancelled = (await market.carol.CancelContract(contract_id=contract.id)).contract
    assert {fee.offer.offer_id for fee in cancelled.fees} == {"a-b"}
    assert cancelled.price_micros == pytest.approx((500 + 10 * 150 + 150 / 730) * UNIT, abs=1)
