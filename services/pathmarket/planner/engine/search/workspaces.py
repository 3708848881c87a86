"""The memory that searches work in. Each thread keeps one workspace, and reuses it."""

import threading

import numpy as np

from pathmarket.model.limits import MAX_RESULTS
from pathmarket.planner.engine.kernels import layout
from pathmarket.planner.engine.kernels.constraint_state import MAX_CRITICAL
from pathmarket.planner.engine.kernels.layout import PathQuery, Rows, Workspace

MAX_LABELS = 2**20
MAX_INTERVALS = 2**21
MAX_BRANCHES = 2**18
MAX_FRONTIER = 2**20
MAX_VLAN_SETS = 2**13
MAX_CORNERS = 64
MAX_ANSWER_LEGS = 2**18
MAX_PRICED_LINKS = 2**23
# A workspace that has held more rows than this gives its memory back.
MAX_KEPT_ROWS = 2**18

_per_thread = threading.local()


def for_query(query: PathQuery, node_count: int) -> Workspace:
    """This thread's workspace, large enough for the query. Enlarging it between slices loses nothing."""
    stops = len(query.via_nodes)
    # Trees and vertices are numbered as `layout.FORWARD` and `constraint_state.vertex_shift` say.
    tree_count, vertex_count = stops + 2, node_count if stops else node_count << len(query.required_providers)
    space: Workspace | None = getattr(_per_thread, "space", None)
    if space is None or len(space.trees) < tree_count:
        space = _per_thread.space = _new_workspace(tree_count)
    if len(space.marks) < vertex_count:
        space = _per_thread.space = space._replace(
            marks=_widened(space.marks, vertex_count),
            hops=_widened(space.hops, vertex_count),
            priced_nodes=_widened(space.priced_nodes, vertex_count),
            distances=_widened(space.distances, vertex_count),
            tree_paths=_widened(space.tree_paths, vertex_count),
        )
    if len(query.tariff) and not len(space.priced_links):
        space = _per_thread.space = space._replace(priced_links=np.empty(MAX_PRICED_LINKS, layout.LINK))
    return space


def drop_if_large(space: Workspace) -> None:
    state = space.state[0]
    if max(state["labels"], state["intervals"], state["priced_links"]) > MAX_KEPT_ROWS:
        _per_thread.space = None


def _new_workspace(tree_count: int) -> Workspace:
    """Make every array at its limit: a page takes memory only once a search has written to it."""
    return Workspace(
        state=np.zeros(1, layout.STATE),
        marks=np.zeros(0, layout.MARK),
        labels=np.empty(MAX_LABELS, layout.LABEL),
        branches=np.empty(MAX_BRANCHES, layout.BRANCH),
        buckets=np.empty(MAX_LABELS, layout.BUCKET),
        intervals=np.empty(MAX_INTERVALS, layout.INTERVAL),
        queue=np.empty(MAX_LABELS, layout.ENTRY),
        corners=np.empty(MAX_CORNERS, layout.CORNER),
        hops=np.zeros(0, layout.DISTANCE),
        priced_nodes=np.zeros(0, layout.PRICED_NODE),
        priced_links=np.empty(0, layout.LINK),
        critical=np.empty(MAX_CRITICAL, np.int64),
        vlan_sets=np.empty((MAX_VLAN_SETS, layout.VLAN_WORDS + 1), np.int64),
        trees=np.empty(tree_count, layout.TREE),
        frontiers=np.empty((tree_count, MAX_FRONTIER), layout.ENTRY),
        distances=np.zeros((tree_count, 0), layout.DISTANCE),
        tree_paths=np.zeros((tree_count, 0), layout.TREE_PATH),
        trail=np.empty(MAX_LABELS, np.int32),
        paths=np.empty((MAX_RESULTS, layout.PATH_COLUMNS), np.int64),
        legs=np.empty(MAX_ANSWER_LEGS, np.int64),
    )


def _widened(by_vertex: Rows, vertex_count: int) -> Rows:
    wider = np.zeros((*by_vertex.shape[:-1], vertex_count), by_vertex.dtype)
    wider[..., : by_vertex.shape[-1]] = by_vertex
    return wider
