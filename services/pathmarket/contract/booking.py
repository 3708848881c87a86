"""From an order and the stored offers to a new contract."""

import secrets
import time
from collections.abc import Sequence

from pathmarket import v1
from pathmarket.contract import lifecycle, paths, routing
from pathmarket.contract.orders import Order, check_start
from pathmarket.model import limits
from pathmarket.model.contracts import MAX_WRITTEN_BYTES, segment_bytes, spare_bytes
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import fold
from pathmarket.model.segments import Offers, set_segments
from pathmarket.model.times import period, show_time, stamp
from pathmarket.model.units import show_delay, show_money


def book(
    commit: v1.CommitRequest, order: Order, itinerary: v1.Itinerary, customer: str, offers: Offers, now_s: int
) -> v1.Contract:
    """Add a new contract to the commit, which checks its capacity and the customer's balance."""
    start, end = period(itinerary)
    check_start(start, now_s, "itinerary.start_time")
    if end <= now_s:
        raise invalid("itinerary.end_time", f"{show_time(end)} has passed. Plan again.")
    legs = paths.chain(itinerary.legs, offers, itinerary.bidirectional, "itinerary.legs")
    backup = paths.chain(itinerary.backup_legs, offers, itinerary.bidirectional, "itinerary.backup_legs")
    contract = v1.Contract(
        id=_new_contract_id(),
        customer=customer,
        state=lifecycle.HELD,
        source=legs[0].source,
        destination=legs[-1].destination,
        bandwidth_kbps=itinerary.bandwidth_kbps,
        bidirectional=itinerary.bidirectional,
        start_time=stamp(start),
        end_time=stamp(end),
        delay_us=sum(leg.delay_us for leg in legs),
        legs=legs,
        backup_delay_us=sum(leg.delay_us for leg in backup),
        backup_legs=backup,
        repeating=len(itinerary.periods) > 1,
        create_time=stamp(now_s),
        hold_expire_time=stamp(min(now_s + order.hold_s, end)),
        constraints=order.constraints,
        reroute_budget_micros=order.reroute_budget_micros,
        fee_basis_points=order.fee_basis_points,
    )
    if backup and not contract.constraints.protection:
        contract.constraints.protection = v1.PROTECTION_OFFER
    periods = [period(one) for one in itinerary.periods] or [(start, end)]
    set_segments(contract, sell(commit, contract, legs, backup, offers, periods))
    check_price(contract.price_micros, order.request)
    check_delay(max(contract.delay_us, contract.backup_delay_us), order.request)
    check_size(contract, "itinerary")
    if not order.hold_s:
        lifecycle.fire(contract, lifecycle.Trigger.COMMIT, now_s)
    lifecycle.write(commit, contract, None, now_s)
    commit.deadline_time.seconds = min(start + limits.START_GRACE_S + 1, end)
    return contract


def sell(
    commit: v1.CommitRequest,
    contract: v1.Contract,
    legs: Sequence[v1.Leg],
    backup: Sequence[v1.Leg],
    offers: Offers,
    periods: Sequence[tuple[int, int]],
) -> list[v1.Segment]:
    """Segments for new time on the contract's paths, which must obey its steering and protection."""
    _check_routes(contract.constraints, legs, backup, offers)
    segments: list[v1.Segment] = []
    for start, end in periods:
        paths.claim(commit, [*legs, *backup], offers, start, end)
        added = [booked_segment(legs, contract.bandwidth_kbps, start, end, backup=False)]
        if backup:
            added.append(booked_segment(backup, contract.bandwidth_kbps, start, end, backup=True))
        # Refused before the work of making it.
        if not segments:
            each = sum(segment_bytes(one, contract.bidirectional) for one in added)
            if each * len(periods) > MAX_WRITTEN_BYTES:
                raise _too_large("itinerary")
        segments += added
    return segments


def _check_routes(
    rules: v1.PlanRequest, legs: Sequence[v1.Leg], backup: Sequence[v1.Leg], offers: Offers
) -> None:
    routing.check_steering(legs, offers, rules, "the path")
    if backup:
        source, destination = legs[0].source, legs[-1].destination
        if (fold(backup[0].source), fold(backup[-1].destination)) != (fold(source), fold(destination)):
            problem = f"must lead from {quote(source)} to {quote(destination)}, as the first path does."
            raise invalid("itinerary.backup_legs", problem)
        routing.check_steering(backup, offers, rules, "the backup path")
        routing.check_apart(legs, backup, offers, rules)
    elif rules.protection:
        raise invalid("request.protection", "asks for two paths, and the itinerary has no backup_legs.")


def booked_segment(
    legs: Sequence[v1.Leg], bandwidth_kbps: int, start_s: int, end_s: int, *, backup: bool
) -> v1.Segment:
    return v1.Segment(
        start_time=stamp(start_s),
        end_time=stamp(end_s),
        kind=v1.SEGMENT_KIND_BOOKED,
        bandwidth_kbps=bandwidth_kbps,
        legs=legs,
        backup=backup,
    )


def _new_contract_id() -> str:
    """Microseconds and then chance, so that ids sort by age and replicas do not collide."""
    return f"c{time.time_ns() // 1_000:013x}{secrets.token_hex(3)}"


def check_price(price_micros: int, bounds: v1.PlanRequest | v1.ModifyContractRequest) -> None:
    if bounds.HasField("max_price_micros") and price_micros > bounds.max_price_micros:
        most = show_money(bounds.max_price_micros)
        message = f"The price is now {show_money(price_micros)}, above your maximum of {most}."
        raise MarketError(Reason.PRICE_TOO_HIGH, message, price_micros=price_micros)


def check_delay(delay_us: int, bounds: v1.PlanRequest) -> None:
    if bounds.HasField("max_delay_us") and delay_us > bounds.max_delay_us:
        most = show_delay(bounds.max_delay_us)
        message = f"The delay is now {show_delay(delay_us)}, above your maximum of {most}."
        raise MarketError(Reason.DELAY_TOO_HIGH, message, delay_us=delay_us)


def check_size(contract: v1.Contract, field: str) -> None:
    if spare_bytes(contract) < 0:
        raise _too_large(field)


def _too_large(field: str) -> MarketError:
    return invalid(field, f"would make a contract of over {MAX_WRITTEN_BYTES:,} bytes. Book in parts.")
