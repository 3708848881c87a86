"""What the public API shows of a market at rest, and the arithmetic that the checkers share."""

import asyncio
from dataclasses import dataclass, field
from fractions import Fraction

from pathmarket import v1
from tests.support.guarantees.paths import POOL, PORT, displaced, inner, key_of, serving, span

ESCROW, OUTSIDE, OPERATOR = "(escrow)", "(outside)", "operator"
ENDED = (v1.CONTRACT_STATE_COMPLETED, v1.CONTRACT_STATE_CANCELLED, v1.CONTRACT_STATE_EXPIRED)
_CALLS_AT_ONCE = 50


class BrokenGuaranteeError(AssertionError):
    """Its text begins with the guarantee's name."""


@dataclass
class Books:
    """All of a market. Offers, calendars and VLANs go by an offer's key, contracts and changes by id."""

    now_s: int
    revision: int
    offers: dict
    # The forward one, then any reverse one, each a list of (time, kbps).
    calendars: dict
    # For each port, a list of (VLAN, start, end).
    vlans: dict
    contracts: dict
    changes: dict
    balances: dict
    statements: dict
    # What each account is shown to owe.
    debts: dict = field(default_factory=dict)

    def live(self):
        return [contract for contract in self.contracts.values() if contract.state not in ENDED]

    def whole(self, contract):
        """This version of a contract, with the segments that it has settled put back from its history."""
        if not contract.HasField("settled"):
            return contract
        changes = self.changes[contract.id][: contract.last_changes[-1].sequence]
        whole = v1.Contract(segments=(one for change in changes for one in change.settled_segments))
        whole.MergeFrom(contract)
        return whole

    def whole_contracts(self):
        return map(self.whole, self.contracts.values())


async def read_books(operator):
    """`operator` is a `Caller` with the operator's key. Nothing may write meanwhile."""
    market, contracts, accounts, *kinds = await asyncio.gather(
        operator.GetMarket(),
        _all_pages(operator.ListContracts, "contracts"),
        _all_pages(operator.ListAccounts, "accounts"),
        *(
            _all_pages(operator.ListOffers, "offers", show_withdrawn=True, kind=one)
            for one in (0, POOL, PORT)
        ),
    )
    offers = [offer for some in kinds for offer in some]
    for port in (one.port for one in offers if one.kind == PORT):
        # It is worked out for each answer, and is no part of the record.
        port.ClearField("hand_off")
    names = [ESCROW, OUTSIDE, *(account.name for account in accounts)]
    statements = await asyncio.gather(
        *(_all_pages(operator.ListLedgerEntries, "entries", account=name) for name in names)
    )
    found = await asyncio.gather(
        *(
            operator.GetOffer(provider=one.provider, offer_id=one.id, kind=one.kind, include_calendars=True)
            for one in offers
        )
    )
    changes = []
    for first in range(0, len(contracts), _CALLS_AT_ONCE):
        changes += await asyncio.gather(
            *(
                _all_pages(operator.ListContractChanges, "changes", contract_id=one.id)
                for one in contracts[first : first + _CALLS_AT_ONCE]
            )
        )
    return Books(
        now_s=market.store_time.seconds,
        revision=market.revision,
        offers={key_of(offer): offer for offer in offers},
        calendars={
            key_of(one.offer): [
                [(step.start_time.seconds, step.reserved_kbps) for step in calendar.steps]
                for calendar in one.calendars
            ]
            for one in found
        },
        vlans={
            key_of(one.offer): [(use.vlan, *span(use)) for use in one.vlan_uses]
            for one in found
            if one.offer.kind == PORT
        },
        contracts={contract.id: contract for contract in contracts},
        changes={contract.id: own for contract, own in zip(contracts, changes, strict=True)},
        balances={account.name: account.balance_micros for account in accounts},
        statements=dict(zip(names, statements, strict=True)),
        debts={account.name: account.owed_micros for account in accounts if account.owed_micros},
    )


async def _all_pages(rpc, field, **filters):
    items, token = [], ""
    while True:
        page = await rpc(page_size=1_000, page_token=token, **filters)
        items += getattr(page, field)
        if not (token := page.next_page_token):
            return items


def overlap(first, second):
    return max(first[0], second[0]) < min(first[1], second[1])


def level(steps, time):
    return next((kbps for start, kbps in reversed(steps) if start <= time), 0)


def cost(contract, segment, legs):
    """Exact micros for these legs at the segment's bandwidth, through its period."""
    start, end = span(segment)
    return per_second(contract, [lots_of(leg, segment) for leg in legs]) * (end - start)


def per_second(contract, lots_by_leg):
    """Exact micros for one second of these lots."""
    rate_kbps = sum(rate * kbps for lots in lots_by_leg for rate, kbps in lots)
    return Fraction(rate_kbps * (1 + contract.bidirectional), 10**6 * 3_600)


def budget_spent(contract):
    """Exact micros by which the contract's detours are dearer than its booked path."""
    detours = (one for one in contract.segments if serving(one) and displaced(one))
    return sum(
        max(cost(contract, one, inner(serving(one))) - cost(contract, one, inner(displaced(one))), 0)
        for one in detours
    )


def lots_of(leg, segment):
    """(rate, kbps) for each lot of a segment's leg, the oldest first."""
    lots = tuple((lot.price_micros_per_gbps_hour, lot.bandwidth_kbps) for lot in leg.lots)
    return lots or ((leg.price_micros_per_gbps_hour, segment.bandwidth_kbps),)


def segment_at(contract, time, backup=False):
    row = (one for one in contract.segments if one.backup == backup)
    return next((one for one in row if overlap(span(one), (time, time + 1))), None)


def promise(name):
    def require(holds, problem):
        if not holds:
            raise BrokenGuaranteeError(f"{name}: {problem}")

    return require
