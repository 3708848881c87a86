"""Ports whose id is a URN of NML, and the networks that those URNs name. URNs are compared without case."""

import re
from collections.abc import Iterable

from pathmarket import v1
from pathmarket.model.fields import fold
from pathmarket.model.vlans import parse_vlans

# NSI's form is urn:ogf:network:DOMAIN:YEAR:TOPOLOGY:PORT. The topology may be empty, the port may have
# colons, and OpenNSA may leave out the year.
_EXCLUDED = r'\s?#%<>"\[\]\\^`{|}\ufffe\uffff'
_NETWORK = rf"urn:ogf:network:([^:{_EXCLUDED}]+)(?::[0-9]{{4,8}})?:[^:{_EXCLUDED}]*"
_PORT = re.compile(rf"({_NETWORK}):[^{_EXCLUDED}]+", re.IGNORECASE)


def network_of(port_id: str) -> str:
    """The URN of the port's network, as the id spells it. Empty if the id is not a port's URN."""
    match = _PORT.fullmatch(port_id)
    return match[1] if match else ""


def domain_of(port_id: str) -> str:
    """The domain in a port's URN, such as "example.net". Empty if the id is not a port's URN."""
    match = _PORT.fullmatch(port_id)
    return match[2].lower() if match else ""


def network_key(port_id: str) -> str:
    return fold(network_of(port_id))


def any_port_of(network: str) -> str:
    """A peer's id that means whichever port of the network names this one back."""
    return f"{network}:*"


def is_any_port(peer_id: str) -> bool:
    return peer_id == any_port_of(network_of(peer_id))


def may_mean(peer_id: str, urn: str) -> bool:
    return fold(peer_id) in (fold(urn), any_port_of(network_key(urn)))


def awaits_provider(port: v1.Offer) -> bool:
    """Whether the port knows its peer by URN alone, as an alias in NML does."""
    return port.port.HasField("peer") and not port.port.peer.provider


def keeps_peer(port: v1.Offer, stored: v1.Offer) -> bool:
    """A bare URN displaces neither the provider that was found for it, nor a peer that has no URN."""
    known = stored.port.peer
    return (
        awaits_provider(port)
        and bool(known.provider)
        and (may_mean(port.port.peer.port_id, known.port_id) or not network_of(known.port_id))
    )


def show_peer(peer: v1.PortRef) -> str:
    """PROVIDER/ID, a bare URN, or nothing."""
    return f"{peer.provider}/{peer.port_id}" if peer.provider else peer.port_id


class Networks:
    """Who holds each network, and which port each URN means.

    A network's holder is the provider with a port on sale in it, or else the last one that added a port.
    """

    def __init__(self, ports: Iterable[v1.Offer]) -> None:
        named = sorted(
            (port for port in ports if network_of(port.id)),
            key=lambda port: (port.state != v1.OFFER_STATE_WITHDRAWN, port.create_time.seconds),
        )
        self._latest = {network_key(port.id): port for port in named}
        self._ports = {(fold(port.provider), fold(port.id)): port for port in named}
        # The ports on sale, by their network and their peer's id.
        self._naming: dict[tuple[str, str], list[v1.Offer]] = {}
        for port in named:
            if port.state != v1.OFFER_STATE_WITHDRAWN:
                self._naming.setdefault((network_key(port.id), fold(port.port.peer.port_id)), []).append(port)

    def holder(self, urn: str) -> str:
        """The provider of the network in which `urn` lies, or nothing."""
        return self._latest.get(network_key(urn), v1.Offer()).provider

    def is_on_sale(self, urn: str) -> bool:
        """Whether any port of the network in which `urn` lies is on sale."""
        latest = self._latest.get(network_key(urn))
        return latest is not None and latest.state != v1.OFFER_STATE_WITHDRAWN

    def port(self, urn: str, provider: str = "") -> v1.Offer | None:
        """The holder's port with this URN, or the given provider's."""
        return self._ports.get((fold(provider or self.holder(urn)), fold(urn)))

    def peer_of(self, port: v1.Offer) -> v1.Offer | None:
        """The port that the URN of this one's peer means, if there is exactly one."""
        urn = port.port.peer.port_id
        if not is_any_port(urn):
            return self.port(urn)
        naming = self._naming.get((network_key(urn), fold(port.id)), [])
        return naming[0] if len(naming) == 1 else None

    def find_peer(self, port: v1.Offer) -> None:
        """Give a peer that is a bare URN its provider, in place, if there is such a port."""
        if awaits_provider(port) and (peer := self.peer_of(port)):
            port.port.peer.provider, port.port.peer.port_id = peer.provider, peer.id


def alias_problem(port: v1.Offer, networks: Networks) -> str:
    """Why a port's alias into one of `networks` makes no hand-off. Empty if it makes one."""
    peer = networks.peer_of(port)
    if peer is None and is_any_port(port.port.peer.port_id):
        return "Aliases show only the neighbour's network, and no one port of it names them back."
    if peer is None or peer.state == v1.OFFER_STATE_WITHDRAWN:
        return "Stale aliases name a port that its network does not have, and make no hand-off."
    if not may_mean(peer.port.peer.port_id, port.id):
        return "One-sided aliases name a port that does not name them back, and make no hand-off."
    if not parse_vlans(port.port.vlans) & parse_vlans(peer.port.vlans):
        return "Aliases join ports that permit no VLAN in common, and make no hand-off."
    return ""
