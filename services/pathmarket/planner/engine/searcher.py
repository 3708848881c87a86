"""Runs the search kernel in slices, within one request's work budget, deadline and memory."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pathmarket.model.limits import MAX_RESULTS
from pathmarket.planner.engine.found import Found
from pathmarket.planner.engine.gate import Gate
from pathmarket.planner.engine.graph import TimeStepGraph
from pathmarket.planner.engine.kernels import layout, search
from pathmarket.planner.engine.kernels.compiler import fixed_types
from pathmarket.planner.engine.kernels.layout import Query, Rows, Workspace
from pathmarket.planner.engine.kernels.progress import MAX_WATCHED

# A unit of work is about one link or calendar step read.
DEFAULT_WORK_BUDGET = 100_000_000
# Between slices events get in, and the deadline is checked.
SLICE_WORK = 200_000

MAX_LABELS = 2**20
MAX_SPANS = 2**21
MAX_BRANCHES = 2**18
MAX_FRONTIER = 2**20
MAX_CORNERS = 64
MAX_ANSWER_LEGS = 2**18
# A workspace that has held more rows than this gives its memory back.
MAX_KEPT_ROWS = 2**18

_per_thread = threading.local()
_advance = fixed_types(search.advance)


def _new_workspace(ball_count: int) -> Workspace:
    """Every array at its limit: a page takes memory only once a search has written to it."""
    return Workspace(
        state=np.zeros(1, layout.STATE),
        marks=np.zeros(0, layout.MARK),
        labels=np.empty(MAX_LABELS, layout.LABEL),
        branches=np.empty(MAX_BRANCHES, layout.BRANCH),
        visits=np.empty(MAX_LABELS, layout.VISIT),
        spans=np.empty(MAX_SPANS, layout.SPAN),
        queue=np.empty(MAX_LABELS, layout.ENTRY),
        corners=np.empty(MAX_CORNERS, layout.CORNER),
        hops=np.zeros(0, layout.REACH),
        watched=np.empty(MAX_WATCHED, np.int64),
        balls=np.empty(ball_count, layout.BALL),
        frontiers=np.empty((ball_count, MAX_FRONTIER), layout.ENTRY),
        reaches=np.zeros((ball_count, 0), layout.REACH),
        routes=np.zeros((ball_count, 0), layout.ROUTE),
        trail=np.empty(MAX_LABELS, np.int32),
        paths=np.empty((MAX_RESULTS, layout.PATH_COLUMNS), np.int64),
        legs=np.empty(MAX_ANSWER_LEGS, np.int64),
    )


def _widened(by_node: Rows, node_count: int) -> Rows:
    wider = np.zeros((*by_node.shape[:-1], node_count), by_node.dtype)
    wider[..., : by_node.shape[-1]] = by_node
    return wider


def _workspace(node_count: int, ball_count: int) -> Workspace:
    space: Workspace | None = getattr(_per_thread, "space", None)
    if space is None or len(space.balls) < ball_count:
        space = _new_workspace(ball_count)
    if len(space.marks) < node_count:
        space = space._replace(
            marks=_widened(space.marks, node_count),
            hops=_widened(space.hops, node_count),
            reaches=_widened(space.reaches, node_count),
            routes=_widened(space.routes, node_count),
        )
    _per_thread.space = space
    return space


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
        stops = len(query.via_nodes)
        layer_bits = 0 if stops else len(query.required_providers)
        while outcome == search.PAUSED and self._may_go_on():
            begin = space is None
            with self._gate:
                arrays = self._graph.arrays
                space = _workspace(len(arrays.nodes) << layer_bits, stops + 2)
                outcome, work, path_count = _advance(
                    arrays, query, space, begin, min(SLICE_WORK, self._work_left)
                )
            self._work_left -= work
        if space is None:
            return Found.of([], cut_off=True)
        if work_before - self._work_left > MAX_KEPT_ROWS:
            state = space.state[0]
            if max(state["labels"], state["spans"]) > MAX_KEPT_ROWS:
                _per_thread.space = None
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
