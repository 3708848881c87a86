"""Runs the search kernel in slices, within one request's work budget and deadline."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pathmarket.model import limits
from pathmarket.planner.engine.graph.read_write_lock import ReadWriteLock
from pathmarket.planner.engine.graph.time_step_graph import TimeStepGraph
from pathmarket.planner.engine.kernels.boa_star import DONE, PAUSED, advance
from pathmarket.planner.engine.kernels.compiler import fixed_types
from pathmarket.planner.engine.kernels.layout import PATH_COLUMNS, PathQuery
from pathmarket.planner.engine.search import workspaces

# A unit of work is about one link or calendar step read.
DEFAULT_WORK_BUDGET = 100_000_000
# Between slices events get in, and the deadline is checked.
SLICE_WORK = 200_000
# As a query's `max_legs`, this admits even paths that are too long to book.
ANY_LEGS = -1

_advance = fixed_types(advance)


class ArcPath(NamedTuple):
    start_s: int
    # The sum of the legs' prices, in the query's unit.
    price: int
    delay_us: int
    arcs: list[int]


class SearchResult(NamedTuple):
    """Paths as the arrays that kernels write and read. `paths` and `of` convert to and from ArcPaths."""

    # One row for each path, with the columns of layout.PATH_COLUMNS.
    rows: NDArray[np.int64]
    arcs: NDArray[np.int64]
    cut_off: bool

    @classmethod
    def of(cls, paths: Iterable[ArcPath], *, cut_off: bool = False) -> "SearchResult":
        rows, arcs = [], []
        for path in paths:
            arcs += path.arcs
            rows.append((path.start_s, path.price, path.delay_us, len(arcs)))
        return cls(np.array(rows, np.int64).reshape(-1, PATH_COLUMNS), np.array(arcs, np.int64), cut_off)

    def paths(self) -> list[ArcPath]:
        paths, arcs, first = [], self.arcs.tolist(), 0
        for start_s, price, delay_us, end in self.rows.tolist():
            paths.append(ArcPath(start_s, price, delay_us, arcs[first:end]))
            first = end
        return paths

    def has_path_over(self, legs: int) -> bool:
        return len(self.arcs) > legs and int(np.diff(self.rows[:, -1], prepend=0).max()) > legs


class SearchRunner:
    """Runs the searches of one call. The caller keeps the queries' version from being reclaimed."""

    def __init__(
        self,
        graph: TimeStepGraph,
        lock: ReadWriteLock,
        deadline: float | None,
        work_budget: int | None,
        slice_work: int,
        clock: Callable[[], float],
    ):
        self.graph, self.lock = graph, lock
        self._deadline, self._slice_work, self._clock = deadline, slice_work, clock
        self._work_left = DEFAULT_WORK_BUDGET if work_budget is None else work_budget
        # Set when a search finds a path that is too long to book.
        self.met_leg_limit = False

    def run(self, query: PathQuery) -> SearchResult:
        """The best paths that can be booked: a `max_legs` of zero stands for the market's limit.

        Counting legs slows a search, so it is done only after one without it has found too long a path.
        """
        if query.max_legs == ANY_LEGS:
            return self._run_kernel(query._replace(max_legs=0))
        result = self._run_kernel(query)
        if not result.has_path_over(limits.MAX_LEGS):
            return result
        self.met_leg_limit = True
        return self._run_kernel(query._replace(max_legs=limits.MAX_LEGS))

    def _run_kernel(self, query: PathQuery) -> SearchResult:
        outcome, path_count, space = PAUSED, 0, None
        work_before = self._work_left
        while outcome == PAUSED and self._may_go_on():
            begin = space is None
            with self.lock:
                arrays = self.graph.arrays
                space = workspaces.for_query(query, len(arrays.nodes), len(self.graph.keys))
                allowed = min(self._slice_work, self._work_left)
                outcome, work, path_count = _advance(arrays, query, space, begin, allowed)
            self._work_left -= work
        if space is None:
            return SearchResult.of([], cut_off=True)
        # Writing a row takes a unit of work, so a small search can skip this check.
        if work_before - self._work_left > workspaces.MAX_KEPT_ROWS:
            workspaces.drop_if_large(space)
        leg_count = space.paths.item(path_count - 1, -1) if path_count else 0
        return SearchResult(space.paths[:path_count].copy(), space.legs[:leg_count].copy(), outcome != DONE)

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
        return self._work_left > 0 and (self._deadline is None or self._clock() < self._deadline)
