"""What a contract costs: its lots of bandwidth, its agreed price, and its reroute budget.

A leg's rates are the truth, and every price follows from them, so cutting a segment never changes the
total. Sums are kept *exact*, as rate times kbps times seconds, and are rounded to micros only once.
"""

from collections import Counter
from collections.abc import Iterable, Sequence

from pathmarket import v1
from pathmarket.model import limits, pricing
from pathmarket.model.contracts import earnings_of
from pathmarket.model.errors import invalid
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import Hop, hop_of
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
from pathmarket.model.times import MONTH_S, period
from pathmarket.model.units import show_money

# One micro as an exact amount.
MICRO = pricing.KBPS_SECONDS_PER_GBPS_HOUR


def to_micros(exact: int) -> int:
    return pricing.total_price(exact, 1)


def cost_per_second(legs: Iterable[v1.Leg], kbps: int, bidirectional: bool) -> int:
    """The exact cost of one second on these legs of a segment."""
    return pricing.volume(sum(_one_way(leg, kbps) for leg in legs), 1, bidirectional)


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


def _one_way(leg: v1.Leg, kbps: int) -> int:
    if leg.lots:
        return sum(lot.price_micros_per_gbps_hour * lot.bandwidth_kbps for lot in leg.lots)
    return leg.price_micros_per_gbps_hour * kbps


def extra_per_second(segment: v1.Segment, bidirectional: bool) -> int:
    """What one second of a detour takes from the reroute budget. A cheaper detour adds nothing to it."""
    if not (is_displaced(segment) and is_served(segment)):
        return 0
    detour, booked = (
        cost_per_second(without_end_ports(path), segment.bandwidth_kbps, bidirectional)
        for path in (serving_path(segment), displaced_path(segment))
    )
    return max(detour - booked, 0)


def resize_lots(leg: v1.Leg, old_kbps: int, new_kbps: int, present_price: int) -> None:
    """Buy more bandwidth on a leg at the present price, or give up what was bought last."""
    lots = [[lot.price_micros_per_gbps_hour, lot.bandwidth_kbps] for lot in leg.lots]
    lots = lots or [[leg.price_micros_per_gbps_hour, old_kbps]]
    change = new_kbps - old_kbps
    if change > 0 and lots[-1][0] != present_price:
        lots.append([present_price, 0])
    while lots[-1][1] + change <= 0:
        change += lots.pop()[1]
    lots[-1][1] += change
    leg.ClearField("lots")
    for price, kbps in lots if len(lots) > 1 else ():
        leg.lots.add(price_micros_per_gbps_hour=price, bandwidth_kbps=kbps)
    leg.price_micros_per_gbps_hour = -(-sum(price * kbps for price, kbps in lots) // new_kbps)


def exact_price(contract: v1.Contract, segments: Iterable[v1.Segment]) -> int:
    """The cost of the contract's settled time and of these segments."""
    return _settled_price(contract) + sum(
        cost_per_second(serving_path(one), one.bandwidth_kbps, contract.bidirectional) * _seconds(one)
        for one in segments
    )


def budget_spent(contract: v1.Contract, segments: Iterable[v1.Segment]) -> int:
    """The exact extra cost of the detours in the contract's settled time and in these segments."""
    settled = contract.settled.detour_extra_micros * MICRO - contract.settled.detour_extra_rounding
    return settled + sum(extra_per_second(one, contract.bidirectional) * _seconds(one) for one in segments)


def price_without_outages(contract: v1.Contract, now_s: int) -> int:
    """What the contract would cost if its booked path served from now on."""
    exact = exact_price(contract, contract.segments)
    for segment in contract.segments:
        start, end = period(segment)
        if end > now_s and (is_displaced(segment) or segment.backup):
            path = without_end_ports(booked_path(segment)) if segment.backup else booked_path(segment)
            booked, serving = (
                cost_per_second(legs, segment.bandwidth_kbps, contract.bidirectional)
                for legs in (path, serving_path(segment))
            )
            exact += (booked - serving) * (end - max(start, now_s))
    return checked_price(exact, contract)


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
    parts = [_settled_price(contract)]
    paths = list(map(serving_path, segments))
    for segment, path in zip(segments, paths, strict=True):
        seconds = pricing.volume(1, _seconds(segment), contract.bidirectional)
        parts += (_one_way(leg, segment.bandwidth_kbps) * seconds for leg in path)
    contract.price_micros = checked_price(sum(parts), contract)
    shares = iter(pricing.shares(parts)[1:])
    earned = Counter({hop_of(leg): leg.price_micros for leg in contract.settled.earnings})
    for segment, path in zip(segments, paths, strict=True):
        for leg in path:
            leg.price_micros = next(shares)
            earned[hop_of(leg)] += leg.price_micros
        segment.price_micros = sum(leg.price_micros for leg in path)
    for leg in (*main_path(contract), *contract.backup_legs, *contract.backup_ports[1:-1]):
        leg.price_micros = earned[hop_of(leg)]


def due_by(contract: v1.Contract, time_s: int) -> tuple[int, Counter[str]]:
    """The price of all that falls due before a time, and each provider's part. Settled time always counts."""
    part = copy_of(contract)
    begun = [one for one in part.segments if one.start_time.seconds < time_s]
    for segment in begun:
        segment.end_time.seconds = min(segment.end_time.seconds, time_s)
    del part.segments[len(begun) :]
    set_prices(part, part.segments)
    return part.price_micros, earnings_of(part)


def add_to_settlement(contract: v1.Contract, past: Sequence[v1.Segment]) -> None:
    """Price the contract's earliest segments for good, and add them to its settled sums."""
    set_prices(contract, past)
    price, extra, settled = exact_price(contract, past), budget_spent(contract, past), contract.settled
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


def _settled_price(contract: v1.Contract) -> int:
    return contract.settled.price_micros * MICRO - contract.settled.price_rounding


def _seconds(segment: v1.Segment) -> int:
    return segment.end_time.seconds - segment.start_time.seconds
