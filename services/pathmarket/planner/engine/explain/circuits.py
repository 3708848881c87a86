"""Why a circuit cannot be had: its ends, a hand-off that is missing, or its VLANs."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import islice, pairwise
from operator import and_

import numpy as np
from rapidfuzz import fuzz, process

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason, invalid, quote
from pathmarket.model.fields import clean_name
from pathmarket.model.offers import PORT, check_customer, describe_offer, key_of, peer_key
from pathmarket.model.times import OPEN_END, show_time
from pathmarket.model.vlans import ANY_VLAN, UNTAGGED, VlanSet, same_vlan_runs, show_vlans
from pathmarket.planner.engine.kernels.layout import NONE
from pathmarket.planner.engine.queries.plans import RouteCost
from pathmarket.planner.engine.search.query import Query, vlan_sets_of
from pathmarket.planner.engine.search.request import CheckedRequest
from pathmarket.planner.engine.search.routes import RouteSearch

# A name less like an unknown one than this, out of 100, is not worth suggesting.
LEAST_LIKENESS = 50
# Each hand-off that only one side declares takes a few searches to judge.
MAX_JUDGED_HAND_OFFS = 32
MAX_VLAN_CHARS_IN_MESSAGE = 60


def check_ends(search: RouteSearch, request: CheckedRequest, query: Query) -> None:
    """Refuse a circuit whose ends are unknown, are not the customer's, or are wired to each other."""
    if not request.ends:
        return
    graph, customer = search.graph, request.message.customer
    for field, end, record in zip(
        ("source_port", "destination_port"), request.ends, query.end_records, strict=True
    ):
        if record == NONE or graph.arrays.offers["end_s"].item(record) <= request.now_s:
            raise _unknown_port(search, query, field, f"{end.provider}/{end.port_id}")
        # A circuit keeps the ports that it holds, even once they no longer admit its customer.
        if customer and all(key != graph.keys[record] for key, _ in request.held.vlans):
            check_customer(graph.ports[record].offer, clean_name(customer, "customer"))
    if query.path_query.source == query.path_query.destination:
        raise invalid(
            "destination_port", "is the source port's own peer, so there is nothing to buy between them."
        )


def live_ports(search: RouteSearch, query: Query) -> dict[int, v1.Offer]:
    """The ports that the query can see, by record."""
    graph, version = search.graph, query.path_query.version
    with search.runner.lock:
        records = np.fromiter(graph.ports, np.int64)
        rows = graph.arrays.offers[records]
        is_live = (
            (rows["born"] <= version) & (version < rows["died"]) & (rows["end_s"] > query.path_query.now_s)
        )
        return {record: graph.ports[record].offer for record in records[is_live].tolist()}


def _unknown_port(search: RouteSearch, query: Query, field: str, name: str) -> MarketError:
    names = sorted(f"{port.provider}/{port.id}" for port in live_ports(search, query).values())
    message = f"Unknown port {quote(name)}."
    if nearest := process.extractOne(name, names, scorer=fuzz.ratio, score_cutoff=LEAST_LIKENESS):
        message += f" Did you mean {quote(nearest[0])}?"
        return MarketError(Reason.UNKNOWN_PORT, message, field=field, suggestion=nearest[0])
    return MarketError(Reason.UNKNOWN_PORT, f"{message} No such port is on sale.", field=field)


def missing_hand_off(search: RouteSearch, query: Query) -> str:
    """Name a hand-off that only one side declares, and that leads out of one end's reach. Or nothing.

    `query` has no condition left. Best is one whose far side reaches the other end.
    """
    ports, rows = live_ports(search, query), search.graph.arrays.offers
    by_key = {search.graph.keys[record]: record for record in ports}
    ends = query.path_query.source, query.path_query.destination

    def reaches(end: int, port: int) -> bool:
        site = rows["inner_source"].item(port)
        return search.cheapest(query.varied(source=end, destination=site)) is not None

    found = []
    for port, peer in islice(_one_sided(ports, by_key), MAX_JUDGED_HAND_OFFS):
        for near, far in ends, ends[::-1]:
            if reaches(near, port) and not (peer != NONE and reaches(near, peer)):
                found.append((peer == NONE or not reaches(far, peer), port, peer))
    if not found:
        return ""
    _, port, peer = min(found, key=lambda one: one[0])
    named = ports[port].port.peer
    problem = "is not on sale" if peer == NONE else "does not name it back"
    other = describe_offer(named.provider, named.port_id, PORT)
    if not named.provider:
        other, problem = f"port {quote(named.port_id)}", "is not on sale, or does not name it back"
    return (
        f"The peer of the {_name(ports[port])} is the {other}, which {problem}. "
        "A hand-off is used only once both sides declare it."
    )


def _one_sided(ports: dict[int, v1.Offer], by_key: dict[str, int]) -> Iterator[tuple[int, int]]:
    """The record of each port whose peer does not name it, and the peer's or NONE. Known peers come first."""
    declared = [(record, by_key.get(peer_key(ports[record]), NONE)) for _, record in sorted(by_key.items())]
    for record, peer in sorted(declared, key=lambda pair: pair[1] == NONE):
        if peer_key(ports[record]) and (peer == NONE or peer_key(ports[peer]) != key_of(ports[record])):
            yield record, peer


def _runs(search: RouteSearch, query: Query, cost: RouteCost) -> Iterator[tuple[list[int], VlanSet]]:
    """The ports of each run on the route that needs one VLAN, and the VLANs that the request allows it."""
    source, destination = vlan_sets_of(query.path_query.end_vlans)
    for path in cost.route.paths:
        ports = search.capacity.ports_on(path)
        for run in same_vlan_runs(search.capacity.free_vlans(query.path_query, path, path.start_s)):
            asked = (ANY_VLAN if run.start else source) & (
                destination if run.stop == len(ports) else ANY_VLAN
            )
            yield ports[run.start : run.stop], asked


def vlans_differ(search: RouteSearch, query: Query, cost: RouteCost) -> str:
    """Why the route's ports permit no VLANs that fit together."""
    terms, asked_at = (
        search.graph.ports,
        dict(zip(query.end_records, vlan_sets_of(query.path_query.end_vlans), strict=True)),
    )
    for port, asked in asked_at.items():
        if not terms[port].permitted & asked:
            name, permitted = _name(terms[port].offer), _show(terms[port].permitted)
            return f"The {name} permits only {permitted}, and the request is for {_show(asked)}."
    for ports, _ in _runs(search, query, cost):
        common = ANY_VLAN
        for at, port in enumerate(ports):
            own = terms[port].permitted & asked_at.get(port, ANY_VLAN)
            if not common & own:
                # The nearest port before it from which the VLANs run out.
                before, since = ANY_VLAN, at
                while before & own:
                    since -= 1
                    before &= terms[ports[since]].permitted & asked_at.get(ports[since], ANY_VLAN)
                return _mismatch([terms[one].offer for one in ports[since : at + 1]], before, own)
            common &= own
    return "The two paths would need different VLANs at an end port."


def _mismatch(ports: Sequence[v1.Offer], before: VlanSet, after: VlanSet) -> str:
    spans = (first.provider for first, second in pairwise(ports) if first.provider == second.provider)
    unable = " and ".join(map(quote, dict.fromkeys(spans)))
    return (
        f"On the cheapest path, {_show(before)} can come from the {_name(ports[0])}, the {_name(ports[-1])} "
        f"needs {_show(after)}, and {f'{unable} cannot swap' if unable else 'a hand-off has one VLAN'}."
    )


def vlans_taken(search: RouteSearch, query: Query, cost: RouteCost) -> str:
    """Which claims leave a run of the route's ports with no VLAN, and until when."""
    terms = search.graph.ports
    for ports, asked in _runs(search, query, cost):
        wanted = reduce(and_, (terms[port].permitted for port in ports), asked)
        # For each VLAN: when the last claim in the way ends, and on which port.
        blocked: dict[int, tuple[int, int]] = {}
        for port in ports:
            for vlan, start_s, end_s in search.capacity.vlan_claims(query.path_query, port):
                if wanted >> vlan & 1 and any(start_s < high and low < end_s for low, high in cost.periods):
                    blocked[vlan] = max(blocked.get(vlan, (0, port)), (end_s, port))
        if blocked and len(blocked) == wanted.bit_count():
            vlan, (end_s, port) = min(blocked.items(), key=lambda one: one[1][0])
            until = "further notice" if end_s == OPEN_END else show_time(end_s)
            name = _name(terms[port].offer)
            if not vlan:
                return f"The {name} is untagged, and has another circuit until {until}."
            others = (
                f" No other that would fit, {_show(wanted & ~(1 << vlan))}, is free sooner."
                if len(blocked) > 1
                else ""
            )
            return f"VLAN {vlan} on the {name} is taken until {until}.{others}"
    return "The two paths have no VLAN free in common at an end port."


def _name(port: v1.Offer) -> str:
    return describe_offer(port.provider, port.id, PORT)


def _show(vlans: VlanSet) -> str:
    if vlans == UNTAGGED:
        return "untagged traffic"
    text = show_vlans(vlans)
    if len(text) > MAX_VLAN_CHARS_IN_MESSAGE:
        text = text[:MAX_VLAN_CHARS_IN_MESSAGE].rpartition(",")[0] + ",…"
    return f"VLAN{'s' if vlans.bit_count() > 1 else ''} {text}"
