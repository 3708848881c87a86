"""What a contract claims, who has a part in it, and how much of it each of them may see."""

from pathmarket import v1
from pathmarket.model import limits
from pathmarket.model.fields import fold

FINAL_STATES = frozenset(
    {v1.CONTRACT_STATE_COMPLETED, v1.CONTRACT_STATE_CANCELLED, v1.CONTRACT_STATE_EXPIRED}
)
STARTED_STATES = frozenset({v1.CONTRACT_STATE_ACTIVE, v1.CONTRACT_STATE_INTERRUPTED})

# A contract and its claims travel in one event. The margin is for what changes without a check on size.
MAX_WRITTEN_BYTES = limits.MAX_EVENT_BYTES - 36 * 2**10
# The tags and lengths of a claim and of its two names.
_CLAIM_FRAME_BYTES = 6


def state_name(state: v1.ContractState.ValueType) -> str:
    return v1.ContractState.Name(state).removeprefix("CONTRACT_STATE_").lower()


def claims_of(contract: v1.Contract) -> list[v1.Claim]:
    """Segments that had ended when the contract was written claim nothing."""
    if contract.state in FINAL_STATES:
        return []
    return [
        v1.Claim(
            provider=leg.provider,
            offer_id=leg.offer_id,
            reverse=reverse,
            start_time=segment.start_time,
            end_time=segment.end_time,
            bandwidth_kbps=segment.bandwidth_kbps,
        )
        for segment in contract.segments
        if segment.end_time.seconds > contract.update_time.seconds
        for leg in segment.legs
        for reverse in ((False, True) if contract.bidirectional else (leg.reverse,))
    ]


def segment_bytes(segment: v1.Segment, bidirectional: bool) -> int:
    """About what it adds to an event, with its claims. Cheaper than making them."""
    bare = v1.Claim(
        start_time=segment.start_time,
        end_time=segment.end_time,
        bandwidth_kbps=segment.bandwidth_kbps,
        reverse=True,
    )
    names = "".join(leg.provider + leg.offer_id for leg in segment.legs).encode()
    claims = len(names) + len(segment.legs) * (bare.ByteSize() + _CLAIM_FRAME_BYTES)
    return segment.ByteSize() + claims * (2 if bidirectional else 1)


def spare_bytes(contract: v1.Contract) -> int:
    """How much it may still grow. Negative if it is too large."""
    claims = sum(segment_bytes(one, contract.bidirectional) - one.ByteSize() for one in contract.segments)
    return MAX_WRITTEN_BYTES - contract.ByteSize() - claims


def parties(contract: v1.Contract) -> set[str]:
    """The folded names of the customer and of every provider, even one that has been replaced."""
    return {fold(contract.customer), *(fold(offer.provider) for offer in contract.offers)}


def visible_part(contract: v1.Contract, account: v1.Account) -> v1.Contract | None:
    """The contract as `account` may see it, or None if it has no part in it."""
    name = fold(account.name)
    if account.role in (v1.ROLE_OPERATOR, v1.ROLE_SERVICE) or name == fold(contract.customer):
        return contract
    if name not in parties(contract):
        return None
    legs = [leg for leg in contract.legs if fold(leg.provider) == name]
    backup_legs = [leg for leg in contract.backup_legs if fold(leg.provider) == name]
    segments = [part for segment in contract.segments if (part := _own_part(segment, name)) is not None]
    # Built up, not cut down, so that a field added later stays private until it is listed here.
    return v1.Contract(
        id=contract.id,
        customer=contract.customer,
        state=contract.state,
        bandwidth_kbps=contract.bandwidth_kbps,
        bidirectional=contract.bidirectional,
        start_time=contract.start_time,
        end_time=contract.end_time,
        price_micros=sum(segment.price_micros for segment in segments),
        delay_us=sum(leg.delay_us for leg in legs),
        legs=legs,
        backup_delay_us=sum(leg.delay_us for leg in backup_legs),
        backup_legs=backup_legs,
        repeating=contract.repeating,
        etag=contract.etag,
        create_time=contract.create_time,
        update_time=contract.update_time,
        segments=segments,
        hold_expire_time=contract.hold_expire_time if contract.HasField("hold_expire_time") else None,
        fee_basis_points=contract.fee_basis_points,
        offers=(offer for offer in contract.offers if fold(offer.provider) == name),
    )


def _own_part(segment: v1.Segment, provider: str) -> v1.Segment | None:
    legs = [leg for leg in segment.legs if fold(leg.provider) == provider]
    if not legs:
        return None
    return v1.Segment(
        start_time=segment.start_time,
        end_time=segment.end_time,
        kind=segment.kind,
        backup=segment.backup,
        bandwidth_kbps=segment.bandwidth_kbps,
        legs=legs,
        price_micros=sum(leg.price_micros for leg in legs),
    )
