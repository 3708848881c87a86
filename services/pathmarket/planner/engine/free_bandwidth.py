"""The bandwidth that is free on every leg of a route."""

import numpy as np

from pathmarket.model.calendars import Steps
from pathmarket.planner.engine.finder import OVERHEAD_WORK, Finder, Route
from pathmarket.planner.engine.kernels.layout import OUTAGE_KBPS, RECORD_SHIFT, REVERSE, TWO_WAY, Graph, Query
from pathmarket.planner.engine.question import Question

# What one leg adds to the work for each step of the route's.
STEP_WORK = 10


def over_time(finder: Finder, route: Route, query: Query, start_s: int, end_s: int) -> Steps:
    """From `start_s`. The last step is a zero at `end_s`."""
    arrays = finder.graph.arrays
    legs = [_on_arc(arrays, arc, query, start_s) for path in route.paths for arc in path.arcs]
    times = np.unique(np.concatenate([[start_s], *(times for times, _ in legs)]))
    times = times[(times >= start_s) & (times < end_s)]
    levels = np.min([free[np.searchsorted(steps, times, "right") - 1] for steps, free in legs], axis=0)
    finder.searcher.spend(len(legs) * (OVERHEAD_WORK + STEP_WORK * len(times)))
    return [*zip(times.tolist(), levels.tolist(), strict=True), (end_s, 0)]


def width(finder: Finder, route: Route, question: Question) -> int:
    """What is free through all the question's periods, from the route's start."""
    steps = over_time(finder, route, question.query, route.start_s, route.start_s + question.span_s)
    times, levels = np.array(steps).T
    widths = []
    for offset_s, seconds in question.periods:
        start_s = route.start_s + offset_s
        first, end = times.searchsorted(start_s, "right") - 1, times.searchsorted(start_s + seconds)
        widths.append(int(levels[first:end].min()))
    return min(widths)


def _on_arc(arrays: Graph, arc: int, query: Query, start_s: int) -> tuple[np.ndarray, np.ndarray]:
    """Times and levels, the first of them no later than `start_s`."""
    offer = arrays.offers[arc >> RECORD_SHIFT]
    first, valid_s, invalid_s = offer["calendar_first"], offer["start_s"], offer["end_s"]
    steps = arrays.steps[first : first + offer["calendar_count"]]
    both_ways = steps["reserved_kbps"]
    reserved = both_ways.max(axis=1) if query.two_way else both_ways[:, arc & REVERSE]
    if arc & ~TWO_WAY in query.held_arcs:
        reserved = np.where(reserved < OUTAGE_KBPS, 0, reserved)
    times = np.sort(np.concatenate([[start_s, valid_s, invalid_s], steps["time_s"]]))
    taken = np.concatenate([[0], reserved])[np.searchsorted(steps["time_s"], times, "right")]
    valid = (valid_s <= times) & (times < invalid_s)
    return times, np.where(valid, np.maximum(offer["bandwidth_kbps"] - taken, 0), 0)
