"""What the market publishes about itself in NSI: its ports' URNs, its topology and its discovery document.

`network_id` is always the market's own, such as urn:ogf:network:example.net:2026:topology.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement, tostring

from pathmarket import v1
from pathmarket.model.fields import fold
from pathmarket.model.offers import key_of, peer_key
from pathmarket.model.times import period
from pathmarket.model.urns import is_any_port, network_key, network_of

TOPOLOGY_TYPE = "application/vnd.ogf.nsi.topology.v2+xml"
DISCOVERY_TYPE = "application/vnd.ogf.nsi.nsa.v1+xml"
# How long a peer may keep either document.
LIFETIME_S = 7 * 86_400

_PROVIDER_TYPE = "application/vnd.ogf.nsi.cs.v2.provider+soap"
_SERVICE_TYPE = "http://services.ogf.org/nsi/2013/12/descriptions/EVTS.A-GOLE"
_NML = "http://schemas.ogf.org/nml/2013/05/base#"
_ETHERNET = "http://schemas.ogf.org/nml/2012/10/ethernet"
_VLAN = f"{_ETHERNET}#vlan"
_NAMESPACES = {
    "xmlns:nml": _NML,
    "xmlns:eth": _ETHERNET,
    "xmlns:sd": "http://schemas.ogf.org/nsi/2013/12/services/definition",
}
_RELATIONS = {"in": "hasInboundPort", "out": "hasOutboundPort"}
_OPPOSITE = {"in": "out", "out": "in"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def port_urn(provider: str, port_id: str, network_id: str) -> str:
    """A port's STP, without its VLAN.

    A port that came from NML has its URN as its id. Any other is NETWORK:PROVIDER.ID, with "_" and two hex
    digits for each byte that some peer refuses: acme/et-0/1 ends in "acme.et-0_2F1".
    """
    if _is_foreign(port_id, network_id):
        return port_id
    return f"{network_id}:{_escape(fold(provider), '')}.{_escape(port_id, '.')}"


def find_port(urn: str, ports: Iterable[v1.Offer], network_id: str) -> v1.Offer | None:
    """The inverse of `port_urn`, among `ports`. A port on sale comes first, and then the URN's own case."""
    named = ((port, port_urn(port.provider, port.id, network_id)) for port in ports)
    found = [(port, own) for port, own in named if own.lower() == urn.lower()]
    found.sort(key=lambda pair: (pair[0].state == v1.OFFER_STATE_WITHDRAWN, pair[1] != urn))
    return found[0][0] if found else None


def _is_foreign(port_id: str, network_id: str) -> bool:
    """An id within the market's own network is no URN, or one provider could take another's STP."""
    return bool(network_of(port_id)) and not fold(port_id).startswith(f"{fold(network_id)}:")


def _escape(name: str, kept: str) -> str:
    return re.sub(f"[^A-Za-z0-9{kept}-]", lambda m: "".join(f"_{byte:02X}" for byte in m[0].encode()), name)


def discovery_document(
    *,
    nsa_id: str,
    network_id: str,
    provider_url: str,
    topology_url: str,
    start_s: int,
    now_s: int,
    hold_s: int,
    name: str = "pathmarket",
) -> bytes:
    """`start_s` is when the gateway started, and `hold_s` how long a reservation waits for its commit."""
    root = Element(
        "nsa:nsa",
        {"xmlns:nsa": "http://schemas.ogf.org/nsi/2014/02/discovery/nsa"},
        id=nsa_id,
        version=_time(now_s),
        expires=_time(now_s + LIFETIME_S),
    )
    _add(root, "name", name)
    _add(root, "softwareVersion", f"pathmarket {version('pathmarket')}")
    _add(root, "startTime", _time(start_s))
    _add(root, "networkId", network_id)
    for media_type, url in (_PROVIDER_TYPE, provider_url), (TOPOLOGY_TYPE, topology_url):
        interface = _add(root, "interface")
        _add(interface, "type", media_type)
        _add(interface, "href", url)
    _add(root, "feature", type="vnd.ogf.nsi.cs.v2.role.aggregator")
    # A path finder sends a network's requests only to the agent that is its ultimate provider.
    _add(root, "feature", type="vnd.ogf.nsi.cs.v2.role.uPA")
    _add(root, "feature", str(hold_s), type="org.ogf.nsi.cs.v2.commitTimeout")
    return _serialize(root)


def topology_document(ports: Iterable[v1.Offer], network_id: str, now_s: int) -> bytes:
    """The ports on sale, in NML, with no price, customer or booking.

    A port's URN must begin with its topology's, so each imported network is a topology within the market's.
    """
    on_sale = {
        key_of(port): port
        for port in ports
        if port.state != v1.OFFER_STATE_WITHDRAWN and period(port)[1] > now_s
    }
    urns = {key: port_urn(port.provider, port.id, network_id) for key, port in on_sale.items()}
    networks: dict[str, dict[str, v1.Offer]] = {"": {}}
    aliases = {}
    for key, port in sorted(on_sale.items()):
        is_foreign, peer = _is_foreign(port.id, network_id), port.port.peer
        networks.setdefault(network_key(port.id) if is_foreign else "", {})[urns[key]] = port
        # A hand-off between two ports of the market's own network is an inner link, which NML leaves out.
        if _is_foreign(peer.port_id, network_id) and not is_any_port(peer.port_id):
            aliases[urns[key]] = peer.port_id
        elif is_foreign and peer_key(port) in urns:
            aliases[urns[key]] = urns[peer_key(port)]
    own = networks.pop("")
    inner = [_topology(network_of(min(members)), members, aliases, now_s) for members in networks.values()]
    root = _topology(network_id, own, aliases, now_s, inner)
    root.attrib.update(_NAMESPACES)
    return _serialize(root)


def _topology(
    network: str,
    ports: Mapping[str, v1.Offer],
    aliases: Mapping[str, str],
    now_s: int,
    inner: Sequence[Element] = (),
) -> Element:
    """`ports` and `aliases` are by the port's URN. The schema fixes the order of the children."""
    topology = Element("nml:Topology", id=network, version=_time(now_s))
    _add(topology, "nml:name", network.split(":", 3)[-1])
    lifetime = _add(topology, "nml:Lifetime")
    _add(lifetime, "nml:start", _time(now_s))
    _add(lifetime, "nml:end", _time(now_s + LIFETIME_S))
    for urn, port in ports.items():
        both_ways = _add(topology, "nml:BidirectionalPort", id=urn)
        _add(both_ways, "nml:name", f"{port.provider}/{port.id}")
        for way in _RELATIONS:
            _add(both_ways, "nml:PortGroup", id=f"{urn}:{way}")
    topology.extend(inner)
    definition = _add(topology, "sd:serviceDefinition", id=f"{network}:sd:EVTS.A-GOLE")
    _add(definition, "name", "Ethernet VLAN Transfer Service")
    _add(definition, "serviceType", _SERVICE_TYPE)
    if not ports:
        return topology
    for way, relation in _RELATIONS.items():
        groups = _add(topology, "nml:Relation", type=_NML + relation)
        for urn, port in ports.items():
            _add_group(groups, urn, way, port, aliases.get(urn))
    # All ports reach each other on one VLAN, and those that can swap reach each other on any.
    services = _add(topology, "nml:Relation", type=f"{_NML}hasService")
    swapping = [urn for urn, port in ports.items() if not port.port.no_swap]
    if swapping:
        _add_service(services, network, swapping, swaps=True)
    if len(swapping) < len(ports):
        _add_service(services, network, list(ports), swaps=False)
    return topology


def _add_group(relation: Element, urn: str, way: str, port: v1.Offer, alias: str | None) -> None:
    group = _add(relation, "nml:PortGroup", id=f"{urn}:{way}", encoding=_ETHERNET)
    if port.port.vlans != "untagged":
        _add(group, "nml:LabelGroup", port.port.vlans, labeltype=_VLAN)
    if alias:
        _add(
            _add(group, "nml:Relation", type=f"{_NML}isAlias"),
            "nml:PortGroup",
            id=f"{alias}:{_OPPOSITE[way]}",
        )
    for name in "capacity", "maximumReservableCapacity":
        _add(group, f"eth:{name}", str(port.bandwidth_kbps * 1_000))


def _add_service(relation: Element, network: str, urns: Sequence[str], *, swaps: bool) -> None:
    service = _add(
        relation,
        "nml:SwitchingService",
        id=f"{network}:switch:{'swapping' if swaps else 'same-vlan'}",
        encoding=_ETHERNET,
        labelSwapping=str(swaps).lower(),
        labelType=_VLAN,
    )
    for way, name in _RELATIONS.items():
        members = _add(service, "nml:Relation", type=_NML + name)
        for urn in urns:
            _add(members, "nml:PortGroup", id=f"{urn}:{way}")
    _add(service, "sd:serviceDefinition", id=f"{network}:sd:EVTS.A-GOLE")


def _add(parent: Element, tag: str, text: str = "", **attributes: str) -> Element:
    child = SubElement(parent, tag, attributes)
    child.text = _NOT_XML.sub("\ufffd", text)
    return child


def _time(time_s: int) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _serialize(root: Element) -> bytes:
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode").encode()
