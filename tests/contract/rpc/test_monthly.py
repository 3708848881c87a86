"""Paying by the month in a real market: timers, deposits, debts, resale and the audit."""

import pytest

from pathmarket import v1
from pathmarket.apps.reports import reads, sums
from pathmarket.apps.reports.windows import month_window
from pathmarket.client import AsyncClient
from pathmarket.contract.jobs.timers import fire_due
from pathmarket.contract.rules.money.billing import DEFAULT_GRACE_S as GRACE
from pathmarket.model.errors import Reason
from pathmarket.model.times import MONTH_S as MONTH
from pathmarket.repository.backup.audit import audit
from pathmarket.repository.backup.rows import BackupImage
from pathmarket.runtime.store_client import StoreClient
from tests.contract.rules.test_billing import without_end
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


async def test_three_years_are_not_prepaid_and_the_carrier_is_paid_each_month(market):
    await market.publish(
        offer("a", "c", rate_card=[{"size_kbps": 10**6, "price_micros": 400 * UNIT}], price=0)
    )
    await market.deposit("carol", 700 * UNIT)
    three_years = itinerary("ac", end=T0 + 36 * MONTH)
    with refused(Reason.INSUFFICIENT_FUNDS):
        await market.book(three_years, max_price_micros=14_400 * UNIT)
    contract = await market.book(three_years, monthly=True, max_price_micros=14_400 * UNIT)
    assert (contract.price_micros, await money(market)) == (14_400 * UNIT, (400, 0, 0))
    await run_timers(market, T0 + MONTH)
    assert await money(market) == (0, 0, 400)
    await check_books(market)


async def test_fees_are_billed_paid_and_reported_in_their_months(market):
    row = {"size_kbps": 10**6, "price_micros": 40 * UNIT, "setup_fee_micros": 20 * UNIT}
    row |= {"min_term": {"seconds": 12 * MONTH}, "cancellation_basis_points": 5_000}
    await market.publish(offer("a", "c", rate_card=[row], price=0))
    contract = await market.book(without_end("ac"), monthly=True, max_price_micros=60 * UNIT)
    assert (contract.billing.monthly_micros, await money(market)) == (40 * UNIT, (40, 0, 0))
    await run_timers(market, T0 + MONTH)
    assert await money(market) == (0, 0, 60)
    # Half of the second month is served, and half of the other ten and a half is still to be paid.
    await market.move_clock(now_s := T0 + MONTH * 3 // 2)
    await market.carol.CancelContract(contract_id=contract.id)
    assert await money(market) == (0, 190, 100)
    await check_books(market)

    async with AsyncClient(market.address, market.operator.key) as client:

        async def line(name, month):
            (only,) = (await reads.statement(client, name, month_window(month, "UTC", now_s), now_s)).lines
            return only.amount_micros / UNIT, only.fees

        async def revenue(month):
            report = await reads.revenue(client, "acme", month_window(month, "UTC", now_s), now_s)
            return sums.total_of(report.groups["route"])

        january, february = await revenue("2040-01"), await revenue("2040-02")
        assert january.paid_micros == january.total_micros == 20 * UNIT + 40 * UNIT * 744 // 730
        assert (january.paid_micros + february.paid_micros, february.earned_micros) == (
            100 * UNIT,
            190 * UNIT,
        )
        await market.operator.RecordDeposit(account="carol", amount_micros=190 * UNIT)
        assert await line("carol", "2039-12") == (-60, "set-up fees 20.00")
        assert await line("carol", "2040-01") == (-40, "")
        assert await line("carol", "2040-02") == (-190, "cancellation charges 210.00")
        assert await line("acme", "2040-01") == (60, "set-up fees 20.00")
        assert await line("acme", "2040-02") == (230, "cancellation charges 210.00")
        assert (await revenue("2040-02")).paid_micros == 290 * UNIT - january.paid_micros
    await check_books(market)


async def test_a_contract_with_no_end_is_planned_rerouted_and_restored_with_no_balance(market):
    cheap = {"provider": "bolt", "price": UNIT // 40}
    await market.publish(offer("a", "c", **cheap), offer("c", "b", **cheap))
    request = {"source": "a", "destination": "b", "bandwidth_kbps": 10**6, "no_end": True, "max_legs": 1}
    request["earliest_start_time"] = {"seconds": T0}
    with refused(Reason.NO_PATH):
        await market.carol.BookContract(request=request, monthly=True, max_price_micros=72 * UNIT)
    (planned,) = (await market.carol.Plan(**request)).itineraries
    contract = await market.book(planned, monthly=True, max_price_micros=73 * UNIT)
    declared = await market.acme.DeclareOutage(offer_id="a-b", outage={"start_time": {"seconds": T0}})
    await run_repairs(market)
    await run_timers(market, T0 + MONTH)
    assert (await money(market), await market.balance("bolt")) == ((27, 0, 0), 36_500_000)
    await market.acme.EndOutage(offer_id="a-b", outage_id=declared.outage.id)
    await run_repairs(market)
    assert (await stored(market, contract)).segments[-1].kind == v1.SEGMENT_KIND_BOOKED
    assert await money(market) == (0, 9.5, 0)
    await check_books(market)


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

    head, *parts, tail = [part async for part in market.operator.BackupMarket()]
    await market.operator.RecordDeposit(account="carol", amount_micros=99 * UNIT)
    restore = await market.operator.StartRestore(store_format=head.store_format, replace=True)
    for index, part in enumerate(parts):
        await market.operator.StageRestore(restore_id=restore.restore_id, index=index, data=part.data)
    await market.operator.FinishRestore(
        restore_id=restore.restore_id, part_count=len(parts), revision=tail.position.revision, replace=True
    )
    assert await money(market) == (0, 16.8, 73)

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
