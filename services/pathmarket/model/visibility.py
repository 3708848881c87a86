"""Who may read an offer, a contract, money or an event, and how much of it."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from pathmarket import v1
from pathmarket.model.billing import monthly_price
from pathmarket.model.calendars import all_claims, reservation_of
from pathmarket.model.contracts import all_refs
from pathmarket.model.fields import fold
from pathmarket.model.offers import is_open_to, key_of, offer_change, offer_key_of, outage_during
from pathmarket.model.paths import backup_path, links_of, main_path, ports_of
from pathmarket.model.times import period

Owned = TypeVar("Owned", v1.Leg, v1.Span, v1.OfferRef, v1.OutageRef, v1.Decline)

_PROVIDERS_CAUSES = (v1.CAUSE_KIND_SPAN_REPORTED, v1.CAUSE_KIND_DECLINED)


def parties(contract: v1.Contract) -> set[str]:
    """The folded names of the customer and of every provider, even one that a detour has replaced."""
    return {fold(contract.customer), *(fold(offer.provider) for offer in all_refs(contract))}


def may_see(contract: v1.Contract, account: v1.Account) -> bool:
    return _sees_all(account, contract.customer) or fold(account.name) in parties(contract)


def visible_part(contract: v1.Contract, account: v1.Account) -> v1.Contract | None:
    """The contract as `account` may see it, or None if it has no part in it."""
    name = fold(account.name)
    if _sees_all(account, contract.customer):
        return contract
    return provider_part(contract, name) if name in parties(contract) else None


def provider_part(contract: v1.Contract, provider: str) -> v1.Contract:
    """The contract cut down to one provider's own legs and spans."""
    name = fold(provider)
    path, backup = _own(main_path(contract), name), _own(backup_path(contract), name)
    segments = [part for segment in contract.segments if (part := _own_part(segment, name)) is not None]
    earnings = _own(contract.settled.earnings, name)
    settled = v1.Settlement(end_time=contract.settled.end_time, earnings=earnings)
    settled.price_micros = sum(leg.price_micros for leg in earnings)
    fees = [fee for fee in contract.fees if fold(fee.offer.provider) == name]
    one_off_micros = sum(fee.amount_micros for fee in fees)
    has_every_leg = len(path) + len(backup) == len(main_path(contract)) + len(backup_path(contract))
    # Built up, not cut down, so that a field added later stays private until it is listed here.
    return v1.Contract(
        id=contract.id,
        customer=contract.customer,
        state=contract.state,
        source=contract.source if has_every_leg else "",
        destination=contract.destination if has_every_leg else "",
        bandwidth_kbps=contract.bandwidth_kbps,
        bidirectional=contract.bidirectional,
        start_time=contract.start_time,
        end_time=contract.end_time,
        price_micros=settled.price_micros
        + sum(segment.price_micros for segment in segments)
        + one_off_micros,
        fees=fees,
        terms=(one for one in contract.terms if fold(one.offer.provider) == name),
        delay_us=sum(leg.delay_us for leg in path),
        legs=links_of(path),
        ports=ports_of(path),
        spans=_own(contract.spans, name),
        backup_delay_us=sum(leg.delay_us for leg in backup),
        backup_legs=links_of(backup),
        backup_ports=ports_of(backup),
        backup_spans=_own(contract.backup_spans, name),
        switched_off=contract.switched_off,
        declines=_own(contract.declines, name),
        span_refusals=(one for one in contract.span_refusals if fold(one.span.provider) == name),
        repeating=contract.repeating,
        monthly=contract.monthly,
        no_end=contract.no_end,
        billing=_own_billing(contract, segments, name) if contract.monthly else None,
        etag=contract.etag,
        create_time=contract.create_time,
        update_time=contract.update_time,
        segments=segments,
        hold_expire_time=contract.hold_expire_time if contract.HasField("hold_expire_time") else None,
        fee_basis_points=contract.fee_basis_points,
        offers=_own(contract.offers, name),
        pools_and_ports=_own(contract.pools_and_ports, name),
        last_changes=(_own_change(change, name) for change in contract.last_changes),
        outages=_own(contract.outages, name),
        settled=settled if contract.HasField("settled") else None,
    )


def visible_change(change: v1.ContractChange, customer: str, account: v1.Account) -> v1.ContractChange:
    """An entry of the history of `customer`'s contract, as an account with a part in it may see it."""
    return change if _sees_all(account, customer) else _own_change(change, fold(account.name))


def _sees_all(account: v1.Account, customer: str) -> bool:
    return account.role in (v1.ROLE_OPERATOR, v1.ROLE_SERVICE) or fold(account.name) == fold(customer)


def _own(things: Iterable[Owned], provider: str) -> list[Owned]:
    return [one for one in things if fold(one.provider) == provider]


def _own_billing(contract: v1.Contract, own: Sequence[v1.Segment], provider: str) -> v1.Billing:
    """The provider's month is at the rate of its last segments. What the customer owes is not its to see."""
    billing, last_s = contract.billing, max((one.end_time.seconds for one in own), default=0)
    last = (one for one in own if one.end_time.seconds == last_s)
    return v1.Billing(
        period=billing.period,
        billed_periods=billing.billed_periods,
        monthly_micros=sum(map(monthly_price, last)),
        closed_time=billing.closed_time if billing.HasField("closed_time") else None,
        paid_micros={name: paid for name, paid in billing.paid_micros.items() if fold(name) == provider},
    )


def _own_change(change: v1.ContractChange, provider: str) -> v1.ContractChange:
    cause = v1.Cause(kind=change.cause.kind, outages=_own(change.cause.outages, provider))
    if cause.kind not in _PROVIDERS_CAUSES or fold(change.cause.account) == provider:
        cause.account = change.cause.account
    return v1.ContractChange(
        sequence=change.sequence,
        change_time=change.change_time,
        cause=cause,
        state=change.state,
        bandwidth_kbps=change.bandwidth_kbps,
        start_time=change.start_time,
        end_time=change.end_time,
        no_end=change.no_end,
        settled_segments=(part for one in change.settled_segments if (part := _own_part(one, provider))),
    )


def _own_part(segment: v1.Segment, provider: str) -> v1.Segment | None:
    legs, ports = _own(segment.legs, provider), _own(segment.ports, provider)
    retried_ports = _own(segment.retried_ports, provider)
    if not (legs or ports or retried_ports):
        return None
    return v1.Segment(
        start_time=segment.start_time,
        end_time=segment.end_time,
        kind=segment.kind,
        backup=segment.backup,
        bandwidth_kbps=segment.bandwidth_kbps,
        legs=legs,
        ports=ports,
        price_micros=sum(leg.price_micros for leg in (*legs, *ports)),
        retried_legs=_own(segment.retried_legs, provider),
        retried_ports=retried_ports,
    )


def may_know_of(offer: v1.Offer, account: v1.Account) -> bool:
    return is_open_to(offer, account.name) or _sees_all(account, offer.provider)


def hide_other_buyers(offer: v1.Offer, account: v1.Account) -> None:
    """Cut a link's buyers or a port's customers down, in place, to those that the account may know of."""
    names = offer.port.customers if offer.kind else offer.buyers
    if names and not _sees_all(account, offer.provider):
        names[:] = [name for name in names if fold(name) == fold(account.name)]


def contracted_part(offer: v1.Offer, contract: v1.Contract, account: v1.Account) -> v1.Offer | None:
    """What a contract's customer still needs of a private offer that is no longer for it: no terms."""
    if not _sees_all(account, contract.customer) or key_of(offer) not in map(
        offer_key_of, all_refs(contract)
    ):
        return None
    part = v1.Offer(id=offer.id, provider=offer.provider, state=v1.OFFER_STATE_WITHDRAWN)
    for outage in offer.outages:
        if any(outage_during(v1.Offer(outages=[outage]), *period(one)) for one in contract.segments):
            part.outages.append(outage)
    return part


def _cut_down(change: v1.OfferEvent, account: v1.Account) -> bool:
    """Make the change, in place, into what it means to the account. False if it means nothing."""
    if not change.HasField("previous"):
        if not may_know_of(change.offer, account):
            return False
    elif not _sees_all(account, change.offer.provider):
        knew, knows = (may_know_of(one, account) for one in (change.previous, change.offer))
        if not knows:
            if not knew or change.previous.state != v1.OFFER_STATE_PUBLISHED:
                return False
            # With its old terms, since the same write may have set a price that is meant for others.
            change.previous.etag = change.offer.etag
            change.previous.update_time.CopyFrom(change.offer.update_time)
            change.offer.CopyFrom(change.previous)
            change.type, change.offer.state = v1.OFFER_EVENT_TYPE_WITHDRAWN, v1.OFFER_STATE_WITHDRAWN
        elif not knew and change.offer.state == v1.OFFER_STATE_PUBLISHED:
            change.type = v1.OFFER_EVENT_TYPE_PUBLISHED
        change.ClearField("previous")
    hide_other_buyers(change.offer, account)
    return True


def hide_source(pool: v1.Offer, account: v1.Account) -> None:
    """Take out of a resale pool, in place, what would tell the account where its capacity comes from."""
    if pool.HasField("resale") and account.role not in (v1.ROLE_OPERATOR, v1.ROLE_SERVICE):
        pool.resale.ClearField("rests_on")
        if fold(account.name) != fold(pool.provider):
            pool.resale.ClearField("contract_id")


def _is_on(topic: v1.Topic.ValueType, event: v1.Event) -> bool:
    """A watcher of reservations gets no other kind: an agent takes each event for a contract's."""
    match topic:
        case v1.TOPIC_OFFERS:
            return offer_change(event) is not None
        case v1.TOPIC_RESERVATIONS:
            return event.HasField("reservation_event")
        case v1.TOPIC_ACCOUNTS:
            return event.HasField("account_event") or bool(event.postings)
    return True


def visible_event(event: v1.Event, topic: v1.Topic.ValueType, account: v1.Account) -> v1.Event | None:
    """The event cut down, in place, to what the account may see. None if it may see nothing of it."""
    if account.role not in (v1.ROLE_OPERATOR, v1.ROLE_SERVICE):
        event.ClearField("origin")
    if (offer_event := offer_change(event)) is not None:
        hide_source(offer_event.offer, account)
        return event if _is_on(topic, event) and _cut_down(offer_event, account) else None
    for index in reversed(range(len(event.postings))):
        if not _sees_all(account, event.postings[index].account):
            del event.postings[index]
    if not _is_on(topic, event):
        return None
    if event.HasField("account_event"):
        return event if _sees_all(account, event.account_event.account.name) else None
    if event.HasField("transfer_event"):
        return event if event.postings else None
    change = event.reservation_event
    whole = change.contract
    if (part := visible_part(whole, account)) is None:
        return None
    if part is not whole:
        own = (one for one in all_claims(change.reservation) if fold(one.provider) == fold(account.name))
        reservation = reservation_of(part.id, own)
        change.CopyFrom(v1.ReservationEvent(type=change.type, contract=part, reservation=reservation))
    return event
