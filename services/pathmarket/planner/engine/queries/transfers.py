"""Moving data by a deadline: the trade-offs of price and finish, by branch and bound on the rate.

A branch is a range of rates. The cheapest route that carries its lowest rate for the duration of its highest
is a lower bound. If that route cannot really make the deadline, the range is split at its bottleneck. If
it can, it is a point of the frontier, and the deadline moves to just before its finish.

With rate cards the bound takes each card's cheapest row that covers any rate of the range. If a row on the
route covers only part of the range, the range is split there. What is sold pro rata is compared by the
transfer's size, so that rounding a rate up to whole kbps makes no points of its own.
"""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from pathmarket import v1
from pathmarket.model.limits import MAX_DURATION_S
from pathmarket.planner.engine.search import routes
from pathmarket.planner.engine.search.query import Query
from pathmarket.planner.engine.search.request import TransferTerms
from pathmarket.planner.engine.search.routes import Route, RouteSearch


class TransferSchedule(NamedTuple):
    finish_s: int
    start_s: int
    bandwidth_kbps: int
    route: Route

    def as_order(self, query: Query) -> Query:
        """The transfer's query as one for this bandwidth and duration."""
        seconds = self.finish_s - self.start_s
        return query._replace(transfer=None).varied(bandwidth_kbps=self.bandwidth_kbps, duration_s=seconds)

    def price_micros(self, query: Query) -> int:
        order = self.as_order(query)
        price = order.tariff.price_of(self.route.records, order.demand) if order.tariff else self.route.price
        return price.micros(order.volume)


def schedules(search: RouteSearch, query: Query, transfer: TransferTerms) -> Iterator[TransferSchedule]:
    """The frontier, cheapest first, less any schedule that rounding takes over the price bound."""
    most = query.max_price_micros
    for schedule in _frontier(search, query, transfer):
        if most is None or schedule.price_micros(query) <= most:
            yield schedule


def _frontier(search: RouteSearch, query: Query, transfer: TransferTerms) -> Iterator[TransferSchedule]:
    path_query, order, volume = query.path_query, count(), query.volume
    point: TransferSchedule | None = None
    # An entry is a price, a tie-break, a range of rates, its route once searched, and the deadline then.
    queue: list[tuple[int, int, int, int, Route | None, int]] = []
    queue.append((0, next(order), transfer.min_kbps, transfer.max_kbps, None, 0))
    while queue and transfer.deadline_s > path_query.first_start_s:
        price, _, low, high, route, searched_for_s = heapq.heappop(queue)
        if point and price > point.route.price.exact(volume):
            yield point
            point = None
        longest_s = min(transfer.deadline_s - path_query.first_start_s, MAX_DURATION_S)
        low = max(low, _ceil(transfer.kilobits, longest_s))
        if low > high:
            continue
        seconds = _ceil(transfer.kilobits, high)
        end_start_s = min(path_query.end_start_s, transfer.deadline_s - seconds + 1)
        relaxed = query.on_terms(terms_s=(seconds, _ceil(transfer.kilobits, low)))
        relaxed = relaxed.varied(bandwidth_kbps=low, duration_s=seconds, end_start_s=end_start_s)
        if route is None or searched_for_s != transfer.deadline_s:
            if route := search.cheapest(relaxed):
                price = route.price.exact(volume)
                heapq.heappush(queue, (price, next(order), low, high, route, transfer.deadline_s))
        elif edges := _row_edges(query, transfer, route, low, high):
            for part in (edges[len(edges) // 2] + 1, high), (low, edges[len(edges) // 2]):
                heapq.heappush(queue, (price, next(order), *part, None, 0))
        elif schedule := _soonest(search, query, transfer, route, high):
            point, transfer = schedule, transfer._replace(deadline_s=schedule.finish_s - 1)
            heapq.heappush(queue, (price, next(order), low, high, None, 0))
        else:
            bottleneck = routes.bottleneck(search, route, relaxed)
            for part in (bottleneck + 1, high), (low, bottleneck):
                heapq.heappush(queue, (price, next(order), *part, None, 0))
    if point:
        yield point


def _rows_on(query: Query, route: Route) -> list[v1.RateRow]:
    return (
        [row for record in route.records for row in query.tariff.graph.cards.card_of(record)]
        if query.tariff
        else []
    )


def _row_edges(query: Query, transfer: TransferTerms, route: Route, low: int, high: int) -> list[int]:
    """The rates in `[low, high)` such that a row on the route covers just one of that rate and the next."""
    edges = set()
    for row in _rows_on(query, route):
        edges.add(row.size_kbps)
        # The highest rate that takes longer than so many seconds.
        edges |= {
            _ceil(transfer.kilobits, most_s) - 1
            for most_s in (row.min_term.seconds - 1, row.max_term.seconds)
            if most_s > 0
        }
    return sorted(edge for edge in edges if low <= edge < high)


def _soonest(
    search: RouteSearch, query: Query, transfer: TransferTerms, route: Route, high: int
) -> TransferSchedule | None:
    """The schedule at the route's price that ends first: try each maximal rectangle under its free bandwidth.

    On rate cards that price is known to hold only up to the rate `high`.
    """
    path_query, fitting, has_cards = query.path_query, [], bool(_rows_on(query, route))
    most_kbps = high if has_cards else transfer.max_kbps
    # A stack of levels, lowest first, each with the time since which that much has been free.
    rising: list[tuple[int, int]] = []
    steps = routes.free_bandwidth(search, route, path_query, path_query.first_start_s, transfer.deadline_s)
    for time_s, free_kbps in steps:
        since_s = time_s
        while rising and rising[-1][1] > free_kbps:
            since_s, level = rising.pop()
            seconds = _ceil(transfer.kilobits, min(level, most_kbps))
            allowed = level >= transfer.min_kbps and since_s < path_query.end_start_s
            if allowed and seconds <= min(time_s - since_s, MAX_DURATION_S):
                fitting.append((since_s + seconds, since_s))
        rising.append((since_s, free_kbps))
    for finish_s, start_s in sorted(fitting):
        kbps = max(_ceil(transfer.kilobits, finish_s - start_s), transfer.min_kbps)
        if has_cards:
            order = query.varied(bandwidth_kbps=kbps, duration_s=finish_s - start_s)
            if order.tariff and order.tariff.price_of(route.records, order.demand) > route.price:
                continue
        return TransferSchedule(finish_s, start_s, kbps, route)
    return None


def _ceil(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)
