"""What a contract lets its customer use: each leg and each span, at which bandwidth, and when."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from pathmarket import v1
from pathmarket.model.contracts import STARTED_STATES
from pathmarket.model.fields import fold
from pathmarket.model.offers import Hop, hop_of
from pathmarket.model.paths import retried_path, serving_path, spans_of
from pathmarket.model.times import period, to_timestamp

_BOUGHT_STATES = STARTED_STATES | {v1.CONTRACT_STATE_CONFIRMED, v1.CONTRACT_STATE_COMPLETED}


def grants_of(contract: v1.Contract, only: Hop | None = None) -> list[v1.Grant]:
    """The contract's grants, by start time. Where segments overlap on a leg, their bandwidths add up."""
    if not _gives_access(contract):
        return []
    legs: dict[Hop, v1.Leg] = {}
    rises: dict[Hop, Counter[int]] = {}
    for segment in contract.segments:
        start, end = period(segment)
        for leg in segment.legs:
            # The latest, whose `reverse` fits the offer as it is now.
            legs[hop_of(leg)] = leg
            rise = rises.setdefault(hop_of(leg), Counter())
            rise[start] += segment.bandwidth_kbps
            rise[end] -= segment.bandwidth_kbps
    grants = (
        v1.Grant(
            contract_id=contract.id,
            customer=contract.customer,
            provider=leg.provider,
            offer_id=leg.offer_id,
            source=leg.source,
            destination=leg.destination,
            reverse=leg.reverse,
            bidirectional=contract.bidirectional,
            bandwidth_kbps=kbps,
            start_time=to_timestamp(start),
            end_time=to_timestamp(end),
        )
        for way, leg in legs.items()
        if only in (None, way)
        for start, end, kbps in _levels(rises[way])
    )
    return sorted(grants, key=lambda grant: grant.start_time.seconds)


class Route(NamedTuple):
    """Tells a span from the others of its contract, whatever its VLANs."""

    provider: str
    source_port: str
    destination_port: str
    offer_ids: tuple[str, ...]


def route_of(span: v1.Span) -> Route:
    offer_ids = tuple(leg.offer_id for leg in span.legs)
    return Route(fold(span.provider), span.source_port, span.destination_port, offer_ids)


def ends_of(span: v1.Span) -> tuple[str, str, int, str, int]:
    return (
        fold(span.provider),
        span.source_port,
        span.source_vlan,
        span.destination_port,
        span.destination_vlan,
    )


def span_grants_of(contract: v1.Contract) -> list[v1.Grant]:
    """A circuit's grants of whole spans, by start time: one for each unbroken period and bandwidth.

    While only failed spans interrupt a path, its spans stay granted, so that they can come up.
    """
    if not _gives_access(contract):
        return []
    grants: list[v1.Grant] = []
    latest: dict[object, v1.Grant] = {}
    for segment in contract.segments:
        for span in bare_spans(serving_path(segment) or retried_path(segment)):
            key = route_of(span), ends_of(span), segment.backup, segment.bandwidth_kbps
            if key not in latest or latest[key].end_time != segment.start_time:
                latest[key] = v1.Grant(
                    contract_id=contract.id,
                    customer=contract.customer,
                    provider=span.provider,
                    source=span.source,
                    destination=span.destination,
                    bidirectional=True,
                    bandwidth_kbps=segment.bandwidth_kbps,
                    start_time=segment.start_time,
                    span=span,
                    backup=segment.backup,
                )
                grants.append(latest[key])
            latest[key].end_time.CopyFrom(segment.end_time)
    return grants


def bare_spans(path: list[v1.Leg]) -> list[v1.Span]:
    """The path's spans without prices, which change while a span stays the same."""
    spans = spans_of(path)
    for leg in (leg for span in spans for leg in span.legs):
        leg.price_micros = leg.price_micros_per_gbps_hour = 0
        leg.ClearField("lots")
        leg.ClearField("row")
    return spans


def _gives_access(contract: v1.Contract) -> bool:
    return contract.state in _BOUGHT_STATES and not contract.switched_off


def _levels(rises: Counter[int]) -> Iterator[tuple[int, int, int]]:
    """The start, end and height of each flat stretch above zero."""
    since = level = 0
    for time, rise in sorted(rises.items()):
        if rise:
            if level:
                yield since, time, level
            since, level = time, level + rise


def status_by_time(grant: v1.Grant, now_s: float) -> v1.TokenStatus.ValueType:
    start, end = period(grant)
    if now_s < start:
        return v1.TOKEN_STATUS_NOT_YET_VALID
    return v1.TOKEN_STATUS_VALID if now_s < end else v1.TOKEN_STATUS_EXPIRED


def status_by_contract(grant: v1.Grant, contract: v1.Contract, now_s: int) -> v1.TokenStatus.ValueType:
    """Judge a grant that was signed earlier. It stays good while the contract still gives all of its rest."""
    if contract.state == v1.CONTRACT_STATE_CANCELLED:
        return v1.TOKEN_STATUS_CANCELLED
    start, end = period(grant)
    if grant.HasField("span"):
        place = ends_of(grant.span), grant.backup
        alike = [one for one in span_grants_of(contract) if (ends_of(one.span), one.backup) == place]
    else:
        alike = grants_of(contract, hop_of(grant))
    stands = any(
        (given.bandwidth_kbps, given.reverse) == (grant.bandwidth_kbps, grant.reverse)
        and given.start_time.seconds <= max(start, now_s)
        and end <= given.end_time.seconds
        for given in alike
    )
    return status_by_time(grant, now_s) if stands or end <= now_s else v1.TOKEN_STATUS_CHANGED
