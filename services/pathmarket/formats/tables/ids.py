"""Ids for a table that has none."""

import hashlib
from collections import defaultdict

from pathmarket import v1
from pathmarket.formats.source import Drafts
from pathmarket.model.fields import fold
from pathmarket.model.limits import MAX_NAME_CHARS

_ROOM_FOR_NUMBER = 10


def with_ids(drafts: Drafts) -> Drafts:
    """Names each offer by its ends, and numbers parallel ones in the order of their terms, price last.

    No term is part of an id. If it were, an edited row would be a new offer, and the link be on sale twice.
    """
    offers = v1.BatchPublishOffersRequest().offers
    lines: list[int] = []
    parallel = defaultdict(list)
    for line, draft in drafts:
        draft.id = _name(draft)
        parallel[fold(draft.provider), draft.id].append(len(lines))
        lines.append(line)
        offers.append(draft)
    for indexes in parallel.values():
        if len(indexes) > 1:
            for number, index in enumerate(sorted(indexes, key=lambda at: _terms(offers[at]))[1:], 2):
                offers[index].id += f"#{number}"
    return zip(lines, offers, strict=True)


def _name(offer: v1.Offer) -> str:
    name = f"{fold(offer.source)}-{fold(offer.destination)}"
    if len(name) <= MAX_NAME_CHARS - _ROOM_FOR_NUMBER:
        return name
    return f"{name[: MAX_NAME_CHARS // 2]}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def _terms(offer: v1.Offer) -> tuple[object, ...]:
    return (
        fold(offer.source),
        offer.start_time.seconds,
        offer.end_time.seconds,
        offer.bandwidth_kbps,
        offer.delay_us,
        offer.bidirectional,
        sorted(offer.risk_groups),
        offer.price_micros_per_gbps_hour,
    )
