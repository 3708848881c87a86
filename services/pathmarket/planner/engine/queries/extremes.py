"""The most bandwidth and the earliest start, each found by bisection on one bound of the query."""

from bisect import bisect_left
from collections.abc import Callable
from itertools import count

from pathmarket.model.limits import MAX_BANDWIDTH_KBPS
from pathmarket.model.pricing import NOT_COVERED
from pathmarket.planner.engine.search import routes
from pathmarket.planner.engine.search.query import Query
from pathmarket.planner.engine.search.routes import Route, RouteSearch

# A bound just under the best value so far usually ends the search, so it is tried first.
TRIES_BEFORE_BISECTING = 2


def least(attempt: Callable[[int], int | None], low: int, high: int) -> int | None:
    """The least value from `low` to `high`. `attempt` returns a value within the bound, if there is one."""
    if low > high or (best := attempt(high)) is None:
        return None
    for tries in count():
        if best <= low:
            break
        bound = best - 1 if tries < TRIES_BEFORE_BISECTING or tries % 2 else (low + best - 1) // 2
        if (better := attempt(bound)) is None:
            low = bound + 1
        else:
            best = better
    return best


def widest(search: RouteSearch, query: Query) -> int:
    """The most bandwidth for which the query has an answer, or zero."""

    def attempt(minus_kbps: int) -> int | None:
        if (route := search.cheapest(query.varied(bandwidth_kbps=-minus_kbps))) is None:
            return None
        kbps = routes.bottleneck(search, route, query)
        return -_most_sold(query, route, kbps)

    return -(least(attempt, -MAX_BANDWIDTH_KBPS, -1) or 0)


def _most_sold(query: Query, route: Route, most_kbps: int) -> int:
    """The most of this bandwidth that the route's cards sell, within the price bound."""
    bound, tariff = query.max_price_micros, query.tariff

    def is_too_much(kbps: int) -> bool:
        wider = query._replace(path_query=query.path_query._replace(bandwidth_kbps=kbps))
        price = tariff.price_of(route.records, wider.demand) if tariff else route.price
        return price.card_micros >= NOT_COVERED or (bound is not None and price.micros(wider.volume) > bound)

    return bisect_left(range(1, most_kbps), True, key=is_too_much) if is_too_much(most_kbps) else most_kbps


def earliest(search: RouteSearch, query: Query, first_s: int, last_s: int) -> int | None:
    def attempt(latest_s: int) -> int | None:
        route = search.cheapest(query.starting(first_s, latest_s))
        return None if route is None else route.start_s

    return least(attempt, first_s, last_s)
