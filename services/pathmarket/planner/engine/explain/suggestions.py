"""The nearest requests that have a path, each differing in one thing from a request that has none."""

from pathmarket import v1
from pathmarket.model.errors import quote
from pathmarket.model.limits import MAX_AMOUNT_MICROS
from pathmarket.model.messages import copy_of
from pathmarket.model.times import LAST_SECOND, show_time
from pathmarket.model.units import show_bandwidth, show_delay, show_money, show_term
from pathmarket.model.vlans import ANY_VLAN, show_vlans
from pathmarket.planner.engine.kernels.layout import UNBOUNDED
from pathmarket.planner.engine.queries import extremes, plans, transfers
from pathmarket.planner.engine.search.query import Query, vlan_sets_of, vlan_words
from pathmarket.planner.engine.search.routes import CutOff, RouteSearch

# The budget of each kind of suggestion, so that a hard one neither starves the others nor is slow.
MAX_WORK = 10_000_000
# Each suggestion carries a copy of the request.
MAX_REQUEST_BYTES = 64 * 2**10

# A changed query that has an answer, and the sentence that proposes it.
Alternative = tuple[Query, str]


def add_to(explanation: v1.NoPath, search: RouteSearch, query: Query, given: v1.PlanRequest) -> None:
    if given.ByteSize() > MAX_REQUEST_BYTES:
        return
    for kind, suggest in _SUGGESTERS.items():
        request = copy_of(given)
        try:
            with search.runner.at_most(MAX_WORK):
                if alternative := suggest(search, query, request):
                    changed, sentence = alternative
                    itinerary = plans.first(search, changed, given.mode)
                    explanation.suggestions.add(
                        kind=kind, request=request, itinerary=itinerary, message=sentence
                    )
                    explanation.message += f" {sentence}"
        except CutOff:
            explanation.suggestions_cut_off = True


def _bandwidth(search: RouteSearch, query: Query, request: v1.PlanRequest) -> Alternative | None:
    if query.transfer or not (kbps := extremes.widest(search, query)):
        return None
    request.bandwidth_kbps = kbps
    return query.varied(bandwidth_kbps=kbps), f"{show_bandwidth(kbps)} fits."


def _delay(search: RouteSearch, query: Query, request: v1.PlanRequest) -> Alternative | None:
    def attempt(max_delay_us: int) -> int | None:
        cost = plans.cheapest(search, query.varied(max_delay_us=max_delay_us))
        return None if cost is None else cost.route.delay_us

    if (delay_us := extremes.least(attempt, query.path_query.max_delay_us + 1, UNBOUNDED)) is None:
        return None
    request.max_delay_us = delay_us
    return query.varied(max_delay_us=delay_us), f"A delay bound of {show_delay(delay_us)} would do."


def _price(search: RouteSearch, query: Query, request: v1.PlanRequest) -> Alternative | None:
    if query.max_price_micros == MAX_AMOUNT_MICROS:
        return None
    dearer = query._replace(max_price_micros=MAX_AMOUNT_MICROS).varied()
    if dearer.transfer:
        frontier = transfers.schedules(search, dearer, dearer.transfer)
        micros = min((one.price_micros(dearer) for one in frontier), default=None)
    else:
        cost = plans.cheapest(search, dearer)
        micros = None if cost is None else cost.price_micros
    if micros is None:
        return None
    request.max_price_micros = micros
    changed = query._replace(max_price_micros=micros).varied()
    return changed, f"A price bound of {show_money(micros)} would do."


def _start(search: RouteSearch, query: Query, request: v1.PlanRequest) -> Alternative | None:
    if query.transfer:
        return None
    last_s = LAST_SECOND - query.span_s
    if (start_s := extremes.earliest(search, query, query.path_query.end_start_s, last_s)) is None:
        return None
    request.latest_start_time.seconds = start_s
    # A repeat takes its time of day from the earliest start, so that stays.
    first_s = query.path_query.first_start_s
    if not request.HasField("repeat"):
        first_s = request.earliest_start_time.seconds = start_s
    return query.starting(first_s, start_s), f"The next start is {show_time(start_s)}."


def _deadline(search: RouteSearch, query: Query, request: v1.PlanRequest) -> Alternative | None:
    if not query.transfer:
        return None
    frontier = transfers.schedules(search, query, query.transfer._replace(deadline_s=LAST_SECOND))
    if (finish_s := min((one.finish_s for one in frontier), default=None)) is None:
        return None
    request.transfer.deadline_time.seconds = finish_s
    later = query._replace(transfer=query.transfer._replace(deadline_s=finish_s))
    return later, f"It can be done by {show_time(finish_s)}."


def _vlans(search: RouteSearch, query: Query, request: v1.PlanRequest) -> Alternative | None:
    """Other VLANs at one end if that is enough, and else at both."""
    if not (asked := vlan_sets_of(query.path_query.end_vlans)):
        return None
    for freed in dict.fromkeys([(ANY_VLAN, asked[1]), (asked[0], ANY_VLAN), (ANY_VLAN, ANY_VLAN)]):
        looser = query.varied(end_vlans=vlan_words(freed))
        if freed == asked or not plans.cheapest(search, looser):
            continue
        spans, allowed, changes = plans.first(search, looser, request.mode).spans, list(asked), []
        ends = (
            (request.source_port, spans[0].source_vlan),
            (request.destination_port, spans[-1].destination_vlan),
        )
        for at, (end, vlan) in enumerate(ends):
            if not asked[at] >> vlan & 1:
                allowed[at], end.vlans = 1 << vlan, show_vlans(1 << vlan)
                changes.append(
                    f"{f'VLAN {vlan}' if vlan else 'no tag'} at {quote(f'{end.provider}/{end.port_id}')}"
                )
        return query.varied(end_vlans=vlan_words(allowed)), f"It fits with {' and '.join(changes)}."
    return None


def _term(search: RouteSearch, query: Query, request: v1.PlanRequest) -> Alternative | None:
    """A longer minimum term, or else the nearest longer or shorter duration that some card names."""
    if not query.tariff:
        return None
    with search.runner.lock:
        terms = search.graph.cards.visible_terms(query.hidden)
    for term_s in (one for one in terms if one > query.tariff.longest_term_s):
        if plans.cheapest(search, changed := query.on_terms(longest_term_s=term_s)):
            request.longest_term.seconds = term_s
            return changed, f"A minimum term of {show_term(term_s)} would do."
    if query.transfer or query.no_end or request.HasField("repeat"):
        return None
    path_query = query.path_query
    longer = [one for one in terms if path_query.duration_s < one <= LAST_SECOND - path_query.first_start_s]
    for term_s in (*longer, *(one for one in reversed(terms) if one < path_query.duration_s)):
        end_start_s = min(path_query.end_start_s, LAST_SECOND - term_s + 1)
        if search.cheapest(changed := query.varied(duration_s=term_s, end_start_s=end_start_s)):
            request.duration.seconds = term_s
            return changed, f"A duration of {show_term(term_s)} would do."
    return None


# Each function changes the request in place if it finds an alternative.
_SUGGESTERS = {
    v1.SUGGESTION_KIND_BANDWIDTH: _bandwidth,
    v1.SUGGESTION_KIND_DELAY: _delay,
    v1.SUGGESTION_KIND_PRICE: _price,
    v1.SUGGESTION_KIND_START: _start,
    v1.SUGGESTION_KIND_DEADLINE: _deadline,
    v1.SUGGESTION_KIND_VLAN: _vlans,
    v1.SUGGESTION_KIND_TERM: _term,
}
