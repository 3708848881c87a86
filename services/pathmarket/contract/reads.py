"""Reading contracts and their offers from the repository."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from pathmarket import v1
from pathmarket.contract.rules.resale import pools
from pathmarket.contract.rules.updates import ContractUpdate
from pathmarket.contract.uptime import Uptime
from pathmarket.model.contracts import FINAL_STATES, all_refs
from pathmarket.model.errors import MarketError, Reason, quote
from pathmarket.model.fields import clean_name, fold
from pathmarket.model.offers import PORT, key_of, offer_key_of, pool_keys
from pathmarket.model.visibility import may_see, visible_part
from pathmarket.runtime.store_client import StoreClient

# Keeps a batch of long contracts well within one message.
_MAX_COMMIT_BYTES = 2**20


class Begin(Protocol):
    def __call__(self, stored: v1.Contract, gain_micros: int = 0) -> ContractUpdate:
        """`gain_micros` is what the same commit has already added to the customer's balance."""


async def read_stored(
    store: StoreClient, contract_id: str, account: v1.Account
) -> tuple[v1.Contract, v1.ReadResponse]:
    """A whole contract in which the account has a part. Any other is reported as missing."""
    contract_id = clean_name(contract_id, "contract_id")
    found = await store.read(v1.ReadRequest(contract_ids=[contract_id]))
    if not found.contracts or not may_see(found.contracts[0], account):
        message = f"There is no contract {quote(contract_id)} that this key may see."
        raise MarketError(Reason.CONTRACT_NOT_FOUND, message, contract_id=contract_id)
    return found.contracts[0], found


async def read_contract(
    store: StoreClient, contract_id: str, account: v1.Account
) -> tuple[v1.Contract, v1.ReadResponse]:
    """The part of a contract that the account may see."""
    stored, found = await read_stored(store, contract_id, account)
    return visible_part(stored, account) or v1.Contract(), found


async def read_own(store: StoreClient, contract_id: str, account: v1.Account) -> v1.Contract:
    """A contract that the account may change. A reseller has a part in others too, as their provider."""
    stored, _ = await read_stored(store, contract_id, account)
    if account.role != v1.ROLE_OPERATOR and fold(account.name) != fold(stored.customer):
        message = f"Contract {stored.id} is {quote(stored.customer)}'s, and only its customer may do that."
        raise MarketError(Reason.NOT_ALLOWED, message, contract_id=stored.id)
    return stored


def read_request_for(named: Iterable[v1.Leg | v1.OfferRef]) -> v1.ReadRequest:
    """Asks for links, pools and ports, and for the accounts that say whether the ports' providers report."""
    distinct = {offer_key_of(one): one for one in named}.values()
    return v1.ReadRequest(
        offers=(v1.OfferRef(provider=one.provider, offer_id=one.offer_id, kind=one.kind) for one in distinct),
        account_names={one.provider: None for one in distinct if one.kind == PORT},
    )


def read_request_for_contracts(contracts: Sequence[v1.Contract]) -> v1.ReadRequest:
    """Asks for all that a write of these contracts rests on, with each one's customer's balance."""
    wanted = read_request_for(ref for one in contracts for ref in _refs_of(one))
    wanted.balance_names.extend(one.customer for one in contracts)
    return wanted


def offers_by_key(found: v1.ReadResponse) -> dict[str, v1.Offer]:
    return {key_of(offer): offer for offer in found.offers}


def offers_of(contract: v1.Contract, offers: Mapping[str, v1.Offer]) -> dict[str, v1.Offer]:
    """One contract's own and their present pools, out of the offers that were read for several."""
    own = list(map(offer_key_of, _refs_of(contract)))
    return {key: offers[key] for key in (*own, *(pool for key in own for pool in pool_keys(offers[key])))}


def _refs_of(contract: v1.Contract) -> list[v1.OfferRef]:
    return all_refs(contract) + pools.resale_refs(contract)


async def begin_updates(
    store: StoreClient, contracts: Sequence[v1.Contract], found: v1.ReadResponse, uptime: Uptime
) -> Begin:
    """A function that begins the update of any of the contracts, from the records that were read for them.

    A resale pool learns of an outage only when its own contract is repaired. A contract above that ended
    first would miss its refund, so the past outages below are worked out here, down to the bottom.
    """
    offers, now_s = offers_by_key(found), found.store_time.seconds
    used = (offers[offer_key_of(ref)] for one in contracts for ref in one.pools_and_ports)
    below = {pool.resale.contract_id: pool for pool in used if pool.resale.contract_id}
    fresh: dict[str, v1.Offer] = {}
    if below:
        sources = (await store.read(v1.ReadRequest(contract_ids=below))).contracts
        still_open = [one for one in sources if one.state not in FINAL_STATES]
        begin_source = await begin_updates(
            store, still_open, await store.read(read_request_for_contracts(still_open)), uptime
        )
        for source in sources:
            present = source if source.state in FINAL_STATES else begin_source(source).contract
            fresh[pools.pool_key(source)] = pools.with_past_outages(below[source.id], present, now_s)
    reporting = uptime.reporting(found)
    balances = {one.id: balance for one, balance in zip(contracts, found.balances_micros, strict=True)}

    def begin(stored: v1.Contract, gain_micros: int = 0) -> ContractUpdate:
        own = offers_of(stored, offers)
        if fresh:
            own |= {key: fresh[key] for key in map(offer_key_of, stored.pools_and_ports) if key in fresh}
        return ContractUpdate.of_stored(stored, own, now_s, reporting, balances[stored.id] + gain_micros)

    return begin


def add_updates(commit: v1.CommitRequest, contracts: Iterable[v1.Contract], begin: Begin) -> None:
    """Bring as many contracts as fit up to date in one commit. Each sees the money moved before it."""
    gains: Counter[str] = Counter()
    counted = size_bytes = 0
    for stored in contracts:
        for transfer in commit.transfers[counted:]:
            gains[fold(transfer.to_account)] += transfer.amount_micros
            gains[fold(transfer.from_account)] -= transfer.amount_micros
        counted = len(commit.transfers)
        update = begin(stored, gains[fold(stored.customer)])
        # An outage may have overtaken the timer. The contract is still written, to store its next one.
        if not (stored.monthly and update.changes):
            update.record(v1.CAUSE_KIND_CLOCK)
        update.write()
        commit.contract_writes.extend(update.commit.contract_writes)
        commit.transfers.extend(update.commit.transfers)
        commit.offer_writes.extend(update.commit.offer_writes)
        commit.offer_conditions.extend(update.commit.offer_conditions)
        if (size_bytes := size_bytes + update.commit.ByteSize()) >= _MAX_COMMIT_BYTES:
            break
