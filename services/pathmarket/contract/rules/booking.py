"""Booking: checking what a customer asks for, and making a contract of it and the stored offers."""

from collections.abc import Sequence
from typing import NamedTuple

from pathmarket import v1
from pathmarket.contract.rules import circuits, holds, lifecycle, paths, segments, vlans
from pathmarket.contract.rules.holds import HoldPolicy
from pathmarket.contract.rules.money import billing, prices, terms
from pathmarket.contract.rules.segments import MAX_BOOKED_BYTES, Offers
from pathmarket.contract.rules.spans import TRUSTING, Reporting
from pathmarket.contract.rules.updates import ContractUpdate
from pathmarket.model import limits
from pathmarket.model.circuits import asks_for_circuit, clean_ends
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import check_after, clean_name, duration_s, fold, in_range, time_s
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import LINK, check_customer, offer_key_of
from pathmarket.model.paths import backup_path, end_ports, links_of, main_path, ports_of, without_end_ports
from pathmarket.model.steering import clean_steering
from pathmarket.model.times import LAST_SECOND, MONTH_S, period, show_time, to_timestamp
from pathmarket.model.units import show_money
from pathmarket.model.vlans import VlanSet

_BOUNDS = ("max_price_micros", "max_delay_us")


class Order(NamedTuple):
    """A checked booking request, without its itinerary."""

    # Its price and delay bounds are the tighter of the plan request's and the booking's.
    request: v1.PlanRequest
    constraints: v1.PlanRequest
    # Zero buys at once.
    hold_s: int
    max_open_holds: int
    reroute_budget_micros: int
    no_reroute: bool
    reference: str
    fee_basis_points: int
    # None prepays the whole price.
    monthly: billing.BillingPolicy | None


def check_order(
    asked: v1.BookContractRequest,
    policy: HoldPolicy,
    fee_basis_points: int,
    billing_policy: billing.BillingPolicy = billing.DEFAULT_POLICY,
) -> Order:
    if not asked.HasField("itinerary") and not asked.HasField("request"):
        raise invalid("itinerary", "must be given, or else a request to plan.")
    if asked.HasField("hold_duration") and not asked.hold:
        raise invalid("hold_duration", "is only for a hold. Set hold too.")
    if asked.no_reroute and asked.reroute_budget_micros:
        raise invalid("reroute_budget_micros", "must not be given with no_reroute, which allows no detour.")
    if (asked.itinerary.no_end or asked.request.no_end) and not asked.monthly:
        raise invalid("monthly", "must be set, since a contract with no end is paid by the month.")
    if asked.request.no_end and asked.HasField("itinerary") and not asked.itinerary.no_end:
        raise invalid("request.no_end", "is set, but the itinerary has an end.")
    request = copy_of(asked.request)
    if asks_for_circuit(request):
        source, destination = clean_ends(request, "request.")
        request.source_port.CopyFrom(source)
        request.destination_port.CopyFrom(destination)
    for field in _BOUNDS:
        in_range(getattr(request, field), f"request.{field}", 0, 2**63)
        if asked.HasField(field):  # type: ignore[arg-type]
            bound = in_range(getattr(asked, field), field, 0, 2**63)
            given = request.HasField(field)  # type: ignore[arg-type]
            setattr(request, field, min(bound, getattr(request, field)) if given else bound)
    return Order(
        request,
        _constraints(asked.request if asked.HasField("request") else request),
        policy.seconds(asked) if asked.hold else 0,
        policy.max_open,
        in_range(asked.reroute_budget_micros, "reroute_budget_micros", 0, limits.MAX_AMOUNT_MICROS),
        asked.no_reroute,
        clean_name(asked.reference, "reference") if asked.reference else "",
        fee_basis_points,
        billing_policy if asked.monthly else None,
    )


def _constraints(request: v1.PlanRequest) -> v1.PlanRequest:
    """The part of a request that the contract keeps, and that binds its detours."""
    constraints = clean_steering(request, request.source, request.destination, "request.")
    if request.HasField("max_delay_us"):
        constraints.max_delay_us = request.max_delay_us
    if request.HasField("longest_term"):
        if request.longest_term.seconds or request.longest_term.nanos:
            duration_s(request.longest_term, "request.longest_term")
        constraints.longest_term.FromSeconds(request.longest_term.seconds)
    return constraints


def clean_itinerary(given: v1.Itinerary) -> v1.Itinerary:
    in_range(given.bandwidth_kbps, "itinerary.bandwidth_kbps", 1, limits.MAX_BANDWIDTH_KBPS)
    itinerary = copy_of(given)
    if given.no_end:
        _set_far_end(itinerary)
    _check_period(itinerary, "itinerary")
    if given.periods:
        _check_periods(given)
    if given.spans or given.backup_spans or given.ports or given.backup_ports:
        circuits.set_ports(itinerary)
    rows = ("legs", itinerary.legs, 0 if given.spans else 1), ("backup_legs", itinerary.backup_legs, 0)
    for field, legs, fewest in rows:
        if not fewest <= len(legs) <= limits.MAX_LEGS:
            raise invalid(f"itinerary.{field}", f"must have from {fewest} to {limits.MAX_LEGS} entries.")
        for index, leg in enumerate(legs):
            leg.provider = clean_name(leg.provider, f"itinerary.{field}[{index}].provider")
            leg.offer_id = clean_name(leg.offer_id, f"itinerary.{field}[{index}].offer_id")
            if leg.kind != LINK:
                raise invalid(f"itinerary.{field}[{index}].kind", "must be a link's. Give ports in spans.")
    return itinerary


def _set_far_end(itinerary: v1.Itinerary) -> None:
    """An itinerary with no end lasts as long as any may, so that every reader of it finds an end time."""
    if itinerary.periods:
        raise invalid("itinerary.periods", "must not be given with no_end.")
    end_s = min(itinerary.start_time.seconds + limits.MAX_DURATION_S, LAST_SECOND)
    if itinerary.HasField("end_time") and itinerary.end_time.seconds != end_s:
        raise invalid("itinerary.end_time", "must be left out with no_end, or be as it was planned.")
    itinerary.end_time.seconds = end_s


def _check_period(given: v1.Itinerary | v1.Period, field: str) -> None:
    if not given.HasField("start_time"):
        raise invalid(f"{field}.start_time", "must be given.")
    if not given.HasField("end_time"):
        raise invalid(f"{field}.end_time", "must be given.")
    start = time_s(given.start_time, f"{field}.start_time")
    check_length(start, time_s(given.end_time, f"{field}.end_time"), f"{field}.end_time")


def _check_periods(given: v1.Itinerary) -> None:
    if len(given.periods) > limits.MAX_PERIODS:
        raise invalid("itinerary.periods", f"must have at most {limits.MAX_PERIODS} entries.")
    end = 0
    for index, one in enumerate(given.periods):
        _check_period(one, field := f"itinerary.periods[{index}]")
        if one.start_time.seconds < end:
            raise invalid(f"{field}.start_time", f"is before {show_time(end)}, when the period before ends.")
        end = one.end_time.seconds
    if given.start_time.seconds != (start := given.periods[0].start_time.seconds):
        raise invalid("itinerary.start_time", f"must be the first period's start, {show_time(start)}.")
    if given.end_time.seconds != end:
        raise invalid("itinerary.end_time", f"must be the last period's end, {show_time(end)}.")


def check_length(start_s: int, end_s: int, field: str) -> None:
    check_after(start_s, end_s, field)
    if end_s - start_s > limits.MAX_DURATION_S:
        raise invalid(field, f"must be at most {limits.MAX_DURATION_S:,} s after the start.")


def check_start(start_s: int, now_s: int, field: str) -> None:
    if start_s < now_s - limits.START_GRACE_S:
        problem = f"{show_time(start_s)} is more than {limits.START_GRACE_S // 60} minutes ago."
        raise invalid(field, f"{problem} Choose a later start.")


def book(
    contract_id: str,
    order: Order,
    itinerary: v1.Itinerary,
    customer: str,
    caller: str,
    offers: Offers,
    now_s: int,
    taken: vlans.Taken | None = None,
    reporting: Reporting = TRUSTING,
) -> ContractUpdate:
    """Make a new contract and its commit, in which the store checks capacity, VLANs and balance."""
    start, end = period(itinerary)
    check_start(start, now_s, "itinerary.start_time")
    if end <= now_s:
        raise invalid("itinerary.end_time", f"{show_time(end)} has passed. Plan again.")
    legs = paths.resolve_path(main_path(itinerary), offers, itinerary.bidirectional, "itinerary.")
    backup = paths.resolve_path(backup_path(itinerary), offers, itinerary.bidirectional, "itinerary.backup_")
    ends = circuits.allowed_at_ends(itinerary, order.request, offers)
    source, destination = paths.ends_of(legs)
    contract = v1.Contract(
        id=contract_id,
        customer=customer,
        state=lifecycle.HELD,
        source=source,
        destination=destination,
        bandwidth_kbps=itinerary.bandwidth_kbps,
        bidirectional=itinerary.bidirectional,
        start_time=to_timestamp(start),
        end_time=to_timestamp(end),
        delay_us=paths.delay_of(legs),
        legs=links_of(legs),
        backup_delay_us=paths.delay_of(backup),
        backup_legs=links_of(backup),
        repeating=len(itinerary.periods) > 1,
        create_time=to_timestamp(now_s),
        hold_expire_time=to_timestamp(holds.expiry(now_s, order.hold_s, end)),
        constraints=order.constraints,
        reroute_budget_micros=order.reroute_budget_micros,
        no_reroute=order.no_reroute,
        reference=order.reference,
        fee_basis_points=order.fee_basis_points,
        no_end=itinerary.no_end,
    )
    if order.monthly:
        billing.pay_by_the_month(contract, order.monthly)
    update = ContractUpdate(contract, v1.Contract(), offers, now_s, reporting)
    commit = update.commit
    if backup and not contract.constraints.protection:
        contract.constraints.protection = v1.PROTECTION_OFFER
    periods = [period(one) for one in itinerary.periods] or [(start, end)]
    # Before the rows, so that a withdrawn offer is refused as such.
    paths.check_on_sale([*legs, *backup], offers)
    sale, planned = terms.Sale(contract, periods, now_s), main_path(itinerary) + backup_path(itinerary)
    shown = {offer_key_of(leg): leg for leg in reversed(planned)}
    for leg in (*legs, *without_end_ports(backup)):
        sale.sell(leg, offers[offer_key_of(leg)], contract.bandwidth_kbps, shown[offer_key_of(leg)])
    booked = new_segments(commit, contract, legs, backup, offers, periods, ends, taken or {})
    if ends:
        contract.ports.extend(ports_of(legs))
        contract.backup_ports.extend(ports_of(backup))
        for port in end_ports(contract.backup_ports):
            prices.copy_rates(v1.Leg(), port)
        for port in contract.ports[:] + contract.backup_ports[:]:
            port.ClearField("lots")
    terms.agree(contract, booked, start)
    segments.set_segments(contract, booked)
    contract.agreed_price_micros = contract.price_micros
    billing.set_monthly_price(contract)
    price = prices.due_by(contract, start + MONTH_S)[0] if contract.no_end else contract.price_micros
    check_price(price, order.request)
    if contract.terms and not order.request.HasField("max_price_micros"):
        check_shown_price(price, itinerary.price_micros)
    paths.check_delay(max(legs, backup, key=paths.delay_of), order.request)
    check_size(contract, "itinerary", now_s)
    if not order.hold_s:
        lifecycle.fire(contract, lifecycle.Trigger.COMMIT, now_s)
    update.record(v1.CAUSE_KIND_HELD if order.hold_s else v1.CAUSE_KIND_BOOKED, caller)
    update.write()
    if order.hold_s:
        commit.contract_writes[-1].quota.limit = order.max_open_holds
    commit.deadline_time.seconds = min(start + limits.START_GRACE_S + 1, end)
    return update


def new_segments(
    commit: v1.CommitRequest,
    contract: v1.Contract,
    legs: Sequence[v1.Leg],
    backup: Sequence[v1.Leg],
    offers: Offers,
    periods: Sequence[tuple[int, int]],
    ends: Sequence[VlanSet],
    taken: vlans.Taken,
) -> list[v1.Segment]:
    """Segments for new time on the contract's paths, which must obey its steering and protection.

    A circuit's ports get free VLANs, in place. `ends` has those that it may take at its ends.
    """
    _check_routes(contract.constraints, legs, backup, offers)
    rows = [legs, backup] if backup else [legs]

    def booked(start_s: int, end_s: int) -> list[v1.Segment]:
        kbps = contract.bandwidth_kbps
        return [segments.booked(path, kbps, start_s, end_s, path is backup) for path in rows]

    # An oversized contract is refused by its first period, before the work of building it.
    each = sum(segments.segment_bytes(one, contract.bidirectional) for one in booked(*periods[0]))
    if each * len(periods) > MAX_BOOKED_BYTES:
        raise _too_large("itinerary")
    paths.buy_from(commit, [*legs, *backup], offers, periods)
    if ends:
        check_customer_of(contract, legs, offers)
        vlans.assign(rows, ends, offers, taken, periods)
    return [segment for start, end in periods for segment in booked(start, end)]


def check_customer_of(contract: v1.Contract, path: Sequence[v1.Leg], offers: Offers) -> None:
    for port in end_ports(path):
        check_customer(offers[offer_key_of(port)], contract.customer)


def _check_routes(
    rules: v1.PlanRequest, legs: Sequence[v1.Leg], backup: Sequence[v1.Leg], offers: Offers
) -> None:
    paths.check_steering(legs, offers, rules, "the path")
    if backup:
        source, destination = paths.ends_of(legs)
        if tuple(map(fold, paths.ends_of(backup))) != (fold(source), fold(destination)):
            problem = f"must lead from {quote(source)} to {quote(destination)}, as the first path does."
            raise invalid("itinerary.backup_legs", problem)
        paths.check_steering(backup, offers, rules, "the backup path")
        paths.check_disjoint(legs, backup, offers, rules)
    elif rules.protection:
        raise invalid("request.protection", "asks for two paths, and the itinerary has no backup_legs.")


def check_price(price_micros: int, bounds: v1.PlanRequest | v1.ModifyContractRequest) -> None:
    if bounds.HasField("max_price_micros") and price_micros > bounds.max_price_micros:
        most = show_money(bounds.max_price_micros)
        message = f"The price is now {show_money(price_micros)}, above your maximum of {most}."
        raise MarketError(Reason.PRICE_TOO_HIGH, message, price_micros=price_micros)


def check_shown_price(price_micros: int, shown_micros: int) -> None:
    """A client that knows no rate cards sees only their guide prices, so it never pays more unasked."""
    if price_micros > shown_micros:
        was = f", and not {show_money(shown_micros)}" if shown_micros else ""
        message = (
            f"On its rate cards the price is {show_money(price_micros)}{was}. "
            "To agree to that, give it as the maximum price."
        )
        raise MarketError(Reason.PRICE_TOO_HIGH, message, price_micros=price_micros)


def check_size(contract: v1.Contract, field: str, now_s: int) -> None:
    if segments.coming_bytes(contract, now_s) > MAX_BOOKED_BYTES:
        raise _too_large(field)


def _too_large(field: str) -> MarketError:
    return invalid(field, f"would make a contract of over {MAX_BOOKED_BYTES:,} bytes. Book in parts.")
