"""What a contract's page says of the present: the routes that serve, and what outages have done to it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pathmarket import v1
from pathmarket.model import pricing
from pathmarket.model.contracts import DECLINED_ID, FAILED_ID, FINAL_STATES
from pathmarket.model.fields import fold
from pathmarket.model.lots import exact_per_second
from pathmarket.model.offers import offer_key_of
from pathmarket.model.paths import (
    backup_path,
    displaced_path,
    end_ports,
    is_displaced,
    is_served,
    main_path,
    refs_of,
    serving_path,
    without_end_ports,
)
from pathmarket.model.periods import inside, outside, union
from pathmarket.model.times import OPEN_END, period


class Route(NamedTuple):
    """One of a contract's paths as it serves now, or will when service next begins. Ports count as legs."""

    backup: bool
    booked_legs: Sequence[v1.Leg]
    # Set if a detour serves in place of the booked path, or nothing does.
    displaced: v1.Segment | None

    @property
    def legs(self) -> Sequence[v1.Leg]:
        return serving_path(self.displaced) if self.displaced else self.booked_legs


class Disruption(NamedTuple):
    """All the coming time in which one path is on one detour, or is interrupted."""

    backup: bool
    # Empty if interrupted.
    legs: Sequence[v1.Leg]
    periods: list[tuple[int, int]]
    outages: list[v1.OutageRef]
    # Against the booked path. Negative is a refund.
    extra_micros: int
    # What it costs to return to the booked path for the time in which that is in service.
    return_micros: int


def routes(contract: v1.Contract, now_s: int) -> list[Route]:
    found = []
    for backup, legs in (False, main_path(contract)), (True, backup_path(contract)):
        segment = next((one for one in coming(contract, now_s) if one.backup == backup), None)
        displaced = segment if segment and segment.kind != v1.SEGMENT_KIND_BOOKED else None
        if legs or displaced:
            found.append(Route(backup, legs, displaced))
    return found


def coming(contract: v1.Contract, now_s: int) -> list[v1.Segment]:
    if contract.state in FINAL_STATES:
        return []
    return [one for one in contract.segments if period(one)[1] > now_s]


def displaced(contract: v1.Contract, now_s: int) -> list[v1.Segment]:
    """The coming segments that are off the booked path. A provider is shown none."""
    return [one for one in coming(contract, now_s) if is_displaced(one)]


def next_boundary(contract: v1.Contract, now_s: int) -> int | None:
    """When another segment takes over. That alone makes no event."""
    return min(
        (time for one in coming(contract, now_s) for time in period(one) if time > now_s), default=None
    )


def disruptions(contract: v1.Contract, offers: Mapping[str, v1.Offer], now_s: int) -> list[Disruption]:
    """The causes come from the booked path's offers. The contract's own list dates from its last write."""
    groups: dict[tuple[bool, tuple[str, ...]], list[v1.Segment]] = {}
    for one in displaced(contract, now_s):
        groups.setdefault((one.backup, tuple(map(offer_key_of, serving_path(one)))), []).append(one)
    return [_disruption(segments, contract, offers, now_s) for segments in groups.values()]


def _disruption(
    segments: list[v1.Segment], contract: v1.Contract, offers: Mapping[str, v1.Offer], now_s: int
) -> Disruption:
    first, periods = segments[0], union(map(period, segments))
    if contract.no_end and periods[-1][1] == contract.end_time.seconds:
        periods[-1] = periods[-1][0], OPEN_END
    booked, bidirectional = displaced_path(first), contract.bidirectional
    providers = {fold(leg.provider) for leg in booked}
    own = [
        one
        for one in contract.outages
        if one.outage_id in (FAILED_ID, DECLINED_ID) and fold(one.provider) in providers
    ]
    outages = [
        (offer, outage)
        for offer in (offers[key] for key in dict.fromkeys(map(offer_key_of, refs_of(booked))))
        for outage in offer.outages
        if inside(max(period(outage)[0], now_s), period(outage)[1], periods) and period(outage)[1] > now_s
    ]
    down = union(period(outage) for _, outage in outages)
    served = union(period(one) for one in contract.segments if is_served(one))
    extra = to_return = 0
    for one in segments:
        start, end = period(one)
        serving, left = serving_path(one), displaced_path(one)
        rise = per_second(one, without_end_ports(serving), bidirectional)
        rise -= per_second(one, without_end_ports(left), bidirectional)
        extra += rise * (end - start)
        # End ports are paid for once, and while any path serves.
        if not one.backup and (unserved := outside(start, end, served)):
            ends = per_second(one, end_ports(left), bidirectional)
            extra -= ends * sum(high - low for low, high in unserved)
            rise -= ends
        if one.booked_path_claimed and not own:
            to_return -= rise * sum(high - low for low, high in outside(max(start, now_s), end, down))
    named = [
        v1.OutageRef(
            provider=offer.provider, offer_id=offer.id, kind=offer.kind, outage_id=outage.id, note=outage.note
        )
        for offer, outage in outages
    ]
    return Disruption(
        first.backup,
        serving_path(first),
        periods,
        named + own,
        to_micros(extra),
        to_micros(max(to_return, 0)),
    )


def per_second(segment: v1.Segment, legs: Iterable[v1.Leg], bidirectional: bool) -> int:
    """The cost of one second of the segment on these legs, before `to_micros` rounds it."""
    return sum(exact_per_second(leg, segment.bandwidth_kbps, bidirectional) for leg in legs)


def to_micros(exact: int) -> int:
    return -(-exact // pricing.KBPS_SECONDS_PER_GBPS_HOUR)
