"""From the itinerary that a customer sends to a contract, trusting only the stored offers."""

import secrets
import time
from collections.abc import Sequence

from pathmarket import v1
from pathmarket.contract import lifecycle
from pathmarket.model import limits, pricing
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import clean_name, fold, in_range, time_s
from pathmarket.model.offers import directions, name_offer, offer_key, offer_not_found
from pathmarket.model.times import period, show_time, stamp
from pathmarket.model.units import show_delay, show_money


def wanted_offers(request: v1.BookContractRequest) -> list[v1.OfferRef]:
    """Check what needs no stored record, and return the offer of each leg."""
    itinerary = request.itinerary
    in_range(itinerary.bandwidth_kbps, "itinerary.bandwidth_kbps", 1, limits.MAX_BANDWIDTH_KBPS)
    if not itinerary.HasField("start_time"):
        raise invalid("itinerary.start_time", "must be given.")
    if not itinerary.HasField("end_time"):
        raise invalid("itinerary.end_time", "must be given.")
    start = time_s(itinerary.start_time, "itinerary.start_time")
    end = time_s(itinerary.end_time, "itinerary.end_time")
    if end <= start:
        raise invalid("itinerary.end_time", f"{show_time(end)} is not after the start, {show_time(start)}.")
    if end - start > limits.MAX_DURATION_S:
        raise invalid("itinerary.end_time", f"must be at most {limits.MAX_DURATION_S:,} s after the start.")
    for field in "max_price_micros", "max_delay_us":
        in_range(getattr(request, field), field, 0, 2**63)
    if not 1 <= len(itinerary.legs) <= limits.MAX_LEGS:
        raise invalid("itinerary.legs", f"must have from 1 to {limits.MAX_LEGS} entries.")
    return [
        v1.OfferRef(
            provider=clean_name(leg.provider, f"itinerary.legs[{index}].provider"),
            offer_id=clean_name(leg.offer_id, f"itinerary.legs[{index}].offer_id"),
        )
        for index, leg in enumerate(itinerary.legs)
    ]


def book(
    commit: v1.CommitRequest,
    request: v1.BookContractRequest,
    customer: str,
    offers: Sequence[v1.Offer],
    now_s: int,
) -> v1.Contract:
    """Add a new contract to the commit, which checks its capacity. `offers` has one for each leg."""
    itinerary = request.itinerary
    start, end = period(itinerary)
    if start < now_s - limits.START_GRACE_S:
        problem = f"{show_time(start)} is more than {limits.START_GRACE_S // 60} minutes ago. Plan again."
        raise invalid("itinerary.start_time", problem)
    if end <= now_s:
        raise invalid("itinerary.end_time", f"{show_time(end)} has passed. Plan again.")
    legs = _chain(itinerary, offers)
    for offer in offers:
        _check_on_sale(offer, start, end)
        commit.offer_conditions.add(
            offer=v1.OfferRef(provider=offer.provider, offer_id=offer.id), etag=offer.etag
        )

    volume = pricing.volume(itinerary.bandwidth_kbps, end - start, itinerary.bidirectional)
    prices = pricing.leg_prices([leg.price_micros_per_gbps_hour for leg in legs], volume)
    delay_us = sum(leg.delay_us for leg in legs)
    _check_bounds(request, sum(prices), delay_us)
    for leg, price in zip(legs, prices, strict=True):
        leg.price_micros = price
    draft = v1.Contract(
        id=new_contract_id(),
        customer=customer,
        state=v1.CONTRACT_STATE_CONFIRMED,
        source=legs[0].source,
        destination=legs[-1].destination,
        bandwidth_kbps=itinerary.bandwidth_kbps,
        bidirectional=itinerary.bidirectional,
        start_time=stamp(start),
        end_time=stamp(end),
        price_micros=sum(prices),
        delay_us=delay_us,
        legs=legs,
        create_time=stamp(now_s),
    )
    contract = lifecycle.as_of(draft, now_s)
    lifecycle.write(commit, contract, None, now_s)
    commit.deadline_time.seconds = min(start + limits.START_GRACE_S + 1, end)
    return contract


def match_offers(wanted: Sequence[v1.OfferRef], found: Sequence[v1.Offer]) -> list[v1.Offer]:
    stored = {offer_key(offer.provider, offer.id): offer for offer in found}
    offers = []
    for ref in wanted:
        if (offer := stored.get(offer_key(ref.provider, ref.offer_id))) is None:
            raise offer_not_found(ref.provider, ref.offer_id)
        offers.append(offer)
    return offers


def new_contract_id() -> str:
    """Microseconds and then chance, so that ids sort by age and replicas do not collide."""
    return f"c{time.time_ns() // 1_000:013x}{secrets.token_hex(3)}"


def _chain(itinerary: v1.Itinerary, offers: Sequence[v1.Offer]) -> list[v1.Leg]:
    """The legs as their offers describe them. They must form one path that meets no node twice."""
    legs: list[v1.Leg] = []
    visited: set[str] = set()
    for index, (given, offer) in enumerate(zip(itinerary.legs, offers, strict=True)):
        field = f"itinerary.legs[{index}]"
        leg = _orient(given, offer, field)
        if itinerary.bidirectional and not offer.bidirectional:
            raise invalid(field, f"the {name_offer(offer.provider, offer.id)} runs one way only.")
        if legs and fold(leg.source) != fold(legs[-1].destination):
            problem = f"is {quote(leg.source)}, but the leg before ends at {quote(legs[-1].destination)}."
            raise invalid(f"{field}.source", problem)
        visited.add(fold(leg.source))
        if fold(leg.destination) in visited:
            raise invalid(field, f"returns to {quote(leg.destination)}, and a path must have no loop.")
        legs.append(leg)
    return legs


def _orient(given: v1.Leg, offer: v1.Offer, field: str) -> v1.Leg:
    leaves = fold(clean_name(given.source, f"{field}.source"))
    for reverse, source, destination in directions(offer):
        if fold(source) == leaves and fold(given.destination) in ("", fold(destination)):
            return v1.Leg(
                offer_id=offer.id,
                provider=offer.provider,
                source=source,
                destination=destination,
                delay_us=offer.delay_us,
                price_micros_per_gbps_hour=offer.price_micros_per_gbps_hour,
                reverse=reverse,
            )
    first, second = ("between", "and") if offer.bidirectional else ("only from", "to")
    ends = f"{first} {quote(offer.source)} {second} {quote(offer.destination)}"
    raise invalid(field, f"the {name_offer(offer.provider, offer.id)} runs {ends}.")


def _check_on_sale(offer: v1.Offer, start: int, end: int) -> None:
    valid_from, valid_until = period(offer)
    if offer.state != v1.OFFER_STATE_PUBLISHED:
        reason, problem = Reason.OFFER_WITHDRAWN, "is withdrawn"
    elif start < valid_from:
        reason, problem = Reason.OFFER_NOT_VALID, f"is not valid before {show_time(valid_from)}"
    elif valid_until < end:
        reason, problem = Reason.OFFER_NOT_VALID, f"is valid only until {show_time(valid_until)}"
    else:
        return
    message = f"The {name_offer(offer.provider, offer.id)} {problem}. Plan again."
    raise MarketError(reason, message, provider=offer.provider, offer_id=offer.id)


def _check_bounds(request: v1.BookContractRequest, price_micros: int, delay_us: int) -> None:
    if price_micros > limits.MAX_AMOUNT_MICROS:
        most = show_money(limits.MAX_AMOUNT_MICROS)
        raise invalid(
            "itinerary", f"would cost {show_money(price_micros)}, and a contract's limit is {most}."
        )
    if request.HasField("max_price_micros") and price_micros > request.max_price_micros:
        most = show_money(request.max_price_micros)
        message = f"The price is now {show_money(price_micros)}, above your maximum of {most}."
        raise MarketError(Reason.PRICE_TOO_HIGH, message, price_micros=price_micros)
    if request.HasField("max_delay_us") and delay_us > request.max_delay_us:
        most = show_delay(request.max_delay_us)
        message = f"The delay is now {show_delay(delay_us)}, above your maximum of {most}."
        raise MarketError(Reason.DELAY_TOO_HIGH, message, delay_us=delay_us)
