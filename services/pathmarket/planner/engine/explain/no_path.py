"""Why an answer is empty: an unknown node, or the first condition that no path meets."""

from collections.abc import Iterator

from rapidfuzz import fuzz, process

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason, quote
from pathmarket.model.fields import fold
from pathmarket.model.offers import offer_ref
from pathmarket.model.rate_cards import why_not_sold
from pathmarket.model.times import period
from pathmarket.planner.engine.explain import circuits, suggestions, wording
from pathmarket.planner.engine.kernels.layout import RECORD_SHIFT, UNBOUNDED
from pathmarket.planner.engine.queries import plans
from pathmarket.planner.engine.search.query import NO_STEERING, NO_VLANS, Query
from pathmarket.planner.engine.search.request import CheckedRequest
from pathmarket.planner.engine.search.routes import CutOff, RouteSearch
from pathmarket.planner.engine.search.runner import ANY_LEGS

# What each field of a query is once its rule is lifted.
_LIFTED = {**NO_STEERING, "max_legs": ANY_LEGS, "two_way": False}
MAX_LISTED_OUTAGES = 16


def cut_off() -> v1.NoPath:
    return v1.NoPath(reason=v1.NO_PATH_REASON_CUT_OFF, message=wording.CUT_OFF)


def explain(search: RouteSearch, request: CheckedRequest, query: Query) -> v1.NoPath:
    """Lift the conditions of a query that has no path, last first, until a path appears."""
    if request.message.skip_explanation:
        return v1.NoPath(reason=v1.NO_PATH_REASON_NOT_EXPLAINED, message=wording.NOT_EXPLAINED)
    # The requests of a batch share one runner.
    search.runner.met_leg_limit = False
    failed = query
    try:
        for reason, looser in _relaxations(search, request, query):  # noqa: B007
            if cost := plans.cheapest(search, looser):
                break
            failed = looser
        else:
            message = wording.not_connected(request)
            if request.ends and (missing := circuits.missing_hand_off(search, failed)):
                return v1.NoPath(reason=v1.NO_PATH_REASON_HAND_OFF, message=f"{message} {missing}")
            return v1.NoPath(reason=v1.NO_PATH_REASON_NOT_CONNECTED, message=message)
    except CutOff:
        return cut_off()
    if reason == v1.NO_PATH_REASON_STEERING:
        return _blame_steering(search, request, failed)
    explanation = v1.NoPath(reason=reason, message=wording.message(reason, request, query.span_s, cost))
    if reason == v1.NO_PATH_REASON_OUTAGE:
        blocking = _outages_on(search, query, cost)
        explanation.outages.extend(blocking[:MAX_LISTED_OUTAGES])
        explanation.message += f" {wording.outages(blocking)}"
    elif reason == v1.NO_PATH_REASON_TERMS:
        explanation.message += f" {_unsold_legs(search, query, cost)}"
    elif reason == v1.NO_PATH_REASON_VLAN:
        explanation.message += f" {circuits.vlans_differ(search, query, cost)}"
    elif reason == v1.NO_PATH_REASON_VLAN_TAKEN:
        explanation.message += f" {circuits.vlans_taken(search, query, cost)}"
    # No change of a bound or of the time can make two paths disjoint.
    if reason != v1.NO_PATH_REASON_PROTECTION:
        suggestions.add_to(explanation, search, query, request.message)
    return explanation


def _relaxations(
    search: RouteSearch, request: CheckedRequest, query: Query
) -> Iterator[tuple[v1.NoPathReason.ValueType, Query]]:
    had_a_bound = query.path_query.max_price < UNBOUNDED or query.tariff
    query = query.at_any_price()
    if had_a_bound:
        yield v1.NO_PATH_REASON_PRICE, query
    if query.path_query.max_delay_us < UNBOUNDED:
        query = query.varied(max_delay_us=UNBOUNDED)
        yield v1.NO_PATH_REASON_DELAY, query
    if query.tariff:
        query = query.on_any_terms()
        yield v1.NO_PATH_REASON_TERMS, query
    if request.ends:
        yield v1.NO_PATH_REASON_VLAN_TAKEN, query.varied(ignore_vlan_claims=True)
        query = query.varied(end_vlans=NO_VLANS)
        yield v1.NO_PATH_REASON_VLAN, query
    if search.graph.outages:
        query = query.varied(ignore_outages=True)
        yield v1.NO_PATH_REASON_OUTAGE, query
    if query.transfer:
        # Even with unlimited bandwidth free, the transfer would take its shortest duration.
        last_s = max(query.transfer.deadline_s - request.duration_s, request.earliest_start_s)
        query = query.starting(request.earliest_start_s, min(last_s, request.latest_start_s))
    query = query._replace(transfer=None).varied(bandwidth_kbps=0)
    yield v1.NO_PATH_REASON_BANDWIDTH, query
    query = query.varied(ignore_validity=True)
    yield v1.NO_PATH_REASON_NOT_VALID, query
    if wording.breaches(request, search.runner.met_leg_limit):
        query = query.varied(**_LIFTED)
        yield v1.NO_PATH_REASON_STEERING, query
    if query.protection:
        yield v1.NO_PATH_REASON_PROTECTION, query._replace(protection=v1.PROTECTION_UNSPECIFIED)


def _outages_on(search: RouteSearch, query: Query, cost: plans.RouteCost) -> list[v1.BlockingOutage]:
    """The outages that meet the route in its periods. Those that end last come first."""
    blocking = []
    for arc in search.capacity.calendars_of(query.path_query, cost.route.arcs):
        offer = v1.Offer.FromString(search.graph.outages.get(arc >> RECORD_SHIFT, b""))
        for outage in offer.outages:
            start_s, end_s = period(outage)
            if any(low < end_s and start_s < high for low, high in cost.periods):
                blocking.append(v1.BlockingOutage(offer=offer_ref(offer), outage=outage))
    return sorted(blocking, key=lambda one: -period(one.outage)[1])


def _unsold_legs(search: RouteSearch, query: Query, cost: plans.RouteCost) -> str:
    """What the cards on the route sell, for those that have no row for the order."""
    order = query._replace(transfer=None)
    if query.transfer:
        order = order.varied(
            bandwidth_kbps=cost.bandwidth_kbps, duration_s=cost.periods[0][1] - cost.periods[0][0]
        )
    assert order.tariff
    graph, reasons = search.graph, []
    for record in dict.fromkeys(arc >> RECORD_SHIFT for arc in cost.route.arcs):
        if (card := graph.cards.card_of(record)) and order.tariff.row_of(record, order.demand) is None:
            reasons.append((graph.ref_of(record), why_not_sold(card, order.demand)))
    return wording.unsold(reasons)


def _blame_steering(search: RouteSearch, request: CheckedRequest, steered: Query) -> v1.NoPath:
    """Name one rule without which there is a path, or else all. `steered` has no other condition left."""
    breaches = wording.breaches(request, search.runner.met_leg_limit)
    message = wording.some_rule(request, breaches.values())
    explanation = v1.NoPath(reason=v1.NO_PATH_REASON_STEERING, message=message)
    if len(breaches) == 1:
        return explanation
    try:
        with search.runner.at_most(suggestions.MAX_WORK):
            for field, breach in breaches.items():
                if search.cheapest(steered.varied(**{field: _LIFTED[field]})):
                    explanation.message = wording.one_rule(request, breach)
                    break
    except CutOff:
        explanation.suggestions_cut_off = True
    return explanation


def refuse_unknown_nodes(search: RouteSearch, request: CheckedRequest, query: Query) -> None:
    """Raise UNKNOWN_NODE, with the nearest name, for a node that no live offer has."""
    graph, lock, path_query = search.graph, search.runner.lock, query.path_query

    def spelling_of(folded_name: str) -> str | None:
        with lock:
            return graph.spelling_of(folded_name, path_query.version, path_query.now_s, query.hidden)

    via = () if request.steering is None else request.steering.via_nodes
    ends = ("source", request.source), ("destination", request.destination)
    # A circuit may pass a node that has only ports.
    with_ports = (
        {fold(port.source) for port in circuits.live_ports(search, query).values()}
        if via and request.ends
        else ()
    )
    for field, name in *(() if request.ends else ends), *(("via_nodes", node) for node in via):
        if fold(name) in with_ports or spelling_of(fold(name)):
            continue
        with lock:
            names = list(graph.nodes.numbers)
        alike = process.extract(
            fold(name), names, scorer=fuzz.ratio, score_cutoff=circuits.LEAST_LIKENESS, limit=None
        )
        message = f"Unknown node {quote(name)}."
        for other, _, _ in sorted(alike, key=lambda match: (-match[1], match[0])):
            if nearest := spelling_of(other):
                message += f" Did you mean {quote(nearest)}?"
                raise MarketError(Reason.UNKNOWN_NODE, message, field=field, suggestion=nearest)
        raise MarketError(Reason.UNKNOWN_NODE, f"{message} No offer starts or ends there.", field=field)
