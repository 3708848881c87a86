"""Why an answer is empty."""

from collections.abc import Iterator

import numpy as np

from pathmarket import v1
from pathmarket.model import limits, pricing
from pathmarket.model.errors import quote
from pathmarket.model.times import LAST_SECOND, OPEN_START, show_time
from pathmarket.model.units import show_bandwidth, show_delay, show_money
from pathmarket.planner.engine.found import Path
from pathmarket.planner.engine.kernels.layout import UNBOUNDED, Query
from pathmarket.planner.engine.request import Request
from pathmarket.planner.engine.searcher import Searcher

NOBODY = np.zeros(0, np.bool_)


def cut_off() -> v1.NoPath:
    return v1.NoPath(
        reason=v1.NO_PATH_REASON_CUT_OFF,
        message="The search reached its limit before it found a path, or why there is none. "
        "Narrow the start window, or allow more time.",
    )


def explain(searcher: Searcher, request: Request, query: Query) -> v1.NoPath:
    """Lift the conditions of a query that has no path, last first, until a path appears."""
    for reason, relaxed in _relaxations(query):
        found = searcher.run(relaxed)
        if len(found.rows):
            return v1.NoPath(reason=reason, message=_message(reason, request, found.paths()[0]))
        if found.cut_off:
            return cut_off()
    return v1.NoPath(
        reason=v1.NO_PATH_REASON_NOT_CONNECTED,
        message=f"No chain of offers leads from {quote(request.source)} to {quote(request.destination)}.",
    )


def _relaxations(query: Query) -> Iterator[tuple[v1.NoPathReason.ValueType, Query]]:
    query = query._replace(pareto=False, max_results=1)
    if query.max_price < UNBOUNDED:
        query = query._replace(max_price=UNBOUNDED)
        yield v1.NO_PATH_REASON_PRICE, query
    if query.max_delay_us < UNBOUNDED:
        query = query._replace(max_delay_us=UNBOUNDED)
        yield v1.NO_PATH_REASON_DELAY, query
    query = query._replace(bandwidth_kbps=0)
    yield v1.NO_PATH_REASON_BANDWIDTH, query
    query = query._replace(ignore_validity=True)
    yield v1.NO_PATH_REASON_NOT_VALID, query
    if query.two_way or len(query.excluded_providers):
        yield v1.NO_PATH_REASON_STEERING, query._replace(two_way=False, excluded_providers=NOBODY)


def _message(reason: v1.NoPathReason.ValueType, request: Request, cheapest: Path) -> str:
    """`cheapest` is the best path once the failing condition, and those after it, are lifted."""
    _, price, delay_us, _ = cheapest
    between = f"from {quote(request.source)} to {quote(request.destination)}"
    if reason == v1.NO_PATH_REASON_PRICE:
        least_micros = pricing.total_price(price, request.kbps_seconds)
        bound = "the bound" if request.max_price_micros < limits.MAX_AMOUNT_MICROS else "the market's limit"
        return (
            f"The cheapest path {between} costs {show_money(least_micros)}, "
            f"which is over {bound} of {show_money(request.max_price_micros)}."
        )
    if reason == v1.NO_PATH_REASON_DELAY:
        return (
            f"No path {between} is within {show_delay(request.max_delay_us or 0)}. "
            f"Raise the delay bound: the cheapest path takes {show_delay(delay_us)}."
        )
    if reason == v1.NO_PATH_REASON_BANDWIDTH:
        return (
            f"No path {between} has {show_bandwidth(request.bandwidth_kbps)} free for the whole duration, "
            f"starting {_show_window(request)}. Ask for less, or for another time."
        )
    if reason == v1.NO_PATH_REASON_NOT_VALID:
        return (
            f"No chain of offers {between} is valid for the whole duration, "
            f"starting {_show_window(request)}. Ask for another time, or a shorter one."
        )
    ruled_out = ["an excluded provider"] if request.excluded_providers else []
    if request.bidirectional:
        ruled_out.append("a one-way offer, which a bidirectional request cannot use")
    return f"Every chain of offers {between} has {' or '.join(ruled_out)}."


def _show_window(request: Request) -> str:
    earliest_s, latest_s = request.earliest_start_s, request.latest_start_s
    if earliest_s == latest_s:
        return f"at {show_time(earliest_s)}"
    if earliest_s == OPEN_START and latest_s + request.duration_s == LAST_SECOND:
        return "at any time"
    return f"between {show_time(earliest_s)} and {show_time(latest_s)}"
