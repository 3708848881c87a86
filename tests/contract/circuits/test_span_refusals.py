"""A provider reports ahead of time that a span will not be up."""

from pathmarket import v1
from pathmarket.contract.rules.spans import MAX_REFUSED_PERIODS
from pathmarket.model.times import to_timestamp
from tests.contract.circuits.network import HOURLY, at, build, circuit, states
from tests.support.builders import HOUR, T0
from tests.support.contracts import stored
from tests.support.market import refused


async def report(shop, contract, note, *hours):
    """Failed if there is a note, and otherwise up."""
    span = v1.Span()
    span.CopyFrom(contract.spans[1])
    span.state, span.note = v1.SPAN_STATE_FAILED if note else v1.SPAN_STATE_UP, note
    periods = [
        v1.Period(start_time=to_timestamp(T0 + start * HOUR), end_time=to_timestamp(T0 + end * HOUR))
        for start, end in hours
    ]
    await shop.bolt.ReportSpan(contract_id=contract.id, span=span, periods=periods)
    await shop.settle()
    return await stored(shop, contract)


async def test_a_refusal_is_an_outage_of_just_its_periods_until_it_is_taken_back(shop):
    await build(shop)
    contract = await shop.book(circuit(), no_reroute=True)
    with refused("WRONG_STATE"):
        await report(shop, contract, "Full", (0, 1))
    await shop.bolt.SetSpanReporting(reports=True)
    with refused("WRONG_STATE"):
        await report(shop, contract, "Full", (4, 5))
    for wrong in [(2, 2)], [(0, 1)] * (MAX_REFUSED_PERIODS + 1):
        with refused("INVALID_FIELD"):
            await report(shop, contract, "Full", *wrong)

    made = await report(shop, contract, "Full", (0, 1), (2, 9))
    assert (made.price_micros, states(made), made.spans[1].note) == (HOURLY, "pending failed", "Full")
    assert (await report(shop, contract, "Still full", (2, 3))).etag == made.etag
    for provider, count in (shop.acme, 0), (shop.bolt, 1):
        assert len((await provider.GetContract(contract_id=contract.id)).contract.span_refusals) == count
    assert (await report(shop, contract, "", (2, 3))).price_micros == 2 * HOURLY

    # An ordinary report of up ends the refusal that is running, and no later one.
    await at(shop, contract, HOUR // 2)
    up = await report(shop, contract, "")
    assert (up.price_micros, states(up)) == (5 * HOURLY // 2, "up up")
    await shop.bolt.SetSpanReporting(reports=False)
    await shop.settle()
    trusted = await stored(shop, contract)
    assert (trusted.price_micros, list(trusted.span_refusals)) == (7 * HOURLY // 2, [])
