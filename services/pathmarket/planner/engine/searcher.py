"""Runs the search kernel in slices, within one request's work budget and deadline."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from pathmarket.planner.engine import workspaces
from pathmarket.planner.engine.found import Found
from pathmarket.planner.engine.gate import Gate
from pathmarket.planner.engine.graph import TimeStepGraph
from pathmarket.planner.engine.kernels import search
from pathmarket.planner.engine.kernels.compiler import fixed_types
from pathmarket.planner.engine.kernels.layout import Query

# A unit of work is about one link or calendar step read.
DEFAULT_WORK_BUDGET = 100_000_000
# Between slices events get in, and the deadline is checked.
SLICE_WORK = 200_000

_advance = fixed_types(search.advance)


class Searcher:
    """The searches of one request. The caller keeps the queries' version from being reclaimed."""

    def __init__(self, graph: TimeStepGraph, gate: Gate, deadline: float | None, work_budget: int | None):
        self._graph = graph
        self._gate = gate
        self._deadline = deadline
        self._work_left = DEFAULT_WORK_BUDGET if work_budget is None else work_budget

    def run(self, query: Query) -> Found:
        outcome, path_count, space = search.PAUSED, 0, None
        work_before = self._work_left
        while outcome == search.PAUSED and self._may_go_on():
            begin = space is None
            with self._gate:
                arrays = self._graph.arrays
                space = workspaces.for_query(query, len(arrays.nodes))
                outcome, work, path_count = _advance(
                    arrays, query, space, begin, min(SLICE_WORK, self._work_left)
                )
            self._work_left -= work
        if space is None:
            return Found.of([], cut_off=True)
        # A row takes at least a unit of work to write, and looking would slow a small search.
        if work_before - self._work_left > workspaces.MAX_KEPT_ROWS:
            workspaces.drop_if_large(space)
        leg_count = space.paths.item(path_count - 1, -1) if path_count else 0
        return Found(space.paths[:path_count].copy(), space.legs[:leg_count].copy(), outcome != search.DONE)

    def spend(self, work: int) -> None:
        self._work_left -= work

    @contextmanager
    def at_most(self, work: int) -> Iterator[None]:
        """Within the block, only this much of the budget may be spent."""
        kept = max(self._work_left - work, 0)
        self._work_left -= kept
        try:
            yield
        finally:
            self._work_left += kept

    def _may_go_on(self) -> bool:
        return self._work_left > 0 and (self._deadline is None or time.monotonic() < self._deadline)
