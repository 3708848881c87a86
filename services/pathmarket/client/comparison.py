"""How a file's offers differ from those on the market."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from google.protobuf.field_mask_pb2 import FieldMask

from pathmarket import v1
from pathmarket.client.clients import Client
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.fields import fold
from pathmarket.model.limits import MAX_PAGE_SIZE
from pathmarket.model.messages import copy_of
from pathmarket.model.offers import (
    LINK,
    POOL,
    PORT,
    TERMS,
    Kind,
    clean_offer,
    is_route_pool,
    key_of,
    pool_keys,
)
from pathmarket.model.rate_cards import guide_price
from pathmarket.model.resale import is_resale_pool
from pathmarket.model.urns import keeps_peer

# Roughly how many offers can be listed in the time that it takes to get one.
LISTED_PER_GET = 50

_PRICE = "price_micros_per_gbps_hour"
_OUTPUT_ONLY = ("state", "etag", "create_time", "update_time", "outages", "resale")
# Terms that an import leaves as they are where the file has no column for them. A topology, or a price
# list from before there were pools, must not take a link off its pools or open an offer to everybody.
_KEPT_TERMS = {
    LINK: ("pools", "buyers", "rate_card"),
    POOL: (),
    PORT: ("delay_us", _PRICE, "rate_card", "port.no_swap", "port.peer", "port.customers"),
}

# Whether the offer at an index comes from a table with a column for a term.
HasColumn = Callable[[int, str], bool]
# Each offer's index, by its kind and then its id.
Indexes = dict[Kind, dict[str, int]]


@dataclass
class Differences:
    """`outcomes` has one entry for each offer. `replaced` has, by index, the terms that each overwrites.

    The market counts an offer that takes a withdrawn one's id as added. `withdrawn` has that one, whole.
    """

    outcomes: list[v1.PublishOutcome.ValueType]
    replaced: dict[int, v1.Offer] = field(default_factory=dict)
    absent: list[v1.Offer] = field(default_factory=list)
    withdrawn: dict[int, v1.Offer] = field(default_factory=dict)
    # The indexes of offers that keep their stored rate card, and why others cannot.
    kept_cards: set[int] = field(default_factory=set)
    conflicts: dict[int, MarketError] = field(default_factory=dict)
    # Offers at one price that the file lacks, though it has a card under their name. An earlier import
    # made the `superseded` ones from that card's own rows, so they are also `absent`.
    superseded: list[v1.Offer] = field(default_factory=list)
    beside_cards: list[v1.Offer] = field(default_factory=list)
    # About aliases that make no hand-off.
    alias_warnings: list[str] = field(default_factory=list)
    # The market's clock at the comparison.
    now_s: int = 0


def by_provider(offers: Sequence[v1.Offer]) -> dict[str, Indexes]:
    """The offers' indexes, under the first spelling of their provider."""
    spellings: dict[str, str] = {}
    providers: dict[str, Indexes] = {}
    for index, offer in enumerate(offers):
        provider = spellings.setdefault(fold(offer.provider), offer.provider)
        providers.setdefault(provider, {}).setdefault(offer.kind, {})[offer.id] = index
    return providers


def compare(
    client: Client,
    offers: list[v1.Offer],
    providers: Mapping[str, Indexes],
    *,
    find_absent: bool,
    has_column: HasColumn,
    progress: Callable[[int], None],
) -> Differences:
    """`offers` are clean. Only the kinds that `providers` has are looked up, and the rest count as new.

    An offer that keeps one of the market's terms is replaced in `offers` by a copy with that term.
    """
    differences, seen = Differences([v1.PUBLISH_OUTCOME_ADDED] * len(offers)), 0
    for provider, kinds in providers.items():
        cards = _cards_named_by_ends(offers, kinds.get(LINK, {}).values(), has_column)
        # The pools that the reader made for routes say nothing about the provider's own.
        has_own_pools = not all(map(is_route_pool, kinds.get(POOL, ())))
        every = find_absent or bool(cards)
        for stored in chain(*(_stored(client, provider, *listed, every=every) for listed in kinds.items())):
            on_sale, index = stored.state == v1.OFFER_STATE_PUBLISHED, kinds[stored.kind].get(stored.id)
            if index is None:
                # Only the market withdraws a resale pool.
                is_exempt = is_resale_pool(stored) or (
                    stored.kind == POOL and not has_own_pools and not is_route_pool(stored.id)
                )
                if on_sale and find_absent and not is_exempt:
                    differences.absent.append(copy_of(stored))
                elif on_sale and cards:
                    _compare_with_cards(copy_of(stored), cards, differences)
                continue
            seen += 1
            progress(seen)
            if not on_sale:
                differences.withdrawn[index] = copy_of(stored)
            for name in _OUTPUT_ONLY:
                stored.ClearField(name)  # type: ignore[arg-type]
            if stored.kind == PORT:
                stored.port.ClearField("hand_off")
            if stored.kind == PORT or stored.pools or stored.buyers or stored.rate_card:
                kept = [term for term in _KEPT_TERMS[stored.kind] if not has_column(index, term)]
                try:
                    offers[index] = _keeping(kept, stored, offers[index])
                except MarketError as error:
                    differences.conflicts[index] = error
                if stored.rate_card and "rate_card" in kept:
                    differences.kept_cards.add(index)
            stored.provider = offers[index].provider
            # The market will keep the stored peer, so the two do not differ in it.
            if keeps_peer(offers[index], stored):
                stored.port.peer.CopyFrom(offers[index].port.peer)
            if on_sale and stored == offers[index]:
                differences.outcomes[index] = v1.PUBLISH_OUTCOME_UNCHANGED
                continue
            differences.replaced[index] = stored
            if on_sale:
                differences.outcomes[index] = v1.PUBLISH_OUTCOME_CHANGED
    # A route keeps its pool when the last of its customers' rows goes, since contracts may draw on it.
    if any(offer.kind == POOL and is_route_pool(offer.id) for offer in differences.absent):
        used = {key for offer in offers for key in pool_keys(offer)}
        differences.absent = [
            offer for offer in differences.absent if not (is_route_pool(offer.id) and key_of(offer) in used)
        ]
    return differences


def _cards_named_by_ends(
    offers: Sequence[v1.Offer], links: Collection[int], has_column: HasColumn
) -> dict[tuple[str, str], list[v1.Offer]]:
    """By their ends, the links with a card that come from a table with no ids."""
    cards: dict[tuple[str, str], list[v1.Offer]] = {}
    for index in links:
        if (offer := offers[index]).rate_card and not has_column(index, "id"):
            cards.setdefault((fold(offer.source), fold(offer.destination)), []).append(offer)
    return cards


def _compare_with_cards(
    stored: v1.Offer, cards: Mapping[tuple[str, str], list[v1.Offer]], differences: Differences
) -> None:
    """Read pro rata, a card's rows are parallel offers, whose largest undercuts all the other sizes."""
    name = re.sub("#[0-9]+$", "", stored.id)
    ends = fold(stored.source), fold(stored.destination)
    rows = [row for offer in cards.get(ends, ()) if offer.id.startswith(name) for row in offer.rate_card]
    if stored.rate_card or not rows:
        return
    # The two prices were rounded in different ways.
    if any(
        row.size_kbps in (0, stored.bandwidth_kbps)
        and abs(guide_price([row]) - stored.price_micros_per_gbps_hour) <= 1
        for row in rows
    ):
        differences.superseded.append(stored)
        differences.absent.append(stored)
    else:
        differences.beside_cards.append(stored)


def _keeping(terms: list[str], stored: v1.Offer, offer: v1.Offer) -> v1.Offer:
    """A copy of `offer` that has the stored value of each of these terms that it leaves empty."""
    given, offer = set_terms(offer), copy_of(offer)
    missing = [term for term in set_terms(stored) if term in terms and term not in given]
    if stored.rate_card or offer.rate_card:
        # Beside a card the price is only a guide, which `clean_offer` works out.
        missing = [term for term in missing if term != _PRICE]
        if "rate_card" in missing:
            offer.price_micros_per_gbps_hour = 0
    # With no column for pools, a link can have only its route's pool, which goes beside the stored ones.
    added = list(offer.pools) if "pools" in terms and stored.pools else []
    if added:
        offer.ClearField("pools")
        missing.append("pools")
    FieldMask(paths=missing).MergeMessage(stored, offer)
    if "pools" in missing and (fold(offer.source), fold(offer.destination)) == (
        fold(stored.destination),
        fold(stored.source),
    ):
        for use in offer.pools:
            use.reverse = not use.reverse
    stored_ids = {use.pool_id for use in stored.pools}
    offer.pools.extend(use for use in added if use.pool_id not in stored_ids)
    return clean_offer(offer)


def set_terms(offer: v1.Offer) -> dict[str, Any]:
    """The terms that are not empty, with a port's own under names such as "port.vlans"."""
    terms = {known.name: value for known, value in offer.ListFields()}
    return terms | {f"port.{known.name}": value for known, value in offer.port.ListFields()}


def changed_terms(old: v1.Offer, new: v1.Offer) -> list[str]:
    before, after = set_terms(old), set_terms(new)
    terms = (*TERMS, "port.vlans", "port.no_swap", "port.peer", "port.customers")
    hidden = ("port", _PRICE) if old.rate_card or new.rate_card else ("port",)
    return [term for term in terms if term not in hidden and before.get(term) != after.get(term)]


def _stored(
    client: Client, provider: str, kind: Kind, ids: Collection[str], *, every: bool
) -> Iterator[v1.Offer]:
    """A provider's offers of a kind, at least those in `ids`. A few among many are fetched singly."""
    request = v1.ListOffersRequest(provider=provider, kind=kind, show_withdrawn=True, page_size=MAX_PAGE_SIZE)
    listed = iter(client.list_offers(request))
    unseen = set(ids)
    for stored in islice(listed, None if every else LISTED_PER_GET * len(ids)):
        unseen.discard(stored.id)
        yield stored
    if not unseen or next(listed, None) is None:
        return
    for offer_id in unseen:
        try:
            yield client.get_offer(offer_id, provider=provider, kind=kind)
        except MarketError as error:
            if error.reason != Reason.OFFER_NOT_FOUND:
                raise
