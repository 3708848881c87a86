"""Moving data by a deadline: the trade-offs of price and finish, by branch and bound on the rate.

A branch is a range of rates. The cheapest route that carries its lowest rate for the duration of its highest
is a lower bound. If that route cannot really make the deadline, the range is split at the route's width. If
it can, it is a point of the frontier, and the deadline moves to just before its finish.
"""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from pathmarket.model import pricing
from pathmarket.model.limits import MAX_DURATION_S
from pathmarket.planner.engine import free_bandwidth
from pathmarket.planner.engine.finder import Finder, Route
from pathmarket.planner.engine.question import Question
from pathmarket.planner.engine.request import Transfer


class Schedule(NamedTuple):
    finish_s: int
    start_s: int
    bandwidth_kbps: int
    route: Route

    def price_micros(self, two_way: bool) -> int:
        volume = pricing.volume(self.bandwidth_kbps, self.finish_s - self.start_s, two_way)
        return pricing.total_price(self.route.price, volume)


def schedules(finder: Finder, question: Question, transfer: Transfer) -> Iterator[Schedule]:
    """Cheapest first. Rounding can take a total just over the bound, and that one is left out."""
    most = question.max_price_micros
    for schedule in _frontier(finder, question, transfer):
        if most is None or schedule.price_micros(question.query.two_way) <= most:
            yield schedule


def _frontier(finder: Finder, question: Question, transfer: Transfer) -> Iterator[Schedule]:
    query, order = question.query, count()
    point: Schedule | None = None
    # The last two are the branch's route if it has been searched, and the deadline at that time.
    queue: list[tuple[int, int, int, int, Route | None, int]] = []
    queue.append((0, next(order), transfer.min_kbps, transfer.max_kbps, None, 0))
    while queue and transfer.deadline_s > query.first_start_s:
        price, _, low, high, route, searched_for_s = heapq.heappop(queue)
        if point and price > point.route.price:
            yield point
            point = None
        low = max(
            low, _ceil(transfer.kilobits, min(transfer.deadline_s - query.first_start_s, MAX_DURATION_S))
        )
        if low > high:
            continue
        seconds = _ceil(transfer.kilobits, high)
        end_start_s = min(query.end_start_s, transfer.deadline_s - seconds + 1)
        loose = question.varied(bandwidth_kbps=low, duration_s=seconds, end_start_s=end_start_s)
        if route is None or searched_for_s != transfer.deadline_s:
            if route := finder.cheapest(loose):
                heapq.heappush(queue, (route.price, next(order), low, high, route, transfer.deadline_s))
        elif schedule := _soonest(finder, question, transfer, route):
            point, transfer = schedule, transfer._replace(deadline_s=schedule.finish_s - 1)
            heapq.heappush(queue, (price, next(order), low, high, None, 0))
        else:
            width = free_bandwidth.width(finder, route, loose)
            for part in (width + 1, high), (low, width):
                heapq.heappush(queue, (price, next(order), *part, None, 0))
    if point:
        yield point


def _soonest(finder: Finder, question: Question, transfer: Transfer, route: Route) -> Schedule | None:
    """Each widest rectangle under the route's free bandwidth is tried from its beginning."""
    query, fitting = question.query, []
    # Since when at least each level has been free, lowest first.
    rising: list[tuple[int, int]] = []
    steps = free_bandwidth.over_time(finder, route, query, query.first_start_s, transfer.deadline_s)
    for time_s, free_kbps in steps:
        since_s = time_s
        while rising and rising[-1][1] > free_kbps:
            since_s, level = rising.pop()
            seconds = _ceil(transfer.kilobits, min(level, transfer.max_kbps))
            allowed = level >= transfer.min_kbps and since_s < query.end_start_s
            if allowed and seconds <= min(time_s - since_s, MAX_DURATION_S):
                fitting.append((since_s + seconds, since_s))
        rising.append((since_s, free_kbps))
    if not fitting:
        return None
    finish_s, start_s = min(fitting)
    return Schedule(
        finish_s, start_s, max(_ceil(transfer.kilobits, finish_s - start_s), transfer.min_kbps), route
    )


def _ceil(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)
