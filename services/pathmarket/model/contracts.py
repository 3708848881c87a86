"""What a contract claims, who has a part in it, and how much of it each of them may see."""

from pathmarket import v1
from pathmarket.model.fields import fold

FINAL_STATES = frozenset({v1.CONTRACT_STATE_COMPLETED, v1.CONTRACT_STATE_CANCELLED})


def state_name(state: v1.ContractState.ValueType) -> str:
    return v1.ContractState.Name(state).removeprefix("CONTRACT_STATE_").lower()


def claims_of(contract: v1.Contract) -> list[v1.Claim]:
    if contract.state in FINAL_STATES:
        return []
    return [
        v1.Claim(
            provider=leg.provider,
            offer_id=leg.offer_id,
            reverse=reverse,
            start_time=contract.start_time,
            end_time=contract.end_time,
            bandwidth_kbps=contract.bandwidth_kbps,
        )
        for leg in contract.legs
        for reverse in ((False, True) if contract.bidirectional else (leg.reverse,))
    ]


def parties(contract: v1.Contract) -> set[str]:
    """The folded names of the customer and the providers."""
    return {fold(contract.customer), *(fold(leg.provider) for leg in contract.legs)}


def visible_part(contract: v1.Contract, account: v1.Account) -> v1.Contract | None:
    """The contract as `account` may see it, or None if it has no part in it."""
    name = fold(account.name)
    if account.role in (v1.ROLE_OPERATOR, v1.ROLE_SERVICE) or name == fold(contract.customer):
        return contract
    legs = [leg for leg in contract.legs if fold(leg.provider) == name]
    if not legs:
        return None
    # Built up, not cut down, so that a field added later stays private until it is listed here.
    return v1.Contract(
        id=contract.id,
        customer=contract.customer,
        state=contract.state,
        bandwidth_kbps=contract.bandwidth_kbps,
        bidirectional=contract.bidirectional,
        start_time=contract.start_time,
        end_time=contract.end_time,
        price_micros=sum(leg.price_micros for leg in legs),
        delay_us=sum(leg.delay_us for leg in legs),
        legs=legs,
        etag=contract.etag,
        create_time=contract.create_time,
        update_time=contract.update_time,
    )
