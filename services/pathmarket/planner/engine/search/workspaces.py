"""The memory that searches work in. Each thread keeps one workspace, and reuses it."""

import threading
from typing import Any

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
# A thread keeps the price lists of its latest tariffs, within both limits.
MAX_PRICE_LISTS = 8
MAX_PRICED_LINKS = 2**22
# A workspace that has held more rows than this gives its memory back.
MAX_KEPT_ROWS = 2**18

_per_thread = threading.local()


def for_query(query: PathQuery, node_count: int, record_count: int) -> Workspace:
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
            distances=_widened(space.distances, vertex_count),
            tree_paths=_widened(space.tree_paths, vertex_count),
        )
    if len(query.tariff):
        # There is room for each record's links at both ends, and as many that have been replaced.
        return space._replace(**_price_list(query, node_count, 4 * record_count + 1))
    return space


def _price_list(query: PathQuery, node_count: int, link_count: int) -> dict[str, Any]:
    """The fields of a workspace with what this thread has priced by the query's tariff."""
    kept: dict[bytes, dict[str, Rows]] = vars(_per_thread).setdefault("price_lists", {})
    fields = kept.pop(key := query.tariff.tobytes() + query.held_prices.tobytes(), None)
    if fields is None and len(kept) >= min(MAX_PRICE_LISTS, max(MAX_PRICED_LINKS // link_count, 1)):
        fields = kept.pop(next(iter(kept)))
        fields["price_list"][0] = fields["price_list"]["stamp"].item() + 1, 0
    if fields is None or len(fields["priced_nodes"]) < node_count or len(fields["priced_links"]) < link_count:
        fields = {
            "price_list": np.array([(1, 0)], layout.PRICE_LIST),
            "priced_nodes": np.zeros(node_count, layout.PRICED_NODE),
            "priced_links": np.empty(link_count + link_count // 4, layout.LINK),
        }
    kept[key] = fields
    return fields


def drop_if_large(space: Workspace) -> None:
    state = space.state[0]
    if max(state["labels"], state["intervals"]) > MAX_KEPT_ROWS:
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
        price_list=np.zeros(0, layout.PRICE_LIST),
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
