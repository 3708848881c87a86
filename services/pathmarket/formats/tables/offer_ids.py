"""Names the offers of a table that has no ids."""

import hashlib
from collections import defaultdict

from pathmarket import v1
from pathmarket.formats.input_file import Drafts
from pathmarket.model.fields import fold
from pathmarket.model.limits import MAX_NAME_CHARS

_ROOM_FOR_NUMBER = 10


def with_ids(drafts: Drafts) -> Drafts:
    """Names each offer by its ends, and numbers parallel ones in the order of their terms, price last.

    An id leaves the terms out. Otherwise an edited row would be a new offer, and its link be on sale twice.
    """
    offers = v1.BatchPublishOffersRequest().offers
    lines: list[int] = []
    parallel = defaultdict(list)
    for line, draft in drafts:
        draft.id = _id_from_ends(draft)
        parallel[fold(draft.provider), draft.id].append(len(lines))
        lines.append(line)
        offers.append(draft)
    for indexes in parallel.values():
        if len(indexes) > 1:
            for number, index in enumerate(sorted(indexes, key=lambda at: _sort_key(offers[at]))[1:], 2):
                offers[index].id += f"#{number}"
    return zip(lines, offers, strict=True)


def _id_from_ends(offer: v1.Offer) -> str:
    name = f"{fold(offer.source)}-{fold(offer.destination)}"
    if len(name) <= MAX_NAME_CHARS - _ROOM_FOR_NUMBER:
        return name
    return f"{name[: MAX_NAME_CHARS // 2]}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def _sort_key(offer: v1.Offer) -> tuple[object, ...]:
    return (
        # Public ones first, or a gap in their numbers would betray a private one.
        sorted(map(fold, offer.buyers)),
        fold(offer.source),
        offer.start_time.seconds,
        offer.end_time.seconds,
        offer.bandwidth_kbps,
        offer.delay_us,
        offer.bidirectional,
        sorted(offer.risk_groups),
        offer.price_micros_per_gbps_hour,
    )
