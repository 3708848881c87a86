"""Events for money and accounts: what they hold, and who sees them."""

from contextlib import aclosing

import pytest

from pathmarket import v1
from pathmarket.model import limits
from pathmarket.model.accounts import ESCROW, OUTSIDE
from pathmarket.model.cloud_events import attributes
from pathmarket.runtime.security.keys import hash_key
from tests.repository.commits import reserve
from tests.support.builders import HOUR, T0, itinerary, leg, offer
from tests.support.contracts import maintain, reaches, whole_market
from tests.support.market import refused


async def watched(market, caller, topic=v1.TOPIC_UNSPECIFIED):
    head, events = await market.revision(), []
    async with aclosing(caller.Watch(after_revision=0, topic=topic)) as stream:
        async for response in stream:
            events += response.events
            if response.revision >= head:
                break
    return events


def kinds(events):
    return [attributes(event)["type"].removeprefix("pathmarket.") for event in events]


def entries_in(events, name):
    return [one.entry for event in events for one in event.postings if one.account == name]


@pytest.fixture
async def traded(redis_url):
    """Money has moved in every way, and dave had no part in it."""
    async with whole_market(redis_url, fee_basis_points=250) as market:
        await market.publish(offer(), offer("b", "c", provider="bolt"))
        await market.deposit("carol", 7)
        contract = await market.book(itinerary([leg("a-b", "a"), leg("b-c", "b", "bolt")], end=T0 + 3 * HOUR))
        await maintain(market, provider="bolt")
        await market.move_clock(T0 + 3 * HOUR)
        await reaches(market, contract, "completed")
        await market.operator.RecordPayout(account="acme", amount_micros=5, note="by cheque")
        yield market


async def test_the_events_have_every_statement_and_each_account_sees_its_own_alone(traded):
    everything = await watched(traded, traded.operator)
    assert [event.revision for event in everything] == list(range(1, await traded.revision() + 1))
    assert {one.entry.kind for event in everything for one in event.postings} == {
        *v1.TransferKind.values()
    } - {0}
    for name, seeded in {"acme": 0, "bolt": 0, "operator": 0, ESCROW: 0, "carol": 1, OUTSIDE: 2}.items():
        statement = (await traded.operator.ListLedgerEntries(account=name)).entries
        assert entries_in(everything, name) == statement[seeded:] != []
    for name in "acme", "bolt", "carol", "dave":
        seen = await watched(traded, getattr(traded, name))
        assert [one.entry for event in seen for one in event.postings] == entries_in(everything, name)
        billing = await watched(traded, getattr(traded, name), v1.TOPIC_ACCOUNTS)
        assert billing == [event for event in seen if event.postings]
    assert set(kinds(await watched(traded, traded.dave))) == {"offer.published", "offer.updated"}

    for topic, field in (v1.TOPIC_OFFERS, "offer_event"), (v1.TOPIC_RESERVATIONS, "reservation_event"):
        wanted = [event for event in everything if event.HasField(field)]
        assert await watched(traded, traded.operator, topic) == wanted


async def test_a_booking_is_one_event_and_a_repeat_or_a_refusal_is_none(market):
    await market.publish(offer())
    for _ in range(2):
        await market.book(itinerary(), request_id="once")
        await market.operator.RecordDeposit(account="dave", amount_micros=3, request_id="once")
    with refused("INSUFFICIENT_FUNDS"):
        await market.operator.RecordPayout(account="acme", amount_micros=1)
    assert kinds(await market.store.outbox.read(1)) == ["reservation.made", "transfer.made"]


async def test_an_account_sees_itself_change_and_no_event_has_a_key(market):
    erin = await market.account("Erin", v1.ROLE_PROVIDER)
    await erin.SetSpanReporting(reports=True)
    rotated = await erin.RotateApiKey()
    events = await watched(market, market.operator)
    assert kinds(events) == ["account.created", "account.updated", "account.updated"]
    account = (await erin.GetAccount()).account
    account.ClearField("balance_micros")
    assert (events[-1].account_event.account, account.reports_spans) == (account, True)
    sent = b"".join(event.SerializeToString() for event in events)
    for key in erin.key, rotated.api_key:
        assert key.encode() not in sent
        assert hash_key(key)[:12].encode() not in sent
    assert kinds(await watched(market, erin, v1.TOPIC_ACCOUNTS)) == kinds(events)
    assert await watched(market, market.acme) == []


async def test_transfers_that_their_contracts_event_has_no_room_for_get_their_own(market):
    commit = reserve("large", [])
    commit.contract_writes.extend(reserve("small", []).contract_writes)
    charge = {
        "kind": v1.TRANSFER_KIND_CHARGE,
        "from_account": "carol",
        "to_account": ESCROW,
        "amount_micros": 1,
    }
    commit.transfers.extend([v1.Transfer(**charge, contract_id="large", note="n" * 500)] * 1_000)
    commit.transfers.add(**charge, contract_id="small")
    await market.store.commit(commit)
    events = await market.store.outbox.read(0)
    assert [len(event.postings) for event in events] == [2] * 1_000 + [0, 2]
    assert max(event.ByteSize() for event in events) < limits.MAX_EVENT_BYTES
    assert [entry.sequence for entry in entries_in(events, "carol")] == list(range(2, 1_003))
    assert entries_in(events, "carol")[-1].balance_micros == await market.balance("carol")
