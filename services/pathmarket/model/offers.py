"""What makes a link, a pool or a port well formed, and the keys by which offers and legs are told apart."""

import hashlib
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

from pathmarket import v1
from pathmarket.model import limits, rate_cards
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import check_after, clean_name, clean_names, fold, in_range, known_value, time_s
from pathmarket.model.times import period
from pathmarket.model.urns import network_key
from pathmarket.model.vlans import UNTAGGED, parse_vlans, show_vlans

Kind: TypeAlias = v1.OfferKind.ValueType
# What names an offer by its provider, id and kind.
Named: TypeAlias = v1.Leg | v1.OfferRef | v1.OutageRef | v1.Claim

LINK, POOL, PORT = v1.OFFER_KIND_UNSPECIFIED, v1.OFFER_KIND_POOL, v1.OFFER_KIND_PORT
KIND_NAMES = {LINK: "offer", POOL: "pool", PORT: "port"}
# What a key begins with. No provider's name has a control character, so the kinds never collide.
KEY_MARKS = {LINK: "", POOL: "\1", PORT: "\2"}
# It sorts after every pool's and port's key, and before every link's.
BEFORE_LINKS = "\3"

# The fields that a provider sets and may change.
TERMS = (
    "source",
    "destination",
    "bandwidth_kbps",
    "delay_us",
    "price_micros_per_gbps_hour",
    "start_time",
    "end_time",
    "bidirectional",
    "risk_groups",
    "source_location",
    "destination_location",
    "pools",
    "port",
    "buyers",
    "rate_card",
)
MAX_BUYERS = 100
# A port's own terms, as an update's mask names them.
PORT_TERMS = ("port.vlans", "port.no_swap", "port.peer", "port.customers")
# The terms that make no sense for each kind.
_FOREIGN_TERMS = {
    LINK: ("port",),
    POOL: tuple(set(TERMS) - {"bandwidth_kbps", "start_time", "end_time", "bidirectional", "risk_groups"}),
    PORT: ("destination", "destination_location", "risk_groups", "pools", "buyers"),
}


def offer_key(provider: str, offer_id: str, kind: Kind = LINK) -> str:
    """The string that identifies an offer in the market. Keys of one kind sort by provider and then id."""
    return f"{KEY_MARKS[kind]}{fold(provider)}\0{offer_id}"


def key_of(offer: v1.Offer) -> str:
    return offer_key(offer.provider, offer.id, offer.kind)


def ref_of_key(key: str) -> v1.OfferRef:
    """The inverse of `offer_key`. The provider's name comes out folded."""
    kind = next((kind for kind in (POOL, PORT) if key.startswith(KEY_MARKS[kind])), LINK)
    provider, _, offer_id = key.removeprefix(KEY_MARKS[kind]).partition("\0")
    return v1.OfferRef(provider=provider, offer_id=offer_id, kind=kind)


def peer_key(port: v1.Offer) -> str:
    """The key of the port that this one names as its peer. Empty if it names none."""
    peer = port.port.peer
    return offer_key(peer.provider, peer.port_id, PORT) if port.port.HasField("peer") else ""


def hand_off_state(port: v1.Offer, peer: v1.Offer | None) -> v1.HandOffState.ValueType:
    """`peer` is what is stored under the port's `peer_key`."""
    if not port.port.HasField("peer"):
        return v1.HAND_OFF_STATE_UNSPECIFIED
    if peer is None or peer_key(peer) != key_of(port) or v1.OFFER_STATE_WITHDRAWN in (port.state, peer.state):
        return v1.HAND_OFF_STATE_ONE_SIDED
    common = parse_vlans(port.port.vlans) & parse_vlans(peer.port.vlans)
    return v1.HAND_OFF_STATE_AGREED if common else v1.HAND_OFF_STATE_NO_COMMON_VLAN


def changeable_terms(kind: Kind) -> list[str]:
    """The paths that an update's mask may have. A pool and a port always run both ways."""
    fixed = (*_FOREIGN_TERMS[kind], "bidirectional" if kind else "")
    return [term for term in TERMS if term not in fixed] + list(PORT_TERMS if kind == PORT else ())


def pool_keys(link: v1.Offer) -> list[str]:
    return [offer_key(link.provider, use.pool_id, POOL) for use in link.pools]


def route_pool_id(route_id: str) -> str:
    """The pool that an import makes for the offers of one route. Everybody sees it, so it names nothing."""
    return f"route-{hashlib.sha256(route_id.encode()).hexdigest()[:12]}"


def is_route_pool(pool_id: str) -> bool:
    return bool(re.fullmatch("route-[0-9a-f]{12}", pool_id))


def pool_uses(link: v1.Offer | v1.Leg) -> set[tuple[str, bool]]:
    """For comparing: the order of a link's pools means nothing."""
    return {(use.pool_id, use.reverse) for use in link.pools}


def describe_offer(provider: str, offer_id: str, kind: Kind = LINK) -> str:
    """An offer's name as error messages give it."""
    return f"{KIND_NAMES[kind]} {quote(offer_id)} of {quote(provider)}"


def error_metadata(provider: str, offer_id: str, kind: Kind = LINK) -> dict[str, Any]:
    """An offer's name as a refusal's metadata gives it. Only a pool or a port has `kind`."""
    return {"provider": provider, "offer_id": offer_id} | ({"kind": KIND_NAMES[kind]} if kind else {})


def offer_not_found(provider: str, offer_id: str, kind: Kind = LINK) -> MarketError:
    message = f"There is no {describe_offer(provider, offer_id, kind)}."
    return MarketError(Reason.OFFER_NOT_FOUND, message, **error_metadata(provider, offer_id, kind))


def check_kind(kind: Kind, field: str) -> Kind:
    known_value(kind, field, KIND_NAMES)
    return kind


def check_customer(port: v1.Offer, customer: str) -> None:
    """Refuse a customer that may not end a circuit on the port."""
    if port.port.customers and fold(customer) not in map(fold, port.port.customers):
        message = (
            f"The {describe_offer(port.provider, port.id, PORT)} is for certain customers only, and "
            f"{quote(customer)} is not one of them. Ask its provider, or choose another port."
        )
        raise MarketError(Reason.NOT_ALLOWED, message, provider=port.provider, offer_id=port.id)


def is_open_to(offer: v1.Offer, account: str) -> bool:
    """Whether the offer is public, or the account is its provider or one of its buyers."""
    return not offer.buyers or fold(account) in audience_of(offer)


def audience_of(private: v1.Offer) -> frozenset[str]:
    """The folded names of a private offer's provider and buyers."""
    return frozenset(map(fold, (private.provider, *private.buyers)))


def clean_offer(offer: v1.Offer, prefix: str = "", *, provider: str = "") -> v1.Offer:
    """A checked copy with its identity and terms only.

    `prefix` is the offer's path in the request, and `provider` replaces the offer's own.
    """
    if (kind := offer.kind) or offer.HasField("port"):
        _check_terms_fit_kind(offer, prefix)
    clean = v1.Offer(
        id=clean_name(offer.id, prefix + "id"),
        provider=clean_name(provider or offer.provider, prefix + "provider"),
        kind=kind,
        source="" if kind == POOL else clean_name(offer.source, prefix + "source"),
        destination="" if kind else clean_name(offer.destination, prefix + "destination"),
        bandwidth_kbps=in_range(
            offer.bandwidth_kbps, prefix + "bandwidth_kbps", 1, limits.MAX_BANDWIDTH_KBPS
        ),
        delay_us=in_range(offer.delay_us, prefix + "delay_us", 0, limits.MAX_DELAY_US),
        price_micros_per_gbps_hour=in_range(
            offer.price_micros_per_gbps_hour,
            prefix + "price_micros_per_gbps_hour",
            0,
            limits.MAX_PRICE_MICROS_PER_GBPS_HOUR,
        ),
        bidirectional=offer.bidirectional or kind != LINK,
    )
    if kind == PORT:
        _copy_port(offer.port, clean, prefix + "port")
    if offer.pools:
        _copy_pools(offer.pools, clean, prefix + "pools")
    if offer.buyers:
        _copy_buyers(offer.buyers, clean, prefix + "buyers")
    if offer.rate_card:
        rate_cards.copy_card(offer, clean, prefix)
    if kind == LINK and fold(clean.source) == fold(clean.destination):
        raise invalid(prefix + "destination", f"must differ from the source, {quote(clean.source)}.")
    _copy_period(offer, clean, prefix)
    if offer.risk_groups:
        if len(offer.risk_groups) > limits.MAX_RISK_GROUPS:
            raise invalid(prefix + "risk_groups", f"must have at most {limits.MAX_RISK_GROUPS} entries.")
        groups = (clean_name(group, prefix + "risk_groups") for group in offer.risk_groups)
        clean.risk_groups.extend(dict.fromkeys(groups))
    if offer.HasField("source_location"):
        _copy_location(offer.source_location, clean.source_location, prefix + "source_location")
    if offer.HasField("destination_location"):
        _copy_location(
            offer.destination_location, clean.destination_location, prefix + "destination_location"
        )
    return clean


def _check_terms_fit_kind(offer: v1.Offer, prefix: str) -> None:
    kind = check_kind(offer.kind, prefix + "kind")
    if kind and offer.buyers:
        instead = "Name its customers" if kind == PORT else "Name buyers on the links that draw on it"
        raise invalid(prefix + "buyers", f"is not a term of {KIND_NAMES[kind]}s. {instead} instead.")
    for field, _ in offer.ListFields():
        if field.name in _FOREIGN_TERMS[kind]:
            raise invalid(prefix + field.name, f"is not a term of {KIND_NAMES[kind] if kind else 'link'}s.")


def _copy_port(given: v1.Port, clean: v1.Offer, field: str) -> None:
    if not given.vlans.strip():
        raise invalid(f"{field}.vlans", "must not be empty.", missing="true")
    vlans = parse_vlans(given.vlans, f"{field}.vlans")
    port = clean.port
    port.vlans = show_vlans(vlans if vlans == UNTAGGED else vlans & ~UNTAGGED)
    port.no_swap = given.no_swap
    customers = clean_names(given.customers, f"{field}.customers", limits.MAX_PORT_CUSTOMERS)
    port.customers.extend({fold(name): name for name in customers}.values())
    port.limited = bool(customers)
    if given.HasField("peer"):
        network, own_network = network_key(given.peer.port_id.strip()), network_key(clean.id)
        # A URN in another network needs no provider: the market finds it.
        if given.peer.provider or network in ("", own_network):
            port.peer.provider = clean_name(given.peer.provider, f"{field}.peer.provider")
        port.peer.port_id = clean_name(given.peer.port_id, f"{field}.peer.port_id")
        if peer_key(clean) == key_of(clean):
            raise invalid(f"{field}.peer", "is the port itself. Name the other provider's port.")
        # One provider may run several of NSI's networks, which meet at hand-offs like any others.
        joins_networks = network and own_network and network != own_network
        if fold(port.peer.provider) == fold(clean.provider) and not joins_networks:
            raise invalid(f"{field}.peer", "must be another provider's port. Join your nodes by an offer.")


def _copy_pools(given: Sequence[v1.PoolUse], clean: v1.Offer, field: str) -> None:
    ids = clean_names([use.pool_id for use in given], field, limits.MAX_POOLS)
    for pool_id, use in zip(ids, given, strict=True):
        if ids.count(pool_id) > 1:
            raise invalid(field, f"names the pool {quote(pool_id)} twice.")
        clean.pools.add(pool_id=pool_id, reverse=use.reverse)


def _copy_buyers(given: Sequence[str], clean: v1.Offer, field: str) -> None:
    names = {fold(name): name for name in clean_names(given, field, MAX_BUYERS)}
    if fold(clean.provider) in names:
        raise invalid(field, f"names the provider itself, {quote(clean.provider)}. Name those who may buy.")
    clean.buyers.extend(names.values())


def _copy_period(offer: v1.Offer, clean: v1.Offer, prefix: str) -> None:
    start = 0
    if offer.HasField("start_time"):
        start = clean.start_time.seconds = time_s(offer.start_time, prefix + "start_time")
    if offer.HasField("end_time"):
        end = clean.end_time.seconds = time_s(offer.end_time, prefix + "end_time")
        check_after(start, end, prefix + "end_time")


def _copy_location(location: v1.Location, clean: v1.Location, field: str) -> None:
    # Written so that NaN fails too.
    if not -90 <= location.latitude <= 90:
        raise invalid(f"{field}.latitude", f"must be from -90 to 90, but is {location.latitude}.")
    if not -180 <= location.longitude <= 180:
        raise invalid(f"{field}.longitude", f"must be from -180 to 180, but is {location.longitude}.")
    clean.latitude, clean.longitude = location.latitude, location.longitude


def offer_ref(offer: v1.Offer) -> v1.OfferRef:
    return v1.OfferRef(provider=offer.provider, offer_id=offer.id, kind=offer.kind)


def outage_during(offer: v1.Offer, start_s: int, end_s: int) -> v1.Outage | None:
    """One of the offer's outages that overlaps `[start_s, end_s)`."""
    return next((one for one in offer.outages if period(one)[0] < end_s and start_s < period(one)[1]), None)


def directions(offer: v1.Offer) -> list[tuple[bool, str, str]]:
    """Each way that the offer can be used: whether it is the reverse, its source, its destination."""
    ways = [(False, offer.source, offer.destination)]
    if offer.bidirectional:
        ways.append((True, offer.destination, offer.source))
    return ways


# An offer's key, the node left and the node reached.
Hop: TypeAlias = tuple[str, str, str]


def offer_key_of(named: Named | v1.Grant) -> str:
    return offer_key(named.provider, named.offer_id, LINK if isinstance(named, v1.Grant) else named.kind)


def hop_of(leg: v1.Leg | v1.Grant) -> Hop:
    """Identifies a leg by its nodes and not by `reverse`, since an unsold offer's ends may change."""
    return offer_key_of(leg), fold(leg.source), fold(leg.destination)


_EVENT_FIELDS = {LINK: "offer_event", POOL: "pool_event", PORT: "port_event"}


def event_for(change: v1.OfferEvent) -> v1.Event:
    """Each kind has a field of its own, so that a consumer which knows only links skips the others."""
    event = v1.Event()
    getattr(event, _EVENT_FIELDS[change.offer.kind]).CopyFrom(change)
    return event


def offer_change(event: v1.Event) -> v1.OfferEvent | None:
    """What the event says of a link, a pool or a port. None if it is about something else."""
    field = event.WhichOneof("change")
    return getattr(event, field) if field and field in _EVENT_FIELDS.values() else None
