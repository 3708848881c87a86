"""Modifying a contract. What was bought keeps its rate, and what is added costs the present price.

A change is made to the booked path, which a contract claims even while an outage keeps it off. So a change
in an outage is checked, priced and bounded as if the outage were over.
"""

from collections.abc import Sequence

from pathmarket import v1
from pathmarket.contract.rules import booking, lifecycle, paths, segments, vlans
from pathmarket.contract.rules.money import billing, prices, terms
from pathmarket.contract.rules.segments import Offers
from pathmarket.contract.rules.updates import ContractUpdate
from pathmarket.model import limits
from pathmarket.model.accounts import insufficient_funds
from pathmarket.model.billing import agreed_price
from pathmarket.model.contracts import STARTED_STATES, not_declined, state_name
from pathmarket.model.errors import MarketError, Reason, invalid
from pathmarket.model.fields import duration_s, in_range, time_s
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import hop_of, offer_key_of
from pathmarket.model.paths import (
    backup_path,
    booked_path,
    end_ports,
    is_displaced,
    main_path,
    ports_of,
    without_end_ports,
)
from pathmarket.model.periods import Periods, inside, outside, union
from pathmarket.model.times import LAST_SECOND, OPEN_START, period, show_time
from pathmarket.model.units import show_money


def check_request(request: v1.ModifyContractRequest) -> None:
    if request.HasField("bandwidth_kbps"):
        in_range(request.bandwidth_kbps, "bandwidth_kbps", 1, limits.MAX_BANDWIDTH_KBPS)
    elif not request.HasField("start_time") and not request.HasField("end"):
        raise invalid("request", "names nothing to change. Give a bandwidth, a start, an end or a duration.")
    in_range(request.max_price_micros, "max_price_micros", 0, 2**63)


def vlans_to_read(contract: v1.Contract, request: v1.ModifyContractRequest) -> list[v1.CalendarRange]:
    """Where the request may add time to a circuit."""
    if not (request.HasField("start_time") or request.HasField("end")):
        return []
    start = OPEN_START if request.HasField("start_time") else contract.end_time.seconds
    return vlans.vlan_ranges([*contract.ports, *contract.backup_ports], start, LAST_SECOND)


def modify(
    update: ContractUpdate,
    request: v1.ModifyContractRequest,
    balance_micros: int,
    taken: vlans.Taken | None = None,
) -> None:
    contract, now_s = update.contract, update.now_s
    lifecycle.fire(contract, lifecycle.Trigger.MODIFY, now_s)
    before, (start, end) = copy_of(contract), _new_period(contract, request, now_s)
    contract.no_end &= not request.HasField("end")
    kbps = request.bandwidth_kbps or contract.bandwidth_kbps
    from_s = now_s if contract.state in STARTED_STATES else start
    kept = [
        part
        for one in segments.clip(contract.segments, start, end)
        for part in segments.split_at(one, [from_s])
    ]
    contract.bandwidth_kbps, contract.start_time.seconds, contract.end_time.seconds = kbps, start, end
    periods = union(map(period, kept)) if contract.repeating else [(start, end)]
    sale, earlier_s = terms.Sale(contract, periods, now_s), before.start_time.seconds - start
    for leg in (leg for one in kept if earlier_s for leg in segments.every_leg(one)):
        sale.move(leg)
    _resize(update, sale, [one for one in kept if one.start_time.seconds >= from_s], from_s)
    new_periods = outside(start, end, [period(before)])
    paths_added = _added_paths(update, sale, before, kept, new_periods) if new_periods else ([], [])
    added = [
        one for when in new_periods for one in _added_segments(update, before, paths_added, when, taken or {})
    ]
    if contract.state == lifecycle.HELD:
        contract.hold_expire_time.seconds = min(contract.hold_expire_time.seconds, end)
    if contract.terms:
        serving = update.outages().interrupt(before.segments)[0]
        terms.charge(contract, serving, [*kept, *added], now_s, max(earlier_s, 0))
        terms.agree(contract, [*kept, *added], from_s)
    segments.set_segments(contract, [*kept, *added])
    for backup, ports in (False, contract.ports), (True, contract.backup_ports):
        _copy_vlans(contract, backup, from_s, ports)

    contract.agreed_price_micros = agreed = prices.price_without_outages(contract, now_s)
    billing.set_monthly_price(contract)
    booking.check_price(agreed_price(contract), request)
    was = prices.price_without_outages(before, now_s)
    if contract.terms and not request.HasField("max_price_micros") and agreed > was:
        booking.check_shown_price(agreed_price(contract), 0)
    _check_budget(before, contract)
    if added or kbps > before.bandwidth_kbps:
        booking.check_size(contract, "request", now_s)
    # The store checks what is charged now. This is what the end of an outage would charge as well.
    due = agreed - update.stored.price_micros
    if not contract.monthly and agreed > was and due > balance_micros:
        raise insufficient_funds(contract.customer, balance_micros, due)


def _new_period(contract: v1.Contract, request: v1.ModifyContractRequest, now_s: int) -> tuple[int, int]:
    old_start, old_end = period(contract)
    timed = "start_time" if request.HasField("start_time") else request.WhichOneof("end")
    if timed and contract.repeating:
        problem = (
            f"contract {contract.id} repeats, so only its bandwidth can change. Cancel it and book again."
        )
        raise invalid(timed, problem)
    start = time_s(request.start_time, "start_time") if request.HasField("start_time") else old_start
    if start != old_start:
        if contract.state in STARTED_STATES:
            message = f"Contract {contract.id} started at {show_time(old_start)}, so its start cannot change."
            state = state_name(contract.state)
            raise MarketError(Reason.WRONG_STATE, message, contract_id=contract.id, state=state)
        booking.check_start(start, now_s, "start_time")
    field, end = "start_time", start + old_end - old_start
    if request.HasField("end_time"):
        field, end = "end_time", time_s(request.end_time, "end_time")
    elif request.HasField("duration"):
        field, end = "duration", start + duration_s(request.duration, "duration")
    booking.check_length(start, end, field)
    if end > LAST_SECOND:
        raise invalid(field, "must let the contract end by the year 9999.")
    if end <= now_s:
        raise invalid(
            field, f"would end the contract at {show_time(end)}, which has passed. Cancel it instead."
        )
    return start, end


def _resize(update: ContractUpdate, sale: terms.Sale, coming: Sequence[v1.Segment], from_s: int) -> None:
    """A detour grows and shrinks with the booked path, so that a change never interrupts the contract."""
    grown: list[v1.Leg] = []
    kbps = update.contract.bandwidth_kbps
    for segment in coming:
        legs = segments.every_leg(segment)
        if kbps > segment.bandwidth_kbps:
            grown += legs
            if is_displaced(segment) and not segment.booked_path_claimed:
                since = show_time(segment.start_time.seconds)
                message = f"The contract cannot grow: its booked path is not free from {since}."
                raise MarketError(Reason.NO_CAPACITY, message, contract_id=update.contract.id)
    paths.check_buyer(grown, update.offers, update.contract.customer)
    paths.buy_from(update.commit, not_declined(grown, update.contract), update.offers)
    if grown:
        # A provider that has declined sells nothing more, but its prices still count in the agreed price.
        paths.require_unchanged(update.commit, map(offer_key_of, grown), update.offers)
        booking.check_customer_of(update.contract, update.contract.ports, update.offers)
    # A repeating contract has the same leg in every period, and choosing its row once is enough.
    resized: dict[tuple[bytes, int], v1.Leg] = {}
    for segment in coming:
        start, end = period(segment)
        booked, old_kbps = set(map(hop_of, booked_path(segment))), segment.bandwidth_kbps
        # A backup's end ports take their rates from the first path's.
        shared = set(map(hop_of, end_ports(booked_path(segment)))) if segment.backup else ()
        for leg in (leg for leg in segments.every_leg(segment) if hop_of(leg) not in shared):
            offer, leg.price_micros = update.offers[offer_key_of(leg)], 0
            if hop_of(leg) not in booked:
                detour = terms.Sale(update.contract, [(start, end)], update.now_s, detour=True)
                detour.resize(leg, offer, old_kbps, kbps, start)
            elif (key := (leg.SerializeToString(), old_kbps)) in resized:
                leg.CopyFrom(resized[key])
            else:
                sale.resize(leg, offer, old_kbps, kbps, from_s)
                resized[key] = leg
        segment.bandwidth_kbps = kbps


def _added_paths(
    update: ContractUpdate, sale: terms.Sale, before: v1.Contract, kept: Sequence[v1.Segment], added: Periods
) -> tuple[list[v1.Leg], list[v1.Leg]]:
    """The booked paths at the offers' present prices."""
    contract, offers = update.contract, update.offers
    paths.check_buyer(main_path(contract) + backup_path(contract), offers, contract.customer)
    legs = paths.resolve_path(main_path(contract), offers, contract.bidirectional, "contract.")
    backup = paths.resolve_path(backup_path(contract), offers, contract.bidirectional, "contract.backup_")
    latest = {
        offer_key_of(leg): leg for one in kept or before.segments for leg in prices.own_booked_path(one)
    }
    for leg in (*legs, *without_end_ports(backup)):
        old = copy_of(latest[offer_key_of(leg)])
        if not kept:
            sale.move(old)
        sale.lengthen(leg, offers[offer_key_of(leg)], old, sum(end - start for start, end in added))
    return legs, backup


def _added_segments(
    update: ContractUpdate,
    before: v1.Contract,
    booked_paths: tuple[list[v1.Leg], list[v1.Leg]],
    when: tuple[int, int],
    taken: vlans.Taken,
) -> list[v1.Segment]:
    """Time that the contract did not have. An outage that it is in already interrupts that too."""
    contract, offers, (legs, backup) = update.contract, update.offers, booked_paths
    for path in legs, backup:
        _copy_vlans(before, path is backup, when[0], ports_of(path))
    as_if_over = _without_outages(
        offers, max(before.start_time.seconds, update.now_s), before.end_time.seconds
    )
    ends = vlans.end_vlans(contract.ports)
    booked = booking.new_segments(update.commit, contract, legs, backup, as_if_over, [when], ends, taken)
    for path in legs, backup:
        paths.check_delay(path, contract.constraints)
    return update.outages().interrupt(booked)[0]


def _copy_vlans(contract: v1.Contract, backup: bool, at_s: int, ports: Sequence[v1.Leg]) -> None:
    """Give the ports the VLANs that one of the contract's booked paths has nearest to that time."""
    if ports:
        row = [one for one in contract.segments if one.backup == backup]
        nearest = next((one for one in row if at_s < one.end_time.seconds), row[-1])
        for port, booked in zip(ports, ports_of(booked_path(nearest)), strict=True):
            port.vlan = booked.vlan


def _without_outages(offers: Offers, start_s: int, end_s: int) -> Offers:
    copies = {key: copy_of(offer) for key, offer in offers.items()}
    for key, offer in copies.items():
        offer.ClearField("outages")
        offer.outages.extend(one for one in offers[key].outages if not inside(start_s, end_s, [period(one)]))
    return copies


def _check_budget(before: v1.Contract, after: v1.Contract) -> None:
    was, spent = (prices.budget_spent(one, one.segments) for one in (before, after))
    if spent > max(was, after.reroute_budget_micros * prices.MICRO):
        message = (
            f"The contract's detours would then cost {show_money(prices.to_micros(spent))} more than "
            f"its booked path, and its reroute budget is {show_money(after.reroute_budget_micros)}. "
            "Make the change once it is back on that path."
        )
        raise MarketError(Reason.PRICE_TOO_HIGH, message, price_micros=after.price_micros)
