"""What composed searches are made of: a question's cheapest route, and what is free along a route."""

from typing import NamedTuple

import numpy as np

from pathmarket.model.calendars import Steps
from pathmarket.planner.engine.found import Found, Path
from pathmarket.planner.engine.gate import Gate
from pathmarket.planner.engine.graph import TimeStepGraph
from pathmarket.planner.engine.kernels.layout import OUTAGE_KBPS, RECORD_SHIFT, REVERSE, TWO_WAY, Query
from pathmarket.planner.engine.pairs import PairSearch
from pathmarket.planner.engine.question import Question, is_hopeless
from pathmarket.planner.engine.searcher import Searcher

# The Python around one search or one calendar, in the kernel's units of work.
OVERHEAD_WORK = 5_000


class CutOff(Exception):
    """The work budget or the deadline ended a search before it was sure."""


class Route(NamedTuple):
    """A path, or a protected pair of them."""

    paths: tuple[Path, ...]

    @property
    def start_s(self) -> int:
        return self.paths[0].start_s

    @property
    def price(self) -> int:
        return sum(path.price for path in self.paths)

    @property
    def delay_us(self) -> int:
        """What a delay bound must allow."""
        return max(path.delay_us for path in self.paths)


class Finder:
    """The searches of one call. The caller keeps the queries' version from being reclaimed."""

    def __init__(self, graph: TimeStepGraph, gate: Gate, searcher: Searcher) -> None:
        self.graph = graph
        self.searcher = searcher
        self._gate = gate

    def paths(self, query: Query) -> Found:
        return Found.of([]) if is_hopeless(query) else self.searcher.run(query)

    def cheapest(self, question: Question) -> Route | None:
        """Of equals the fastest, and then the earliest. It ignores a transfer, and may raise CutOff."""
        query = question.query._replace(pareto=True, max_results=1)
        if not question.protection:
            path = self._cheapest_path(query)
            return None if path is None else Route((path,))
        pair = PairSearch(
            self.graph, self._cheapest_path, self._risk_sets_with, query, question.protection
        ).run()
        return None if pair is None else Route(pair)

    def _cheapest_path(self, query: Query) -> Path | None:
        found = self.paths(query)
        self.searcher.spend(OVERHEAD_WORK)
        if found.cut_off:
            raise CutOff
        return next(iter(found.paths()), None)

    def _risk_sets_with(self, groups: list[str]) -> list[int]:
        with self._gate:
            return self.graph.risks.containing(groups)

    def free(self, route: Route, query: Query, start_s: int, end_s: int) -> Steps:
        """The bandwidth that is free on all its legs, from `start_s`. The last step is a zero at `end_s`."""
        legs = [self._free_on(arc, query, start_s, end_s) for path in route.paths for arc in path.arcs]
        times = np.unique(np.concatenate([[start_s], *(times for times, _ in legs)]))
        times = times[(times >= start_s) & (times < end_s)]
        levels = np.min([free[np.searchsorted(steps, times, "right") - 1] for steps, free in legs], axis=0)
        self.searcher.spend(len(legs) * (OVERHEAD_WORK + 10 * len(times)))
        return [*zip(times.tolist(), levels.tolist(), strict=True), (end_s, 0)]

    def _free_on(self, arc: int, query: Query, start_s: int, end_s: int) -> tuple[np.ndarray, np.ndarray]:
        """Times and levels, the first of them no later than `start_s`."""
        arrays = self.graph.arrays
        offer = arrays.offers[arc >> RECORD_SHIFT]
        first, valid_s, invalid_s = offer["calendar_first"], offer["start_s"], offer["end_s"]
        steps = arrays.steps[first : first + offer["calendar_count"]]
        reserved = (
            steps["reserved_kbps"].max(axis=1) if query.two_way else steps["reserved_kbps"][:, arc & REVERSE]
        )
        if arc & ~TWO_WAY in query.held_arcs:
            reserved = np.where(reserved < OUTAGE_KBPS, 0, reserved)
        times = np.sort(np.concatenate([[start_s, valid_s, invalid_s], steps["time_s"]]))
        taken = np.concatenate([[0], reserved])[np.searchsorted(steps["time_s"], times, "right")]
        valid = (valid_s <= times) & (times < invalid_s)
        return times, np.where(valid, np.maximum(offer["bandwidth_kbps"] - taken, 0), 0)

    def width(self, route: Route, question: Question) -> int:
        """The bandwidth that is free on all its legs through all its periods."""
        periods = [(route.start_s + offset_s, seconds) for offset_s, seconds in question.periods]
        steps = self.free(route, question.query, route.start_s, sum(periods[-1]))
        times, levels = np.array(steps).T
        return min(
            int(
                levels[times.searchsorted(start_s, "right") - 1 : times.searchsorted(start_s + seconds)].min()
            )
            for start_s, seconds in periods
        )
