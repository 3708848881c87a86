"""What a contract costs: its time, its fees, its agreed price, and its reroute budget.

A leg's rates are the truth, and every price follows from them, so cutting a segment never changes the
total. Sums are kept *exact*, as rate times kbps times seconds, and are rounded to micros only once.
Set-up fees follow from the segments too: a leg owes its fee as long as it serves in any, unless its provider
declines the contract while the fee is still in escrow.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from pathmarket import v1
from pathmarket.model import limits, pricing
from pathmarket.model.billing import end_of_period
from pathmarket.model.contracts import earnings_of
from pathmarket.model.errors import invalid
from pathmarket.model.fields import fold
from pathmarket.model.lots import MICRO as MICRO
from pathmarket.model.lots import exact_per_second, setup_fee
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import Hop, hop_of, offer_key_of
from pathmarket.model.paths import (
    backup_path,
    booked_path,
    displaced_path,
    end_ports,
    is_displaced,
    is_served,
    main_path,
    serving_path,
    without_end_ports,
)
from pathmarket.model.times import MONTH_S, period, to_timestamp
from pathmarket.model.units import show_money


class _Stretch(NamedTuple):
    """A path that is paid for."""

    start_s: int
    end_s: int
    kbps: int
    path: list[v1.Leg]


def to_micros(exact: int) -> int:
    return pricing.total_price(exact, 1)


def cost_per_second(legs: Iterable[v1.Leg], kbps: int, bidirectional: bool) -> int:
    """The exact cost of one second on these legs of a segment."""
    return sum(exact_per_second(leg, kbps, bidirectional) for leg in legs)


def cost_of_rows(rows: Sequence[v1.Segment], bidirectional: bool) -> int:
    """The exact cost of one second of a contract's paths. End ports count once, if any path serves."""
    legs = [leg for one in rows for leg in without_end_ports(serving_path(one))]
    if any(one.ports for one in rows):
        legs += end_ports(booked_path(rows[0]))
    return cost_per_second(legs, rows[0].bandwidth_kbps, bidirectional)


def copy_rates(source: v1.Leg, leg: v1.Leg) -> None:
    leg.price_micros_per_gbps_hour = source.price_micros_per_gbps_hour
    leg.ClearField("lots")
    leg.lots.extend(source.lots)
    leg.ClearField("row")
    if source.HasField("row"):
        leg.row.CopyFrom(source.row)


def own_booked_path(segment: v1.Segment) -> list[v1.Leg]:
    """The booked path, which for a backup is without the end ports that the first path pays for."""
    return without_end_ports(booked_path(segment)) if segment.backup else booked_path(segment)


def booked_keys(contract: v1.Contract) -> set[str]:
    return set(map(offer_key_of, (*main_path(contract), *backup_path(contract))))


def priced_until(contract: v1.Contract) -> int:
    """The end of the time that a plan prices: with no end, of the first month."""
    return contract.start_time.seconds + MONTH_S if contract.no_end else contract.end_time.seconds


def extra_per_second(segment: v1.Segment, bidirectional: bool) -> int:
    """What one second of a detour takes from the reroute budget. A cheaper detour adds nothing to it."""
    if not (is_displaced(segment) and is_served(segment)):
        return 0
    detour, booked = (
        cost_per_second(without_end_ports(path), segment.bandwidth_kbps, bidirectional)
        for path in (serving_path(segment), displaced_path(segment))
    )
    return max(detour - booked, 0)


def exact_price(contract: v1.Contract, segments: Iterable[v1.Segment]) -> int:
    """The cost of the contract's settled time and of these segments, with the fees."""
    return _whole_price(contract, _stretches(segments))


def unpaid_rounding(contract: v1.Contract, segments: Iterable[v1.Segment], now_s: int) -> int:
    """The exact amount that rounding may yet add, if card legs that are out of service come back."""
    if not contract.terms or priced_until(contract) <= now_s:
        return 0
    paid = sum(sum(_roundings(contract, one)) for one in _stretches(segments))
    return sum(one.rounding for one in contract.terms) - paid


def setup_fees(contract: v1.Contract, segments: Iterable[v1.Segment]) -> Counter[str]:
    """What each link and port is paid for setting up, by offer key, with these segments."""
    return _setup_sums(_fees(contract, _stretches(segments)))


def budget_spent(contract: v1.Contract, segments: Sequence[v1.Segment]) -> int:
    """The exact extra cost of the detours in the contract's settled time and in these segments."""
    fees = setup_fees(contract, segments)
    of_detours = sum(fees[key] for key in fees.keys() - booked_keys(contract)) if fees else 0
    return _extra_for_time(contract, segments) + of_detours * MICRO


def price_without_outages(contract: v1.Contract, now_s: int) -> int:
    """What the contract would cost if its booked path served from now on."""
    stretches = []
    for segment, served in zip(contract.segments, _stretches(contract.segments), strict=True):
        if served.end_s > now_s and (is_displaced(segment) or segment.backup):
            if served.start_s < now_s:
                stretches.append(served._replace(end_s=now_s))
            served = served._replace(start_s=max(served.start_s, now_s), path=own_booked_path(segment))
        stretches.append(served)
    return checked_price(_whole_price(contract, stretches), contract)


def cancellation_charges(contract: v1.Contract) -> int:
    return sum(fee.amount_micros for fee in contract.fees if fee.type == v1.FEE_TYPE_CANCELLATION)


def fee_of(leg: v1.Leg, type_: v1.FeeType.ValueType, micros: int, due_s: int) -> v1.Fee:
    offer = v1.OfferRef(provider=leg.provider, offer_id=leg.offer_id, kind=leg.kind)
    return v1.Fee(offer=offer, type=type_, amount_micros=micros, due_time=to_timestamp(due_s))


def price_limit(contract: v1.Contract) -> int:
    """The market's largest amount for each month that is billed. A hundred years of it fit in 64 bits."""
    start_s, end_s = period(contract)
    return limits.MAX_AMOUNT_MICROS * (-((start_s - end_s) // MONTH_S) if contract.monthly else 1)


def checked_price(exact: int, contract: v1.Contract) -> int:
    if (total := to_micros(exact)) > price_limit(contract):
        most = show_money(price_limit(contract))
        raise invalid("itinerary", f"would cost {show_money(total)}, and a contract's limit is {most}.")
    return total


def set_prices(contract: v1.Contract, segments: Sequence[v1.Segment]) -> None:
    """Price the segments and their legs, and give the contract and its booked legs their totals."""
    stretches = _stretches(segments)
    paths, fees = [one.path for one in stretches], _fees(contract, stretches)
    parts = [_settled_price(contract), *_parts(contract, stretches)]
    contract.price_micros = checked_price(
        sum(parts) + sum(fee.amount_micros for fee in fees) * MICRO, contract
    )
    contract.ClearField("fees")
    contract.fees.extend(fees)
    one_off: Counter[str] = Counter()
    for fee in fees:
        one_off[offer_key_of(fee.offer)] += fee.amount_micros
    shares = iter(pricing.shares(parts)[1:])
    earned = Counter({hop_of(leg): leg.price_micros for leg in contract.settled.earnings})
    for segment, path in zip(segments, paths, strict=True):
        for leg in path:
            leg.price_micros = next(shares)
            earned[hop_of(leg)] += leg.price_micros
        segment.price_micros = sum(leg.price_micros for leg in path)
    for leg in (*main_path(contract), *contract.backup_legs, *contract.backup_ports[1:-1]):
        leg.price_micros = earned[hop_of(leg)] + (one_off[offer_key_of(leg)] if fees else 0)


def due_by(contract: v1.Contract, time_s: int) -> tuple[int, Counter[str]]:
    """The price of all that falls due before a time, and each provider's part. Settled time always counts."""
    part = copy_of(contract)
    begun = [one for one in part.segments if one.start_time.seconds < time_s]
    for segment in begun:
        segment.end_time.seconds = min(segment.end_time.seconds, time_s)
    del part.segments[len(begun) :]
    fees = [fee for fee in contract.fees if fee.due_time.seconds < time_s or fee.type == v1.FEE_TYPE_SETUP]
    part.ClearField("fees")
    part.fees.extend(fees)
    set_prices(part, part.segments)
    return part.price_micros, earnings_of(part)


def add_to_settlement(contract: v1.Contract, past: Sequence[v1.Segment]) -> None:
    """Price the contract's earliest segments for good, and add them to its settled sums."""
    set_prices(contract, past)
    price = _settled_price(contract) + sum(_parts(contract, _stretches(past)))
    extra, settled = _extra_for_time(contract, past), contract.settled
    settled.price_micros, settled.price_rounding = to_micros(price), -price % MICRO
    settled.detour_extra_micros, settled.detour_extra_rounding = to_micros(extra), -extra % MICRO
    booked = set(map(hop_of, (*main_path(contract), *backup_path(contract))))
    earners: dict[Hop, v1.Leg] = {hop_of(leg): leg for leg in settled.earnings}
    for leg in (leg for segment in past for leg in serving_path(segment)):
        # Detours are summed by provider, since a long contract may take any number of them.
        earner = v1.Leg(provider=leg.provider)
        if hop_of(leg) in booked:
            earner.offer_id, earner.source, earner.destination = leg.offer_id, leg.source, leg.destination
            earner.kind = leg.kind
        if hop_of(earner) not in earners:
            settled.earnings.append(earner)
            earners[hop_of(earner)] = settled.earnings[-1]
        earners[hop_of(earner)].price_micros += leg.price_micros


def _stretches(segments: Iterable[v1.Segment]) -> list[_Stretch]:
    return [_Stretch(*period(one), one.bandwidth_kbps, serving_path(one)) for one in segments]


def _whole_price(contract: v1.Contract, stretches: Sequence[_Stretch]) -> int:
    fees = sum(fee.amount_micros for fee in _fees(contract, stretches))
    return _settled_price(contract) + sum(_parts(contract, stretches)) + fees * MICRO


def _parts(contract: v1.Contract, stretches: Iterable[_Stretch]) -> Iterator[int]:
    """The exact price of each leg of each stretch."""
    for one in stretches:
        for leg, rounding in zip(one.path, _roundings(contract, one), strict=True):
            yield (
                exact_per_second(leg, one.kbps, contract.bidirectional) * (one.end_s - one.start_s) + rounding
            )


def _roundings(contract: v1.Contract, stretch: _Stretch) -> list[int]:
    """The last priced second rounds each card leg up. So all other time has one rate."""
    if not (contract.terms and stretch.start_s < priced_until(contract) <= stretch.end_s):
        return [0] * len(stretch.path)
    roundings = {offer_key_of(one.offer): one.rounding for one in contract.terms}
    return [roundings.get(offer_key_of(leg), 0) * leg.HasField("row") for leg in stretch.path]


def _fees(contract: v1.Contract, stretches: Sequence[_Stretch]) -> list[v1.Fee]:
    """The charges, the set-up fees of settled time, and the set-up fees that the stretches add."""
    settled_s = contract.settled.end_time.seconds
    fees = [
        copy_of(fee)
        for fee in contract.fees
        if fee.type != v1.FEE_TYPE_SETUP or fee.due_time.seconds < settled_s
    ]
    paid = _setup_sums(fees)
    for stretch in sorted(stretches, key=lambda one: one.start_s):
        for leg in stretch.path:
            if (micros := setup_fee(leg)) > 0 and micros > paid[key := offer_key_of(leg)]:
                fees.append(fee_of(leg, v1.FEE_TYPE_SETUP, micros - paid[key], stretch.start_s))
                paid[key] = micros
    return [fee for fee in fees if not _is_forfeited(contract, fee)] if contract.declines else fees


def _is_forfeited(contract: v1.Contract, fee: v1.Fee) -> bool:
    """Otherwise a provider could collect set-up fees by serving each buyer for a second."""
    paid_out_s = end_of_period(contract, fee.due_time.seconds)
    return fee.type == v1.FEE_TYPE_SETUP and any(
        fold(one.provider) == fold(fee.offer.provider) and one.decline_time.seconds < paid_out_s
        for one in contract.declines
    )


def _setup_sums(fees: Iterable[v1.Fee]) -> Counter[str]:
    sums: Counter[str] = Counter()
    for fee in fees:
        if fee.type == v1.FEE_TYPE_SETUP:
            sums[offer_key_of(fee.offer)] += fee.amount_micros
    return sums


def _extra_for_time(contract: v1.Contract, segments: Iterable[v1.Segment]) -> int:
    settled = contract.settled.detour_extra_micros * MICRO - contract.settled.detour_extra_rounding
    return settled + sum(extra_per_second(one, contract.bidirectional) * _seconds(one) for one in segments)


def _settled_price(contract: v1.Contract) -> int:
    return contract.settled.price_micros * MICRO - contract.settled.price_rounding


def _seconds(segment: v1.Segment) -> int:
    return segment.end_time.seconds - segment.start_time.seconds
