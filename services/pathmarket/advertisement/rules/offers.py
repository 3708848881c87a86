"""Publishing, changing and withdrawing an offer of any kind, and what may not change after a sale.

Each function adds to a commit what one request means for one offer.
"""

from collections.abc import Collection, Iterator

from pathmarket import v1
from pathmarket.advertisement.rules.rate_cards import PRICE, settle_card
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import fold
from pathmarket.model.messages import Copied, copy_of, new_etag, repriced_etag
from pathmarket.model.offers import (
    PORT_TERMS,
    TERMS,
    changeable_terms,
    clean_offer,
    describe_offer,
    directions,
    error_metadata,
    offer_ref,
    peer_key,
    pool_uses,
)
from pathmarket.model.resale import is_resale_pool
from pathmarket.model.times import period, to_timestamp
from pathmarket.model.urns import keeps_peer, network_of
from pathmarket.model.vlans import parse_vlans, show_vlans

# A program that does not know these terms sends none. Taking that at its word would oversell a pool,
# disclose a private offer, or sell a rate card at its guide price.
KEPT_TERMS = ("pools", "buyers", "rate_card")


def cleared_terms(request: v1.PublishOfferRequest | v1.BatchPublishOffersRequest) -> list[str]:
    wishes = request.leave_pools, request.make_public, request.remove_rate_card
    return [term for term, is_cleared in zip(KEPT_TERMS, wishes, strict=True) if is_cleared]


def publish(
    commit: v1.CommitRequest,
    offer: v1.Offer,
    stored: v1.Offer | None,
    now_s: int,
    *,
    replace: bool,
    cleared: Collection[str] = (),
) -> v1.PublishOutcome.ValueType:
    """`offer` comes from `clean_offer`, and is completed in place to what will be stored.

    Of the KEPT_TERMS that it leaves empty, it takes the stored values, except for those in `cleared`.
    `settle_card` has done so for the rate card.
    """
    if stored and stored.pools and not (offer.pools or "pools" in cleared):
        offer.pools.extend(_kept_pools(stored, offer))
    if stored and not (offer.buyers or "buyers" in cleared):
        offer.buyers.extend(stored.buyers)
    # An update that names the peer means to replace one that has no URN.
    names_peer = "port" in cleared or "port.peer" in cleared
    if stored and keeps_peer(offer, stored) and (network_of(stored.port.peer.port_id) or not names_peer):
        offer.port.peer.CopyFrom(stored.port.peer)
    if stored is None or stored.state == v1.OFFER_STATE_WITHDRAWN:
        offer.state = v1.OFFER_STATE_PUBLISHED
        offer.outages.extend(stored.outages if stored else ())
        write_offer(commit, v1.OFFER_EVENT_TYPE_PUBLISHED, offer, stored, now_s)
        return v1.PUBLISH_OUTCOME_ADDED
    if not replace:
        raise _refusal(Reason.OFFER_EXISTS, stored, "is on sale already. Update it, or use another id.")
    if offer == clean_offer(stored):
        rely_on_offer(commit, stored)
        return v1.PUBLISH_OUTCOME_UNCHANGED
    offer.state = stored.state
    offer.outages.extend(stored.outages)
    write_offer(commit, v1.OFFER_EVENT_TYPE_UPDATED, offer, stored, now_s)
    return v1.PUBLISH_OUTCOME_CHANGED


def update(
    commit: v1.CommitRequest, request: v1.UpdateOfferRequest, stored: v1.Offer, now_s: int
) -> v1.Offer:
    if stored.state == v1.OFFER_STATE_WITHDRAWN:
        verb = "Add" if stored.kind else "Publish"
        raise _refusal(Reason.OFFER_WITHDRAWN, stored, f"is withdrawn. {verb} it again instead.")
    named = _named_terms(request)
    merged = clean_offer(stored)
    _replace(merged, request.offer, [term for term in named if "." not in term])
    if of_port := [term.removeprefix("port.") for term in named if "." in term]:
        _replace(merged.port, request.offer.port, of_port)
    for end in "source", "destination":
        # Coordinates belong to the node, so they do not follow the offer to another one.
        if fold(getattr(merged, end)) != fold(getattr(stored, end)) and f"{end}_location" not in named:
            merged.ClearField(f"{end}_location")  # type: ignore[arg-type]
    if "pools" not in named:
        merged.ClearField("pools")
    offer = _with_prices(merged, request, named, stored)
    outcome = publish(commit, offer, stored, now_s, replace=True, cleared=named)
    return offer if outcome == v1.PUBLISH_OUTCOME_CHANGED else stored


def _with_prices(
    merged: v1.Offer, request: v1.UpdateOfferRequest, named: Collection[str], stored: v1.Offer
) -> v1.Offer:
    """The updated offer, clean, with the card or the price that it is to have."""
    price = merged.price_micros_per_gbps_hour if PRICE in named else None
    if not price and list(request.update_mask.paths) == ["*"]:
        price = None
    if "rate_card" not in named:
        merged.ClearField("rate_card")
    elif merged.rate_card:
        merged.price_micros_per_gbps_hour = 0
    elif stored.rate_card and PRICE not in named:
        raise invalid("offer.rate_card", "cannot be removed without a price to take its place.")
    offer = clean_offer(merged, "offer.")
    settle_card(offer, price, stored, "offer.", remove="rate_card" in named)
    return offer


def withdraw(commit: v1.CommitRequest, stored: v1.Offer, now_s: int) -> v1.Offer:
    if stored.state == v1.OFFER_STATE_WITHDRAWN:
        rely_on_offer(commit, stored)
        return stored
    offer = copy_of(stored)
    offer.state = v1.OFFER_STATE_WITHDRAWN
    write_offer(commit, v1.OFFER_EVENT_TYPE_WITHDRAWN, offer, stored, now_s)
    return offer


def _kept_pools(stored: v1.Offer, link: v1.Offer) -> list[v1.PoolUse]:
    """If the link's ends have changed places, its traffic must still draw on the same side of each pool."""
    turned = (fold(link.source), fold(link.destination)) == (fold(stored.destination), fold(stored.source))
    return [v1.PoolUse(pool_id=use.pool_id, reverse=use.reverse != turned) for use in stored.pools]


def _refusal(reason: Reason, offer: v1.Offer, problem: str) -> MarketError:
    name = offer.provider, offer.id, offer.kind
    return MarketError(reason, f"The {describe_offer(*name)} {problem}", **error_metadata(*name))


def _named_terms(request: v1.UpdateOfferRequest) -> list[str]:
    paths, given = list(request.update_mask.paths), request.offer
    if paths == ["*"]:
        # To a program of the first release, "*" means the terms that it knows.
        return [term for term in TERMS if term not in KEPT_TERMS or getattr(given, term)]
    changeable = changeable_terms(given.kind)
    for path in paths:
        if path not in changeable:
            problem = f"{quote(path)} cannot be changed. These can: {', '.join(changeable)}."
            raise invalid("update_mask", problem)
    if paths:
        return paths
    terms = [field.name for field, _ in given.ListFields() if field.name in TERMS and field.name != "port"]
    terms += [term for field, _ in given.port.ListFields() if (term := f"port.{field.name}") in PORT_TERMS]
    if not terms:
        raise invalid("update_mask", "names nothing to change. It must name a field that is to become zero.")
    return terms


def _replace(target: Copied, given: Copied, names: Collection[str]) -> None:
    """Give the named fields of `target` the values that they have in `given`, set or not."""
    patch = copy_of(given)
    for field, _ in given.ListFields():
        if field.name not in names:
            patch.ClearField(field.name)
    for name in names:
        target.ClearField(name)
    target.MergeFrom(patch)


def check_not_resale_pool(stored: v1.Offer) -> None:
    if is_resale_pool(stored):
        problem = "is a resold contract, and only the market changes it. Change the contract, or its offers."
        raise _refusal(Reason.NOT_ALLOWED, stored, problem)


def rely_on_offer(commit: v1.CommitRequest, stored: v1.Offer) -> None:
    """Make the commit fail if the offer has changed since it was read."""
    commit.offer_conditions.add(offer=offer_ref(stored), etag=stored.etag)


def write_offer(
    commit: v1.CommitRequest,
    event_type: v1.OfferEventType.ValueType,
    offer: v1.Offer,
    stored: v1.Offer | None,
    now_s: int,
) -> None:
    if stored:
        check_not_resale_pool(stored)
    offer.etag = repriced_etag(stored.etag) if stored and _only_repriced(stored, offer) else new_etag()
    offer.update_time.seconds = now_s
    offer.create_time.seconds = stored.create_time.seconds if stored else now_s
    write = commit.offer_writes.add(previous_etag=stored.etag if stored else "")
    write.event.type = event_type
    write.event.offer.CopyFrom(offer)
    if stored:
        for reverse, _, _ in directions(stored):
            for limit in _limits_after_sale(stored, offer, reverse, now_s):
                limit.offer.CopyFrom(offer_ref(stored))
                limit.reverse = reverse
                commit.calendar_limits.append(limit)
        if stored.port.vlans and (removed := parse_vlans(stored.port.vlans) & ~parse_vlans(offer.port.vlans)):
            commit.calendar_limits.add(
                offer=offer_ref(stored),
                field="port.vlans",
                vlans=show_vlans(removed),
                start_time=to_timestamp(now_s),
            )


def _only_repriced(old: v1.Offer, new: v1.Offer) -> bool:
    same = copy_of(new)
    same.price_micros_per_gbps_hour, same.etag = old.price_micros_per_gbps_hour, old.etag
    same.create_time.CopyFrom(old.create_time)
    same.update_time.CopyFrom(old.update_time)
    return same == old


def _limits_after_sale(old: v1.Offer, new: v1.Offer, reverse: bool, now_s: int) -> Iterator[v1.CalendarLimit]:
    """What must hold on one of the offer's calendars, so that the change breaks no contract.

    Time that has passed has been served, so every limit begins now or later.
    """
    now = to_timestamp(now_s)
    for field, worse in (
        ("source", fold(new.source) != fold(old.source)),
        ("destination", fold(new.destination) != fold(old.destination)),
        ("delay_us", new.delay_us > old.delay_us),
        ("bidirectional", reverse and not new.bidirectional),
        # A contract claims the pools that its link had at the sale.
        ("pools", pool_uses(new) != pool_uses(old)),
        # No circuit crosses a port whose peer has no provider, so its first peer breaks none.
        ("port.peer", old.port.peer.provider and peer_key(old) != peer_key(new)),
        ("port.no_swap", new.port.no_swap and not old.port.no_swap),
    ):
        if worse:
            yield v1.CalendarLimit(field=field, start_time=now, max_kbps=0)
            return
    (old_start, old_end), (start, end) = period(old), period(new)
    if new.bandwidth_kbps < old.bandwidth_kbps:
        yield v1.CalendarLimit(field="bandwidth_kbps", start_time=now, max_kbps=new.bandwidth_kbps)
    if start > max(old_start, now_s):
        yield v1.CalendarLimit(field="start_time", start_time=now, end_time=to_timestamp(start), max_kbps=0)
    if end < old_end:
        yield v1.CalendarLimit(field="end_time", start_time=to_timestamp(max(end, now_s)), max_kbps=0)
