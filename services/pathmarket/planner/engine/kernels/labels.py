"""Making, queueing and expanding labels. dominance.py says when a label is dropped.

Invariant: the queue is ordered by (least final price, delay, rank). The bound on the price still to come is
consistent and every leg adds to the rank, so a branch's labels at one node leave the queue in order of
(price, delay, rank). A label is queued before its last leg's rank is read, and the bound may rise while it
waits, so its place is checked when it comes out.
"""

from pathmarket.planner.engine.kernels import constraint_state, dijkstra_bounds, heap
from pathmarket.planner.engine.kernels.compiler import inlined, unsigned
from pathmarket.planner.engine.kernels.constraint_state import dominates, may_loop, stage_of, vertex_of
from pathmarket.planner.engine.kernels.dijkstra_bounds import heuristic, is_settled, weigh
from pathmarket.planner.engine.kernels.dominance import entry_of, is_ruled_out, uses_node_bound
from pathmarket.planner.engine.kernels.feasibility import has_direction, leads_on
from pathmarket.planner.engine.kernels.layout import (
    INFINITE,
    NONE,
    RECORD_SHIFT,
    GraphArrays,
    PathQuery,
    Row,
    Rows,
    Workspace,
)
from pathmarket.planner.engine.kernels.tariffs import links_at

# Taking a label from the queue, in the unit of work: reading one link.
LABEL_WORK = 64


@inlined
def _new_label(space: Workspace) -> int:
    state = space.state[0]
    index: int = state.free_label
    if index == NONE:
        index = state.labels
        state.labels += 1
    else:
        state.free_label = space.labels[index].parent
    return index


@inlined
def discard(space: Workspace, index: int) -> None:
    """Free a label that has no children."""
    state = space.state[0]
    space.labels[index].parent = state.free_label
    state.free_label = index


@inlined
def tree_of(query: PathQuery, label: Row) -> int:
    """The backward Dijkstra tree that gives the label's heuristic: that of the next stop on its way."""
    return stage_of(query, label.constraint_state) + 1


@inlined
def _limit(query: PathQuery, state: Row) -> int:
    limit: int = min(state.limit, weigh(state, query.max_price, state.max_delay_us))
    return limit


@inlined
def _key(query: PathQuery, state: Row, label: Row, weight_to_go: int) -> heap.Key:
    """A label's place in the queue. The heuristic counts only if it is a price that no waypoint resets."""
    price_to_go = weight_to_go if state.delay_weight == 0 and len(query.via_nodes) == 0 else 0
    return label.price + price_to_go, label.delay_us, label.rank


@inlined
def _banned(space: Workspace, branch: int, arc: int) -> bool:
    while branch != NONE:
        space.state[0].work += 1
        if space.branches[branch].banned_arc == arc:
            return True
        branch = space.branches[branch].inherits
    return False


@inlined
def _is_futile_return(graph: GraphArrays, query: PathQuery, label: Row, parent: Row, packed: int) -> bool:
    """Whether going straight back to the parent's node, in this constraint state, can be left out."""
    if query.track_vlans and graph.offers[label.arc >> RECORD_SHIFT].port:
        return True
    return dominates(parent.constraint_state, packed) and entry_of(graph, query, parent) == NONE


@inlined
def _next_within(
    links: Rows,
    at: int,
    weights: tuple[int, int],
    bound: dijkstra_bounds.Bound,
    shift: int,
    left: int,
    least_pruned: int,
) -> tuple[int, int, int]:
    """The next link that may lead on within `left`, its own weight or NONE, and the least pruned."""
    while at < len(links):
        link = links[unsigned(at)]
        weight = weights[0] * link.price
        if weight > left:
            return at, NONE, min(least_pruned, weight)
        weight += weights[1] * link.delay_us
        whole = weight + heuristic(bound, (link.other + 0) << shift)
        if whole <= left:
            return at, weight, least_pruned
        least_pruned = min(least_pruned, whole)
        at += 1
    return at, NONE, least_pruned


@inlined
def expand(graph: GraphArrays, query: PathQuery, space: Workspace, index: int) -> None:
    """Queue each extension of a settled label by one leg."""
    state, label = space.state[0], space.labels[index]
    links, count = links_at(graph, query, space, label.node + 0)
    branch = label.branch
    room = min(len(space.labels) - state.labels, heap.room(space.queue))
    if room < count or label.rank >= INFINITE:
        state.full = True
        return
    is_root = space.branches[branch].root == index
    steered = may_loop(query) or query.max_legs > 0 or len(query.counted_pools) > 0
    tree_id = tree_of(query, label)
    parent = space.labels[max(label.parent, 0)]
    shift, vertex = constraint_state.vertex_shift(query), vertex_of(query, label)
    needed = vertex & constraint_state.all_layers(query)
    price_weight, delay_weight = state.price_weight, state.delay_weight
    so_far = price_weight * label.price + delay_weight * label.delay_us
    left, bound = _limit(query, state) - so_far, dijkstra_bounds.bound(space, tree_id)
    # Both weights count from this node on.
    least_kept = least_pruned = INFINITE
    at = 0
    while True:
        at, weight, least_pruned = _next_within(
            links, at, (price_weight, delay_weight), bound, shift, left, least_pruned
        )
        if weight == NONE:
            break
        link = links[unsigned(at)]
        at += 1
        layer = needed & ~constraint_state.provider_bit(query, link) if needed else 0
        weight_to_go = heuristic(bound, (link.other + 0) << shift | layer)
        weight += weight_to_go
        if weight > left:
            least_pruned = min(least_pruned, weight)
            continue
        least_kept = min(least_kept, weight)
        price, delay_us = label.price + link.price, label.delay_us + link.delay_us
        if not has_direction(query, link.arc) or not leads_on(query, link):
            continue
        packed = constraint_state.extend(graph, query, space, label.constraint_state, link) if steered else 0
        if packed == NONE or (
            link.other == parent.node and _is_futile_return(graph, query, label, parent, packed)
        ):
            continue
        if is_ruled_out(query, space, link.other, uses_node_bound(branch + 0, packed), price, delay_us):
            continue
        if is_root and _banned(space, branch, link.arc):
            continue
        child_index = _new_label(space)
        child = space.labels[child_index]
        child.price, child.delay_us = price, delay_us
        child.rank, child.constraint_state = label.rank, packed
        child.node, child.parent, child.arc, child.branch = link.other, index, link.arc, branch
        heap.push(space.queue, _key(query, state, child, weight_to_go), child_index)
    state.least_pruned = min(state.least_pruned, so_far + least_pruned)
    state.work += count
    # Outside layer 0 a raised bound mixes two layers and is not consistent, so it must not order the queue.
    if not is_settled(space, tree_id, vertex) and (not needed or delay_weight):
        dijkstra_bounds.raise_bound(space, tree_id, vertex, min(least_kept, least_pruned))


@inlined
def pop_label(graph: GraphArrays, query: PathQuery, space: Workspace) -> int:
    """Pop the queue's first label. Return NONE if it is dropped, or queued again with a higher key."""
    state = space.state[0]
    state.work += LABEL_WORK
    index = heap.pop(space.queue)
    label = space.labels[index]
    by_node_bound = uses_node_bound(label.branch + 0, label.constraint_state)
    closed = space.branches[label.branch].closed
    if not closed and not is_ruled_out(query, space, label.node, by_node_bound, label.price, label.delay_us):
        weight_to_go = heuristic(dijkstra_bounds.bound(space, tree_of(query, label)), vertex_of(query, label))
        weight = weigh(state, label.price, label.delay_us) + weight_to_go
        if weight <= _limit(query, state):
            label.rank = space.labels[label.parent].rank + graph.offers[label.arc >> RECORD_SHIFT].rank
            key = _key(query, state, label, weight_to_go)
            if heap.would_lead(space.queue, key):
                return index
            heap.push(space.queue, key, index)
            return NONE
        state.least_pruned = min(state.least_pruned, weight)
    discard(space, index)
    return NONE
