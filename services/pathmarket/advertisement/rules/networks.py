"""Ports with URNs: a network belongs to one provider, and peers known by URN alone find each other.

An NML file names a neighbour's port but not its provider. Whichever of the two ports comes second completes
both peers in its own commit, so the rest of the market sees ordinary hand-offs.
"""

from collections.abc import Iterable, Sequence

from pathmarket import v1
from pathmarket.advertisement.rules.offers import write_offer
from pathmarket.advertisement.rules.references import Change
from pathmarket.model.errors import MarketError, Reason, quote
from pathmarket.model.fields import fold
from pathmarket.model.messages import copy_of, new_etag
from pathmarket.model.offers import PORT, key_of, peer_key
from pathmarket.model.urns import Networks, awaits_provider, network_key, network_of

# An empty document. Each commit that rests on the list of all ports rewrites it, so that two cannot race.
LOCK = "networks"


def needs_all_ports(changes: Iterable[Change]) -> bool:
    """Whether a change adds a port with a URN, gives one a new peer, or names a peer by URN alone."""
    for _, offer, stored in changes:
        is_new = stored is None or stored.state == v1.OFFER_STATE_WITHDRAWN
        moves = is_new or peer_key(offer) != peer_key(stored or offer)
        if offer.kind == PORT and moves and (network_of(offer.id) or awaits_provider(offer)):
            return True
    return False


def settle_networks(
    commit: v1.CommitRequest, lock: v1.ReadResponse, stored: Sequence[v1.Offer], *, by_operator: bool
) -> None:
    """Check and complete the ports that the commit writes. `stored` is every port, read after `lock`."""
    written = [write.event.offer for write in commit.offer_writes if write.event.offer.kind == PORT]
    _check_holders(written, Networks(stored), by_operator)
    ports = {key_of(port): port for port in (*stored, *written)}
    networks = Networks(ports.values())
    for port in written:
        if _names_former_holder(port, networks):
            port.port.peer.ClearField("provider")
        networks.find_peer(port)
    own = set(map(key_of, written))
    for port in written:
        peer = ports.get(peer_key(port))
        if peer and key_of(peer) not in own and _waits_for(peer, port, networks):
            answered = copy_of(peer)
            answered.port.ClearField("hand_off")
            before = copy_of(answered)
            answered.port.peer.provider, answered.port.peer.port_id = port.provider, port.id
            # A withdrawn port finds its peer when it is added again.
            if peer.state != v1.OFFER_STATE_WITHDRAWN:
                write_offer(commit, v1.OFFER_EVENT_TYPE_UPDATED, answered, before, lock.store_time.seconds)
    commit.document_writes.add(
        document=v1.Document(name=LOCK, etag=new_etag()),
        previous_etag=lock.documents[0].etag if lock.documents else "",
    )


def _waits_for(peer: v1.Offer, port: v1.Offer, networks: Networks) -> bool:
    is_open = awaits_provider(peer) or _names_former_holder(peer, networks)
    return is_open and networks.peer_of(peer) is port


def _names_former_holder(port: v1.Offer, networks: Networks) -> bool:
    """Whether the port's peer is of a provider from which the operator has moved that network."""
    peer = port.port.peer
    return networks.port(peer.port_id, peer.provider) is not None and fold(peer.provider) not in (
        "",
        fold(networks.holder(peer.port_id)),
    )


def _check_holders(written: Iterable[v1.Offer], before: Networks, by_operator: bool) -> None:
    taken: dict[str, str] = {}
    for port in written:
        if not (network := network_of(port.id)):
            continue
        holder = taken.get(network_key(port.id)) or before.holder(port.id)
        if fold(holder) == fold(port.provider):
            continue
        is_free = network_key(port.id) not in taken and not before.is_on_sale(port.id)
        if holder and not (by_operator and is_free):
            raise MarketError(
                Reason.NOT_ALLOWED,
                f"The network {quote(network)} belongs to {quote(holder)}, so {quote(port.provider)} cannot "
                "have ports in it. To move it, the operator withdraws its ports and imports it again.",
            )
        if taken and not by_operator:
            raise MarketError(
                Reason.NOT_ALLOWED,
                f"A provider takes one new network at a time, and {quote(network)} is a second. "
                "Choose your own from the file with --network.",
            )
        taken[network_key(port.id)] = port.provider
