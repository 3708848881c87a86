"""Paying by the month in a real market: timers, deposits, debts, resale and the audit."""

import pytest

from pathmarket import v1
from pathmarket.contract.jobs.timers import fire_due
from pathmarket.contract.rules.money.billing import DEFAULT_GRACE_S as GRACE
from pathmarket.model.errors import Reason
from pathmarket.model.times import MONTH_S as MONTH
from pathmarket.repository.backup.audit import audit
from pathmarket.repository.backup.rows import BackupImage
from pathmarket.runtime.store_client import StoreClient
from tests.support import guarantees
from tests.support.builders import T0, itinerary, leg, offer
from tests.support.contracts import UNIT, run_repairs, stored, whole_market
from tests.support.market import refused


@pytest.fixture
async def market(redis_url):
    """Carol has 100, and a month on a-b costs 73."""
    async with whole_market(redis_url, run_jobs=False) as market:
        await market.publish(offer(price=UNIT // 10))
        yield market


async def run_timers(market, now_s=None):
    if now_s:
        await market.move_clock(now_s)
    while await fire_due(StoreClient(market.channel, market.service.key)):
        pass


async def money(market, name="carol"):
    """The account's balance and debt, and acme's balance."""
    account = (await market.operator.GetAccount(name=name)).account
    return account.balance_micros / UNIT, account.owed_micros / UNIT, await market.balance("acme") / UNIT


async def backup_of(market):
    return BackupImage([part async for part in market.operator.BackupMarket()])


async def check_books(market):
    books = await guarantees.read_books(market.operator)
    for check in guarantees.check_balanced, guarantees.check_changes, guarantees.check_never_oversold:
        check(books)
    assert not audit(await backup_of(market)).differences


async def test_a_debt_is_taken_in_the_deposits_own_commit_and_the_provider_is_then_paid(market):
    contract = await market.book(itinerary(end=T0 + 9 * MONTH), monthly=True)
    await market.operator.RecordPayout(account="carol", amount_micros=27 * UNIT)
    await run_timers(market, T0 + MONTH)
    assert await money(market) == (0, 73, 73)
    assert not (await market.acme.GetContract(contract_id=contract.id)).contract.billing.owed_micros
    await run_timers(market, T0 + MONTH + GRACE)
    assert (await stored(market, contract)).state == v1.CONTRACT_STATE_CANCELLED
    assert await money(market) == (0, 16.8, 73)
    await check_books(market)
    damaged = await backup_of(market)
    del damaged.maps["debts:carol"]
    assert [one.check for one in audit(damaged).differences] == ["debt"]

    paid = await market.operator.RecordDeposit(account="carol", amount_micros=20 * UNIT)
    assert (paid.debt_paid_micros, await money(market)) == (16_800_000, (3.2, 0, 89.8))
    await check_books(market)


async def test_a_refund_goes_to_the_debt_and_not_to_a_payout_or_a_booking(market):
    other = await market.book(itinerary(start=T0 + 5 * MONTH, end=T0 + 5 * MONTH + 360_000))
    for _ in range(2):
        await market.book(itinerary(end=T0 + 9 * MONTH, kbps=500_000), monthly=True)
    await run_timers(market, T0 + MONTH)
    assert await money(market) == (0, 56, 73)
    await market.carol.CancelContract(contract_id=other.id)
    with refused(Reason.INSUFFICIENT_FUNDS):
        await market.operator.RecordPayout(account="carol", amount_micros=1)
    with refused(Reason.INSUFFICIENT_FUNDS):
        await market.book(itinerary(start=T0 + 2 * MONTH, end=T0 + 2 * MONTH + 60))
    await run_timers(market)
    assert await money(market) == (0, 46, 73)
    await market.operator.RecordDeposit(account="carol", amount_micros=46 * UNIT)
    await run_timers(market, T0 + MONTH + GRACE)
    states = [one.state for one in (await market.carol.ListContracts()).contracts]
    assert states[1:] == [v1.CONTRACT_STATE_ACTIVE] * 2
    await check_books(market)


async def test_a_reseller_that_does_not_pay_loses_its_contract_and_its_buyer_is_refunded(market):
    rita = await market.account("rita", v1.ROLE_RESELLER)
    await market.deposit("rita", 73 * UNIT)
    source = (await rita.BookContract(itinerary=itinerary(end=T0 + 9 * MONTH), monthly=True)).contract
    await rita.ResellContract(contract_id=source.id, offer_id="sub", price_micros_per_gbps_hour=UNIT // 100)
    above = await market.book(itinerary([leg("sub", "a", "rita")], end=T0 + 2 * MONTH), no_reroute=True)
    await run_timers(market, T0 + MONTH)
    await run_timers(market, T0 + MONTH + GRACE)
    await run_repairs(market)
    assert (await stored(market, above)).price_micros == 8_980_000
    await run_timers(market, T0 + 2 * MONTH)
    assert await money(market, "rita") == (0, 7.82, 81.98)
    await check_books(market)
