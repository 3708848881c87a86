"""NML, as NSI's networks write it: each network is one node, and each BidirectionalPort a port there.

Real documents fail the schema, so elements are known by their local names and may come in any order.
"""

import re
import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from decimal import Decimal

from pathmarket import v1
from pathmarket.formats.diagnostics import Faults, FlagAdvice, Notices
from pathmarket.formats.input_file import Drafts, InputFile
from pathmarket.formats.nml.dds import topologies
from pathmarket.formats.options import ReadOptions, default_values, name_key
from pathmarket.formats.tables.port_cells import ALL_VLANS, CUT
from pathmarket.formats.text import xml_text
from pathmarket.formats.topologies.xml_elements import Element
from pathmarket.model.errors import MarketError, quote
from pathmarket.model.fields import fold
from pathmarket.model.limits import MAX_NAME_CHARS
from pathmarket.model.offers import PORT, clean_offer
from pathmarket.model.urns import Networks, alias_problem, any_port_of, domain_of, network_key, network_of
from pathmarket.model.vlans import (
    ANY_VLAN,
    LAST_VLAN,
    MAX_VLAN_CHARS,
    UNTAGGED,
    VlanSet,
    show_vlans,
    vlan_range,
)

_PREFIX = "urn:ogf:network:"
_GROUPS = ("PortGroup", "Port")
_WAYS = ("hasInboundPort", "hasOutboundPort")
_CAPACITIES = ("maximumReservableCapacity", "capacity")
# Elements and relations that are read, or that only describe.
_KNOWN = frozenset(
    (
        *(*_GROUPS, *_WAYS, *_CAPACITIES, "BidirectionalPort", "LabelGroup", "Label", "isAlias"),
        *("hasService", "SwitchingService", "serviceDefinition", "name", "Lifetime", "Node"),
    )
)
_RANGE = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")
_NUMBER = re.compile(r"\+?[0-9]{1,20}(\.[0-9]{0,20})?([eE]\+?[0-9]{1,2})?")
# How agents name a port's two groups. A suffix shows the port, but never the direction.
_GROUP_SUFFIX = re.compile(r"[-:._](in|out)$", re.IGNORECASE)
# The terms that a file states even by leaving them out, so that an import overwrites the stored ones.
_STATED = {"port.no_swap": "labelSwapping", "port.peer": "isAlias"}


def is_nml(file: InputFile) -> bool:
    if not file.head.startswith("<"):
        return False
    if re.search(r"<(?:[\w.-]+:)?Topology[\s/>]", file.head):
        return "schemas.ogf.org/nml" in file.head or _PREFIX in file.head
    return "schemas.ogf.org/nsi/2014/02/discovery/types" in file.head


def nml_drafts(file: InputFile, options: ReadOptions, faults: Faults, notices: Notices) -> Drafts:
    faults.column_word = "field"
    text = xml_text(file.data, faults, options.encoding, notices)
    networks = [_Network(one, options, faults, notices) for one in topologies(text, faults, notices)]
    faults.check()
    # A dump has the neighbours' groups too, so there an alias is looked up and not inferred.
    port_of_group = {group: port for one in networks for group, port in one.port_of_group.items()}
    chosen = _choose(_newest(networks, notices), options, faults, notices)
    drafts = [draft for one in chosen for draft in one.drafts(port_of_group)]
    if not drafts:
        why = "".join(f" {notice}" for notice in notices if notice.text.endswith("skipped."))
        raise faults.fatal(f"has no NML topology with a BidirectionalPort that can be sold.{why}")
    if not options.default_price:
        notices.add("NML has no prices, so new ports cost nothing. --default-price changes that.")
    in_file = Networks(port for _, port, _ in drafts)
    for line, port, states_peer in drafts:
        alias = port.port.peer.port_id
        if in_file.holder(alias) and (problem := alias_problem(port, in_file)):
            notices.add(problem, example=f"{quote(port.id)} to {quote(alias)}")
        faults.column_of_field = _STATED if states_peer else {"port.no_swap": _STATED["port.no_swap"]}
        yield line, port


def _newest(networks: Sequence["_Network"], notices: Notices) -> list["_Network"]:
    newest: dict[str, _Network] = {}
    for network in sorted(networks, key=lambda one: (not one.ports, -one.version_s)):
        if newest.setdefault(fold(network.id), network) is not network:
            notices.add_name(
                "Of networks that are there twice, only the newest version was read.", network.id
            )
    return [network for network in networks if newest[fold(network.id)] is network]


def _choose(
    networks: Sequence["_Network"], options: ReadOptions, faults: Faults, notices: Notices
) -> list["_Network"]:
    """The networks that --network names, or else all. A notice says which provider gets each."""
    for name in options.network:
        if not any(one.is_named(name) for one in networks):
            known = ", ".join(quote(one.node) for one in networks[:50])
            raise faults.fatal(FlagAdvice(f"has no network {quote(name)} for --network. It has {known}."))
        notices.use_flag("network", name_key(name))
    chosen = []
    for one in networks:
        if options.network and not any(map(one.is_named, options.network)):
            notices.add("Networks that --network does not name were skipped.", example=quote(one.node))
        elif not one.ports:
            notices.add("Networks with no BidirectionalPort were skipped.", example=quote(one.id))
        else:
            chosen.append(one)
    for one in chosen:
        if not options.provider:
            text = "Each network goes to the provider that is named as its domain. --provider changes that."
            notices.add_name(text, one.domain)
        elif len(chosen) > 1:
            text = f"These networks all go to {quote(options.provider)}. --network chooses among them."
            notices.add_name(text, one.node)
    return chosen


class _Network:
    def __init__(self, topology: Element, options: ReadOptions, faults: Faults, notices: Notices) -> None:
        self._topology, self._options, self._faults, self._notices = topology, options, faults, notices
        self.id = topology.get("id")
        if not self.id:
            faults.add("has a Topology with no id. Give it the network's URN.", topology.line)
        self.node = re.sub(f"(?i)^{_PREFIX}", "", self.id).rstrip(":")
        self.domain = self.node.partition(":")[0].lower()
        self.version_s = _time_s(topology.get("version")) or 0
        # Older documents hang the ports on a Node.
        holders = [topology, *_children(topology, "Node")]
        self.ports = [port for holder in holders for port in _children(holder, "BidirectionalPort")]
        self._groups = [
            {fold(group.get("id")): group for holder in holders for group in _related(holder, way)}
            for way in _WAYS
        ]
        self.port_of_group = {
            fold(group.get("id")): port.get("id")
            for port in self.ports
            for group in _children(port, *_GROUPS)
        }

    def is_named(self, name: str) -> bool:
        return fold(name).rstrip(":") in (self.domain, fold(self.node), fold(self.id).rstrip(":"))

    def drafts(self, port_of_group: dict[str, str]) -> Iterator[tuple[int, v1.Offer, bool]]:
        """Each port with its line, and whether the file settles its peer. A faulty one is skipped."""
        self._defaults = default_values(self._options, self._faults)
        self._report_lifetime()
        self._report_unread(self._topology, "Location")
        self._read_services()
        location, seen = self._location(), set[str]()
        for element in self.ports:
            urn = element.get("id")
            try:
                groups = self._groups_of(element)
                port = self._port(urn, groups, location)
                states_peer = self._set_peer(port, groups, port_of_group)
                port = clean_offer(port, provider=self._options.provider or domain_of(urn))
                if fold(port.id) in seen:
                    raise ValueError("another port has its id.")
            except (ValueError, MarketError) as error:
                text = "Ports that cannot be sold were skipped."
                self._notices.add(text, element.line, f"{quote(urn)}: {str(error).rstrip('.')}")
            else:
                seen.add(fold(port.id))
                yield element.line, port, states_peer
        for group_id, group in (self._groups[0] | self._groups[1]).items():
            if group_id not in self.port_of_group:
                text = "One-way ports that are in no BidirectionalPort were skipped."
                self._notices.add(text, example=quote(group.get("id")))

    def _groups_of(self, port: Element) -> list[Element]:
        """The inbound group and the outbound. Only the topology's relations tell them apart."""
        ids = [fold(group.get("id")) for group in _children(port, *_GROUPS)]
        found = [[defined[one] for one in ids if one in defined] for defined in self._groups]
        if any(len(of_way) != 1 for of_way in found):
            raise ValueError("it needs one inbound and one outbound group that the topology defines.")
        # Taken out, since a group that many ports named would be read again for each.
        return [defined.pop(fold(one.get("id"))) for defined, (one,) in zip(self._groups, found, strict=True)]

    def _port(self, urn: str, groups: Sequence[Element], location: v1.Location | None) -> v1.Offer:
        if len(urn) > MAX_NAME_CHARS:
            raise ValueError(f"its id has {len(urn):,} characters, and the limit is {MAX_NAME_CHARS}.")
        if not network_of(urn):
            raise ValueError(f"its id is not of the form {_PREFIX}DOMAIN:YEAR:TOPOLOGY:PORT.")
        if not fold(urn).startswith(fold(self.id).rstrip(":") + ":"):
            raise ValueError("its id does not begin with its network's.")
        inbound, outbound = (self._vlans(group, urn) for group in groups)
        if not inbound & outbound:
            raise ValueError("it permits no VLAN in both directions.")
        if inbound != outbound:
            self._note("Ports whose two directions differ in VLANs have only those of both.", urn)
        ids = {fold(group.get("id")) for group in groups}
        if self._switched is not None and not ids <= self._switched:
            self._note("Ports that are in no SwitchingService are sold without swapping.", urn)
        swaps = self._swapping is None or ids <= self._swapping
        return v1.Offer(
            id=urn,
            kind=PORT,
            source=self.node,
            source_location=location,
            bandwidth_kbps=self._bandwidth_kbps(groups, urn),
            price_micros_per_gbps_hour=self._flagged("price"),
            delay_us=self._flagged("delay"),
            port=v1.Port(vlans=show_vlans(inbound & outbound), no_swap=not swaps),
        )

    def _vlans(self, group: Element, urn: str) -> VlanSet:
        """The VLANs that a group permits, and not those that are free."""
        labels = _children(group, "LabelGroup", "Label")
        if not labels:
            self._note("Ports with no label are untagged, and carry one circuit at a time.", urn)
            return UNTAGGED
        vlans = 0
        for label in labels:
            kind = label.get("labeltype") or label.get("labelType")
            if kind.rpartition("#")[2].lower() not in ("vlan", "vid", "ctag", ""):
                self._notices.add_name("Labels that are not VLANs were not read.", kind)
                continue
            if len(label.text) > MAX_VLAN_CHARS:
                raise ValueError(f"its VLANs take more than {MAX_VLAN_CHARS:,} characters.")
            text = re.sub(" ?[-\u2010-\u2015] ?", "-", " ".join(label.text.split()))
            for part in re.findall("[^,; ]+", text):
                match = _RANGE.fullmatch(ALL_VLANS if part.lower() == "any" else part)
                if not match or int(match[1]) > int(match[2] or match[1]):
                    raise ValueError(f"cannot read the VLANs {quote(part)}. Write them like 100-199,300.")
                first, last = int(match[1]), int(match[2] or match[1])
                if not first or last > LAST_VLAN:
                    self._notices.add_name(CUT, urn)
                vlans |= vlan_range(min(first, LAST_VLAN + 1), min(last, LAST_VLAN + 1))
        return vlans & ANY_VLAN & ~UNTAGGED

    def _bandwidth_kbps(self, groups: Sequence[Element], urn: str) -> int:
        """The least that either direction states. The reservable maximum can be far below the capacity."""
        texts = [one.text for group in groups for one in _children(group, *_CAPACITIES) if one.text]
        for text in texts:
            if not _NUMBER.fullmatch(text):
                raise ValueError(f"cannot read the capacity {quote(text)}. Write a number of bit/s.")
        if not texts:
            default = self._defaults["bandwidth"]
            self._notices.use_flag("default_bandwidth")
            text = f"Ports with no capacity were given {default.shown}. --default-bandwidth changes that."
            self._note(text, urn)
            return default.value
        bps = int(min(map(Decimal, texts)))
        if not 1_000 <= bps < 10**18:
            raise ValueError(f"its capacity is {bps:,} bit/s.")
        if bps % 1_000:
            self._note("Capacities were rounded down to whole kbps.", urn)
        return bps // 1_000

    def _flagged(self, name: str) -> int:
        self._notices.use_flag(f"default_{name}")
        return self._defaults[name].value if self._defaults[name].from_flag else 0

    def _set_peer(self, port: v1.Offer, groups: Sequence[Element], port_of_group: dict[str, str]) -> bool:
        """An alias names the neighbour's group. Returns False if that leaves the neighbour open."""
        aliases = [[alias.get("id") for alias in _related(group, "isAlias")] for group in groups]
        if not any(aliases):
            return True
        inbound, outbound = (
            {
                fold(urn): urn
                for urn in (port_of_group.get(fold(a)) or _GROUP_SUFFIX.sub("", a) for a in of_way)
            }
            for of_way in aliases
        )
        peers = list((inbound | outbound).values())
        if all(network_key(peer) == network_key(port.id) for peer in peers):
            self._note("Self-referring aliases name their own network, and make no hand-off.", port.id)
        elif not all(aliases):
            self._note("One-sided aliases are stated for one direction only, and make no hand-off.", port.id)
        elif len(set(map(network_key, peers))) > 1 or not network_of(peers[0]):
            text = "Aliases name no single network. Name the peer with `port update ID --peer URN`."
            self._note(text, port.id)
            return False
        elif len(peers) > 1 or len(peers[0]) > MAX_NAME_CHARS:
            text = "Aliases do not show which port they mean, so the peer is the one that names them back."
            self._note(text, port.id)
            port.port.peer.port_id = any_port_of(network_of(peers[0]))
        else:
            port.port.peer.port_id = peers[0]
        return True

    def _read_services(self) -> None:
        """Finds the groups that are switched, and those that may swap. None means all of them."""
        everywhere = [self._topology, *_children(self._topology, "Node")]
        relations = (one for holder in everywhere for one in _children(holder, "Relation"))
        services = [one for at in (*everywhere, *relations) for one in _children(at, "SwitchingService")]
        members = [{fold(g.get("id")) for way in _WAYS for g in _related(one, way)} for one in services]
        swapping = []
        for service, ids in zip(services, members, strict=True):
            stated = service.get("labelSwapping").lower()
            if stated in ("true", "1"):
                swapping.append(ids)
            elif stated not in ("false", "0", ""):
                self._note("A labelSwapping that is neither true nor false was taken as false.", stated)
        self._switched = set[str]().union(*members) if members and all(members) else None
        self._swapping = set[str]().union(*swapping) if all(swapping) else None
        if self._switched is not None and self._switched not in members:
            self._note(
                "A network is one node, so ports of its separate SwitchingServices can meet.", self.node
            )

    def _location(self) -> v1.Location | None:
        for location in _children(self._topology, "Location"):
            try:
                north, east = float(location.text_of("lat")), float(location.text_of("long"))
            except ValueError:
                north = east = 0
            if (north or east) and abs(north) <= 90 and abs(east) <= 180:
                return v1.Location(latitude=north, longitude=east)
            self._note("Locations with no coordinates on the globe were not used.", self.node)
        return None

    def _report_lifetime(self) -> None:
        """A Lifetime bounds the document and not the ports, since agents renew it all the time."""
        for lifetime in _children(self._topology, "Lifetime"):
            for name, sign, state in ("start", -1, "has not begun"), ("end", 1, "has passed"):
                if not (text := lifetime.text_of(name)):
                    continue
                shown = f"{quote(self.node)}: {quote(text)}"
                if (time_s := _time_s(text)) is None:
                    self._notices.add("A lifetime could not be read, and was not checked.", example=shown)
                elif (time.time() - time_s) * sign > 0:
                    text = f"The topology's lifetime {state}, so it may not be current. Its ports were read."
                    self._notices.add(text, example=shown)

    def _report_unread(self, parent: Element, *read_here: str) -> None:
        for child in parent.children:
            name = _relation_name(child) if child.tag == "Relation" else child.tag
            is_own_lifetime = name == "Lifetime" and parent is not self._topology
            if (name not in _KNOWN and name not in read_here) or is_own_lifetime:
                self._notices.add_name("These have no counterpart in the market, and were not read.", name)
            elif name not in ("serviceDefinition", "Lifetime", *read_here):
                self._report_unread(child)

    def _note(self, text: str, name: str) -> None:
        self._notices.add(text, example=quote(name))


def _children(parent: Element, *tags: str) -> list[Element]:
    return [child for child in parent.children if child.tag in tags]


def _relation_name(relation: Element) -> str:
    return relation.get("type").rpartition("#")[2]


def _related(parent: Element, name: str) -> Iterator[Element]:
    for relation in _children(parent, "Relation"):
        if _relation_name(relation) == name:
            yield from _children(relation, *_GROUPS)


def _time_s(text: str) -> float | None:
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
