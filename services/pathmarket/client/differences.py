"""How a list of offers differs from what is on the market. Nothing here writes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from pathmarket import v1
from pathmarket.client.clients import Client
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.fields import fold
from pathmarket.model.limits import MAX_PAGE_SIZE
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import TERMS

# Roughly how many offers can be listed in the time that it takes to get one.
LISTED_PER_GET = 50

_OUTPUT_ONLY = ("state", "etag", "create_time", "update_time", "outages")


@dataclass
class Differences:
    """`outcomes` has one entry for each offer. `replaced` has, by index, the terms that each overwrites."""

    outcomes: list[v1.PublishOutcome.ValueType]
    replaced: dict[int, v1.Offer] = field(default_factory=dict)
    absent: list[v1.Offer] = field(default_factory=list)


def by_provider(offers: Sequence[v1.Offer]) -> dict[str, dict[str, int]]:
    """Each offer's index by its id, under the first spelling of its provider."""
    spellings: dict[str, str] = {}
    providers: dict[str, dict[str, int]] = {}
    for index, offer in enumerate(offers):
        provider = spellings.setdefault(fold(offer.provider), offer.provider)
        providers.setdefault(provider, {})[offer.id] = index
    return providers


def compare(
    client: Client,
    offers: Sequence[v1.Offer],
    providers: Mapping[str, Mapping[str, int]],
    *,
    find_absent: bool,
    progress: Callable[[int], None],
) -> Differences:
    """`offers` are clean. Only those that `providers` indexes are looked up, and the rest count as new."""
    found, seen = Differences([v1.PUBLISH_OUTCOME_ADDED] * len(offers)), 0
    for provider, indexes in providers.items():
        for stored in _stored(client, provider, indexes, every=find_absent):
            on_sale, index = stored.state == v1.OFFER_STATE_PUBLISHED, indexes.get(stored.id)
            if index is None:
                if find_absent and on_sale:
                    found.absent.append(copy_of(stored))
                continue
            seen += 1
            progress(seen)
            for name in _OUTPUT_ONLY:
                stored.ClearField(name)  # type: ignore[arg-type]
            stored.provider = offers[index].provider
            if on_sale and stored == offers[index]:
                found.outcomes[index] = v1.PUBLISH_OUTCOME_UNCHANGED
                continue
            found.replaced[index] = stored
            if on_sale:
                found.outcomes[index] = v1.PUBLISH_OUTCOME_CHANGED
    return found


def changed_terms(old: v1.Offer, new: v1.Offer) -> list[str]:
    before, after = ({known.name: value for known, value in offer.ListFields()} for offer in (old, new))
    return [term for term in TERMS if before.get(term) != after.get(term)]


def _stored(client: Client, provider: str, ids: Mapping[str, int], *, every: bool) -> Iterator[v1.Offer]:
    """At least those with these ids. A few offers of a large provider are fetched singly."""
    listed = iter(
        client.list_offers(
            v1.ListOffersRequest(provider=provider, show_withdrawn=True, page_size=MAX_PAGE_SIZE)
        )
    )
    unseen = set(ids)
    for stored in islice(listed, None if every else LISTED_PER_GET * len(ids)):
        unseen.discard(stored.id)
        yield stored
    if not unseen or next(listed, None) is None:
        return
    for offer_id in unseen:
        try:
            yield client.get_offer(offer_id, provider=provider)
        except MarketError as error:
            if error.reason != Reason.OFFER_NOT_FOUND:
                raise
