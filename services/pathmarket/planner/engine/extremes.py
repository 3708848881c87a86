"""The widest and the earliest that can be had, each by tightening one bound on the cheapest."""

from collections.abc import Callable
from itertools import count

from pathmarket.model import pricing
from pathmarket.model.limits import MAX_BANDWIDTH_KBPS
from pathmarket.planner.engine import free_bandwidth
from pathmarket.planner.engine.finder import Finder
from pathmarket.planner.engine.question import Question

# Bounds just under the last value are tried this often before halving begins: they usually end the search.
HOPEFUL_TRIES = 2


def least(attempt: Callable[[int], int | None], low: int, high: int) -> int | None:
    """The least value from `low` to `high`. `attempt` returns a value within the bound, if there is one."""
    if low > high or (best := attempt(high)) is None:
        return None
    for tries in count():
        if best <= low:
            break
        bound = best - 1 if tries < HOPEFUL_TRIES or tries % 2 else (low + best - 1) // 2
        if (better := attempt(bound)) is None:
            low = bound + 1
        else:
            best = better
    return best


def widest(finder: Finder, question: Question) -> int:
    """The most bandwidth for which the question has an answer, or zero."""

    def attempt(minus_kbps: int) -> int | None:
        if (route := finder.cheapest(question.varied(bandwidth_kbps=-minus_kbps))) is None:
            return None
        kbps = free_bandwidth.width(finder, route, question)
        if question.max_price_micros is not None and route.price:
            per_kbps = route.price * question.varied(bandwidth_kbps=1).volume
            kbps = min(kbps, pricing.highest_rate(question.max_price_micros, per_kbps))
        return -kbps

    return -(least(attempt, -MAX_BANDWIDTH_KBPS, -1) or 0)


def earliest(finder: Finder, question: Question, first_s: int, last_s: int) -> int | None:
    def attempt(latest_s: int) -> int | None:
        route = finder.cheapest(question.starting(first_s, latest_s))
        return None if route is None else route.start_s

    return least(attempt, first_s, last_s)
