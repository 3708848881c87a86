"""Whether, and from which starts, one arc can carry a request."""

from pathmarket.planner.engine.kernels.compiler import helper
from pathmarket.planner.engine.kernels.layout import (
    OUTAGE_KBPS,
    RECORD_SHIFT,
    REVERSE,
    TWO_WAY,
    Graph,
    Query,
    Row,
    Rows,
)


@helper
def runs(query: Query, arc: int) -> bool:
    """Whether the offer goes the way that is needed. This reads no memory."""
    return arc & TWO_WAY != 0 or not (query.two_way or arc & REVERSE != 0)


@helper
def _allowed(query: Query, offer: Row) -> bool:
    if query.version < offer.born or query.version >= offer.died or offer.end_s <= query.now_s:
        return False
    return offer.provider >= len(query.excluded_providers) or not query.excluded_providers[offer.provider]


@helper
def _step_at(steps: Rows, first: int, end: int, time_s: int) -> int:
    """The step in force at that time, or the first if none is yet."""
    while end - first > 1:
        middle = (first + end) >> 1
        if steps[middle].time_s <= time_s:
            first = middle
        else:
            end = middle
    return first


@helper
def next_opening(graph: Graph, query: Query, state: Row, arc: int, low: int, high: int) -> tuple[int, int]:
    """The first unbroken range of starts within `[low, high)` from which the arc fits. It may be empty.

    A step `[a, b)` with too little free rules out exactly the starts `(a - duration, b)`.
    """
    offer = graph.offers[arc >> RECORD_SHIFT]
    spare_kbps = offer.bandwidth_kbps - query.bandwidth_kbps
    if spare_kbps < 0 or not _allowed(query, offer):
        return high, high
    if not query.ignore_validity:
        low, high = max(low, offer.start_s), min(high, offer.end_s - query.duration_s + 1)
    if offer.calendar_count == 0 or query.bandwidth_kbps == 0:
        return low, high
    for held in query.held_arcs:
        if held == arc & ~TWO_WAY:
            spare_kbps = OUTAGE_KBPS - 1

    end = offer.calendar_first + offer.calendar_count
    for at in range(_step_at(graph.steps, offer.calendar_first, end, low), end - 1):
        state.work += 1
        step = graph.steps[at]
        first_ruled_out = step.time_s - query.duration_s + 1
        if low >= high or first_ruled_out >= high:
            break
        reserved_kbps = step.reserved_kbps[arc & REVERSE]
        if query.two_way:
            reserved_kbps = max(step.reserved_kbps[0], step.reserved_kbps[1])
        if reserved_kbps > spare_kbps:
            if first_ruled_out > low:
                return low, first_ruled_out
            low = graph.steps[at + 1].time_s
    return low, high


@helper
def ever_fits(graph: Graph, query: Query, state: Row, arc: int) -> bool:
    low, high = next_opening(graph, query, state, arc, query.first_start_s, query.end_start_s)
    return low < high
