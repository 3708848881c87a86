"""The memory that searches work in. Each thread keeps one workspace, and reuses it."""

import threading

import numpy as np

from pathmarket.model.limits import MAX_RESULTS
from pathmarket.planner.engine.kernels import layout
from pathmarket.planner.engine.kernels.layout import Query, Rows, Workspace
from pathmarket.planner.engine.kernels.progress import MAX_WATCHED

MAX_LABELS = 2**20
MAX_SPANS = 2**21
MAX_BRANCHES = 2**18
MAX_FRONTIER = 2**20
MAX_CORNERS = 64
MAX_ANSWER_LEGS = 2**18
# A workspace that has held more rows than this gives its memory back.
MAX_KEPT_ROWS = 2**18

_per_thread = threading.local()


def for_query(query: Query, node_count: int) -> Workspace:
    """This thread's. If the graph has grown since the search's last slice, what it holds is kept."""
    stops = len(query.via_nodes)
    # As the kernels count them: see `SCOUT` and `progress.place_shift`.
    ball_count, place_count = stops + 2, node_count if stops else node_count << len(query.required_providers)
    space: Workspace | None = getattr(_per_thread, "space", None)
    if space is None or len(space.balls) < ball_count:
        space = _per_thread.space = _new_workspace(ball_count)
    if len(space.marks) < place_count:
        space = _per_thread.space = space._replace(
            marks=_widened(space.marks, place_count),
            hops=_widened(space.hops, place_count),
            reaches=_widened(space.reaches, place_count),
            routes=_widened(space.routes, place_count),
        )
    return space


def drop_if_large(space: Workspace) -> None:
    state = space.state[0]
    if max(state["labels"], state["spans"]) > MAX_KEPT_ROWS:
        _per_thread.space = None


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


def _widened(by_place: Rows, place_count: int) -> Rows:
    wider = np.zeros((*by_place.shape[:-1], place_count), by_place.dtype)
    wider[..., : by_place.shape[-1]] = by_place
    return wider
