"""A contract's segments: cutting and joining them, interrupting them, their size, and settling the past.

A protected contract has two rows of segments, one for each path.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TypeAlias

from pathmarket import v1
from pathmarket.contract.rules.money import prices
from pathmarket.model.contracts import all_refs, claimed_booked_path
from pathmarket.model.fields import fold
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import POOL, hop_of, offer_key, offer_key_of
from pathmarket.model.paths import (
    backup_path,
    booked_path,
    displaced_path,
    end_ports,
    is_displaced,
    is_served,
    links_of,
    main_path,
    ports_of,
    retried_path,
    serving_path,
)
from pathmarket.model.periods import inside
from pathmarket.model.times import OPEN_END, OPEN_START, period

# By offer key.
Offers: TypeAlias = Mapping[str, v1.Offer]

# A contract and its claims travel in one event. Its coming time may take this much when it is bought,
MAX_BOOKED_BYTES = 864 * 2**10
# this much with detours,
MAX_REROUTED_BYTES = 896 * 2**10
# and this much with the cuts that outages make. The rest of `MAX_EVENT_BYTES` is for causes and names.
MAX_CUT_BYTES = 928 * 2**10
# Past segments beyond this move to the contract's history.
MAX_PAST_BYTES = 32 * 2**10
# The tags and lengths of a claim and of its two names.
_CLAIM_FRAME_BYTES = 6
# A claim's kind, and what a VLAN may take beyond a bandwidth.
_KIND_BYTES = 4
# Neighbours that agree in these are one segment.
_SERVICE_FIELDS = (
    "kind",
    "bandwidth_kbps",
    "booked_path_claimed",
    "legs",
    "ports",
    "displaced_legs",
    "displaced_ports",
    "retried_legs",
    "retried_ports",
)


def booked(path: Sequence[v1.Leg], kbps: int, start_s: int, end_s: int, backup: bool) -> v1.Segment:
    segment = v1.Segment(
        kind=v1.SEGMENT_KIND_BOOKED,
        bandwidth_kbps=kbps,
        legs=links_of(path),
        ports=ports_of(path),
        backup=backup,
    )
    segment.start_time.seconds, segment.end_time.seconds = start_s, end_s
    return segment


def split_at(segment: v1.Segment, times: Iterable[int]) -> list[v1.Segment]:
    """Copies of the segment, cut at those of the times that lie inside it."""
    start, end = period(segment)
    bounds = [start, *sorted({time for time in times if start < time < end}), end]
    return [during(segment, low, high) for low, high in pairwise(bounds)]


def during(segment: v1.Segment, start_s: int, end_s: int) -> v1.Segment:
    """A copy of the segment with another period."""
    part = copy_of(segment)
    part.start_time.seconds, part.end_time.seconds = start_s, end_s
    return part


def clip(segments: Iterable[v1.Segment], start_s: int, end_s: int) -> list[v1.Segment]:
    """Copies of the parts of the segments that lie in `[start_s, end_s)`."""
    return [during(one, *part) for one in segments for part in inside(start_s, end_s, [period(one)])]


def keys_of(path: Iterable[v1.Leg]) -> list[str]:
    """The keys of every link, pool and port that the path rests on."""
    keys = []
    for leg in path:
        keys.append(offer_key_of(leg))
        if leg.pools:
            keys += (offer_key(leg.provider, use.pool_id, POOL) for use in leg.pools)
    return keys


def every_leg(segment: v1.Segment) -> list[v1.Leg]:
    """Of the paths that serve, are displaced or are retried."""
    if not is_displaced(segment):
        return serving_path(segment)
    return serving_path(segment) + displaced_path(segment) + retried_path(segment)


def without_path(segment: v1.Segment, retried: Sequence[v1.Leg] = ()) -> v1.Segment:
    """The segment interrupted. It keeps the agreed rates of its booked path, and its claim on that."""
    path = booked_path(segment)
    return v1.Segment(
        kind=v1.SEGMENT_KIND_INTERRUPTED,
        start_time=segment.start_time,
        end_time=segment.end_time,
        bandwidth_kbps=segment.bandwidth_kbps,
        backup=segment.backup,
        booked_path_claimed=segment.booked_path_claimed or not is_displaced(segment),
        displaced_legs=links_of(path),
        displaced_ports=ports_of(path),
        retried_legs=links_of(retried),
        retried_ports=ports_of(retried),
    )


def rerouted(gap: v1.Segment, path: Sequence[v1.Leg]) -> v1.Segment:
    """The gap on a detour. A leg that the booked path has too keeps its agreed rates."""
    detour, agreed = without_path(gap), {hop_of(leg): leg for leg in displaced_path(gap)}
    detour.kind = v1.SEGMENT_KIND_REROUTED
    detour.legs.extend(links_of(path))
    detour.ports.extend(ports_of(path))
    for leg in serving_path(detour):
        if booked_leg := agreed.get(hop_of(leg)):
            prices.copy_rates(booked_leg, leg)
    return detour


def set_segments(contract: v1.Contract, segments: Iterable[v1.Segment]) -> None:
    """Give the contract these segments, with like neighbours joined, and the prices that follow."""
    joined: list[v1.Segment] = []
    last: dict[bool, v1.Segment] = {}
    legs: list[v1.Leg] = []
    copies = _with_end_ports_once(list(segments)) if contract.backup_ports else map(copy_of, segments)
    for segment in sorted(copies, key=lambda one: (one.start_time.seconds, one.backup)):
        for leg in every_leg(segment):
            leg.price_micros = 0
            legs.append(leg)
        if segment.backup in last and _continues(last[segment.backup], segment):
            last[segment.backup].end_time.seconds = segment.end_time.seconds
        else:
            last[segment.backup] = segment
            joined.append(segment)
    prices.set_prices(contract, joined)
    contract.ClearField("segments")
    contract.segments.extend(joined)
    known = set(map(offer_key_of, all_refs(contract)))
    for leg in legs:
        if (key := offer_key_of(leg)) not in known:
            known.add(key)
            refs = contract.pools_and_ports if leg.kind else contract.offers
            refs.add(provider=leg.provider, offer_id=leg.offer_id, kind=leg.kind)
        for use in leg.pools[:]:
            if (key := offer_key(leg.provider, use.pool_id, POOL)) not in known:
                known.add(key)
                contract.pools_and_ports.add(provider=leg.provider, offer_id=use.pool_id, kind=POOL)


def _with_end_ports_once(segments: Sequence[v1.Segment]) -> Iterator[v1.Segment]:
    """Copies in which the backup path's end ports are free, except while it alone serves."""
    mains = sorted((one for one in segments if not one.backup), key=period)
    periods, free = list(map(period, mains)), v1.Leg()
    yield from map(copy_of, mains)
    for backup in (one for one in segments if one.backup):
        for start, end in inside(*period(backup), periods):
            main, part = mains[bisect_right(periods, (start, OPEN_END)) - 1], during(backup, start, end)
            for port in (*end_ports(part.displaced_ports), *end_ports(part.retried_ports)):
                prices.copy_rates(free, port)
            rates = (free, free) if is_served(main) else end_ports(main.displaced_ports)
            for source, port in zip(rates, end_ports(part.ports), strict=False):
                prices.copy_rates(source, port)
            yield part


def _continues(first: v1.Segment, second: v1.Segment) -> bool:
    return first.end_time == second.start_time and all(
        getattr(first, field) == getattr(second, field) for field in _SERVICE_FIELDS
    )


def segment_bytes(segment: v1.Segment, bidirectional: bool) -> int:
    """About how much a segment and its claims add to an event. It is cheaper than making the claims."""
    bare = v1.Claim(
        start_time=segment.start_time,
        end_time=segment.end_time,
        bandwidth_kbps=segment.bandwidth_kbps,
        reverse=True,
    )
    legs = [
        *claimed_booked_path(segment),
        *(serving_path(segment) + retried_path(segment) if is_displaced(segment) else ()),
    ]
    names = "".join(leg.provider + leg.offer_id for leg in legs).encode()
    each = bare.ByteSize() + _CLAIM_FRAME_BYTES
    claims = len(names) + len(legs) * each
    for leg in legs:
        # A port's VLAN is counted as one more claim each way.
        for name in [leg.offer_id] if leg.kind else [use.pool_id for use in leg.pools[:]]:
            claims += len((leg.provider + name).encode()) + each + _KIND_BYTES
    return segment.ByteSize() + claims * (2 if bidirectional else 1)


def coming_bytes(contract: v1.Contract, now_s: int) -> int:
    """The size of the contract's event without its past, which can always be settled."""
    size = contract.ByteSize()
    for segment in contract.segments:
        if segment.end_time.seconds > now_s:
            size += segment_bytes(segment, contract.bidirectional)
        size -= segment.ByteSize()
    return size


def settle(contract: v1.Contract, now_s: int, keep_bytes: int) -> list[v1.Segment]:
    """Take the oldest past out of the contract until about `keep_bytes` of it are left, and return it."""
    until_s, past_bytes = OPEN_START, 0
    for segment in sorted(contract.segments, key=lambda one: -one.end_time.seconds):
        if segment.end_time.seconds <= now_s and (past_bytes := past_bytes + segment.ByteSize()) > keep_bytes:
            until_s = segment.end_time.seconds
            break
    if until_s == OPEN_START:
        return []
    past, rest = clip(contract.segments, OPEN_START, until_s), clip(contract.segments, until_s, OPEN_END)
    prices.add_to_settlement(contract, past)
    contract.settled.end_time.seconds = until_s
    _forget_offers(contract, rest)
    set_segments(contract, rest)
    return past


def _forget_offers(contract: v1.Contract, segments: Iterable[v1.Segment]) -> None:
    """Drop the offers that only settled time used, but for one of each provider, which stays a party."""
    legs = (
        *main_path(contract),
        *backup_path(contract),
        *(leg for one in segments for leg in every_leg(one)),
    )
    used, refs = set(keys_of(legs)), list(map(copy_of, all_refs(contract)))
    kept = [one for one in refs if offer_key_of(one) in used]
    former = {fold(one.provider): one for one in refs}
    for offer in kept:
        former.pop(fold(offer.provider), None)
    contract.ClearField("offers")
    contract.ClearField("pools_and_ports")
    for one in (*kept, *former.values()):
        (contract.pools_and_ports if one.kind else contract.offers).append(one)
