"""Making an offer of a contract, and the contracts that cannot be resold."""

import secrets

from pathmarket import v1
from pathmarket.contract.rules import lifecycle
from pathmarket.contract.rules.resale import pools
from pathmarket.contract.rules.updates import ContractUpdate
from pathmarket.model.contracts import state_name
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import clean_name
from pathmarket.model.offers import (
    clean_offer,
    describe_offer,
    directions,
    error_metadata,
    offer_key_of,
    offer_ref,
)
from pathmarket.model.resale import Part, check_within_pool, opaque_name
from pathmarket.model.times import show_time, to_timestamp

# Resales one upon another.
MAX_DEPTH = 4
MAX_OFFERS = 32
# The offers, nodes, risk groups and providers under one contract, at any depth.
MAX_UNDERLYING_NAMES = 4_096


def resell(update: ContractUpdate, request: v1.ResellContractRequest, stored: v1.Offer | None) -> v1.Offer:
    """Fill the update's commit, and return the new offer. `stored` is the offer that has its id now."""
    contract, commit, now_s = update.contract, update.commit, update.now_s
    _check_contract(contract)
    offer_id = clean_name(request.offer_id, "offer_id")
    if stored and stored.state == v1.OFFER_STATE_PUBLISHED:
        name = stored.provider, stored.id
        message = f"The {describe_offer(*name)} is on sale already. Update it, or use another id."
        raise MarketError(Reason.OFFER_EXISTS, message, **error_metadata(*name))
    others = [one.id for one in pools.links_on(contract, update.offers) if one.id != offer_id]
    if len(others) >= MAX_OFFERS:
        message = f"A contract can be resold as {MAX_OFFERS} offers. Use the id of a withdrawn one again."
        raise MarketError(Reason.LIMIT_REACHED, message, limit=MAX_OFFERS)
    if not contract.resale_pool_id:
        # Random, so that a buyer cannot work out the contract's id from it.
        contract.resale_pool_id = f"resale-{secrets.token_hex(6)}"
        pools.write_offer(commit, _first_pool(update), None, now_s)
    contract.resale_offer_ids[:] = [*others, offer_id]
    # The offer that is replaced must not follow the pool too, since a commit writes each record once.
    update.offers = {key: one for key, one in update.offers.items() if one != stored}
    update.record(v1.CAUSE_KIND_REVIEW)
    update.write()
    written = (one.event.offer for one in commit.offer_writes if one.event.offer.kind)
    pool = next(written, None) or update.offers[pools.pool_key(contract)]

    link = _link_of(contract, pool, request, now_s)
    if stored:
        link.outages.extend(stored.outages)
        # As when it is published again, a private offer stays private.
        link.buyers.extend(stored.buyers)
        for reverse, _, _ in directions(stored):
            commit.calendar_limits.add(
                offer=offer_ref(stored), reverse=reverse, field="offer_id", start_time=to_timestamp(now_s)
            )
    pools.write_offer(commit, link, stored, now_s)
    return link


def _check_contract(contract: v1.Contract) -> None:
    lifecycle.check_open(contract, "resell")
    if contract.state == lifecycle.HELD:
        message = f"Cannot resell contract {contract.id}: it is only held. Commit it first."
        raise MarketError(
            Reason.WRONG_STATE, message, contract_id=contract.id, state=state_name(contract.state)
        )
    if contract.ports:
        problem = (
            "is a circuit, whose ports and VLANs cannot be shared out. "
            "Book between its nodes instead, and resell that contract."
        )
        raise invalid("contract_id", problem)


def _first_pool(update: ContractUpdate) -> v1.Offer:
    contract, offers = update.contract, update.offers
    # Past detours count too, since a contract's past can still be refunded through them.
    depth = 1 + max((offers[offer_key_of(ref)].resale.depth for ref in contract.pools_and_ports), default=0)
    pool = pools.new_pool(contract, depth, offers, update.now_s)
    if opaque_name(Part.RESELLER, contract.customer) in pool.resale.rests_on:
        problem = f"rests on what {quote(contract.customer)} resells, and resale cannot go in a circle."
        raise invalid("contract_id", problem)
    if depth > MAX_DEPTH:
        message = f"Contract {contract.id} rests on {MAX_DEPTH} levels of resale, which is the limit."
        raise MarketError(Reason.LIMIT_REACHED, message, limit=MAX_DEPTH)
    if len(pool.resale.rests_on) > MAX_UNDERLYING_NAMES:
        message = (
            f"Contract {contract.id} rests on over {MAX_UNDERLYING_NAMES:,} offers, nodes, risk groups and "
            "providers. Buy and resell it in parts."
        )
        raise MarketError(Reason.LIMIT_REACHED, message, limit=MAX_UNDERLYING_NAMES)
    return pool


def _link_of(
    contract: v1.Contract, pool: v1.Offer, request: v1.ResellContractRequest, now_s: int
) -> v1.Offer:
    link = v1.Offer(
        id=request.offer_id,
        provider=contract.customer,
        source=contract.source,
        destination=contract.destination,
        bandwidth_kbps=request.bandwidth_kbps if request.HasField("bandwidth_kbps") else pool.bandwidth_kbps,
        delay_us=pool.resale.delay_us,
        price_micros_per_gbps_hour=request.price_micros_per_gbps_hour,
        rate_card=request.rate_card,
        start_time=request.start_time if request.HasField("start_time") else pool.start_time,
        end_time=request.end_time if request.HasField("end_time") else pool.end_time,
        bidirectional=contract.bidirectional,
        pools=[v1.PoolUse(pool_id=pool.id)],
    )
    check_within_pool(link, pool)
    link = clean_offer(link)
    if link.end_time.seconds <= now_s:
        raise invalid("end_time", f"{show_time(link.end_time.seconds)} has passed.")
    link.state = v1.OFFER_STATE_PUBLISHED
    return link
