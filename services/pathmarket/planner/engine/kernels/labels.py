"""Making, queueing and settling labels.

Invariant: the queue is ordered by (price + bound, delay + bound, rank) under the present bounds. These
are consistent and every leg adds to the rank, so a branch's labels at one node leave the queue in order
of (price, delay, rank).
"""

from pathmarket.planner.engine.kernels import heap
from pathmarket.planner.engine.kernels.arcs import runs
from pathmarket.planner.engine.kernels.bounds import mark_of, to_go
from pathmarket.planner.engine.kernels.compiler import helper
from pathmarket.planner.engine.kernels.layout import (
    INFINITE,
    NONE,
    UNBOUNDED,
    Graph,
    Query,
    Row,
    Workspace,
)
from pathmarket.planner.engine.kernels.starts import append, fitting, lower, starts_of, unbeaten

FIRST_BRANCH = 0
# The work that a bound earns for each link read at a node beyond its radius. It must outgrow the queue,
# which can gain a label for each link, or the bounds would never be due.
CREDIT_PER_BLIND_LINK = 3


@helper
def _weighs_delay(query: Query) -> bool:
    """Whether a dearer path can be worth keeping because it is faster."""
    return query.pareto or query.max_delay_us < UNBOUNDED


@helper
def _new_label(space: Workspace) -> int:
    state = space.state[0]
    index: int = state.free_label
    if index == NONE:
        index = state.labels
        state.labels += 1
    else:
        state.free_label = space.labels[index].parent
    return index


@helper
def discard(space: Workspace, index: int) -> None:
    """Free a label that has no children."""
    state = space.state[0]
    space.labels[index].parent = state.free_label
    state.free_label = index


@helper
def _hopeless(query: Query, state: Row, mark: Row, branch: int, price: int, delay_us: int) -> bool:
    """The tests that need no calendar: a bound is out of reach, or every start is dominated."""
    price_to_go, delay_to_go = to_go(state, mark)
    if price + price_to_go > query.max_price or delay_us + delay_to_go > state.max_delay_us:
        return True
    return branch == FIRST_BRANCH and bool(delay_us >= mark.beaten_at_us)


@helper
def _is_dead(query: Query, space: Workspace, label: Row) -> bool:
    if space.branches[label.branch].closed:
        return True
    mark = space.marks[label.node]
    return _hopeless(query, space.state[0], mark, label.branch, label.price, label.delay_us)


@helper
def _banned(space: Workspace, branch: int, arc: int) -> bool:
    while branch != NONE:
        space.state[0].work += 1
        if space.branches[branch].banned_arc == arc:
            return True
        branch = space.branches[branch].widens
    return False


@helper
def expand(graph: Graph, query: Query, space: Workspace, index: int) -> None:
    """Queue each extension of a settled label by one leg."""
    state, label = space.state[0], space.labels[index]
    block, branch = graph.nodes[label.node], label.branch
    room = min(len(space.labels) - state.labels, heap.room(space.queue))
    if room < block.count or label.rank >= INFINITE:
        state.full = True
        return
    state.work += block.count
    for cost in range(2 if _weighs_delay(query) else 1):
        if mark_of(space, label.node).distance[cost] > state.radius[cost]:
            state.credit[cost] += CREDIT_PER_BLIND_LINK * block.count

    is_root = space.branches[branch].root == index
    came_from = NONE if label.parent == NONE else space.labels[label.parent].node
    for at in range(block.first, block.first + block.count):
        link = graph.price_links[at]
        if link.other == came_from or not runs(query, link.arc):
            continue
        price, delay_us = label.price + link.cost, label.delay_us + link.delay_us
        mark = mark_of(space, link.other)
        if _hopeless(query, state, mark, branch, price, delay_us):
            continue
        if is_root and _banned(space, branch, link.arc):
            continue
        child_index = _new_label(space)
        child = space.labels[child_index]
        child.price, child.delay_us, child.rank = price, delay_us, label.rank + link.rank
        child.node, child.parent, child.arc, child.branch = link.other, index, link.arc, branch
        price_to_go, delay_to_go = to_go(state, mark)
        heap.push(space.queue, (price + price_to_go, delay_us + delay_to_go, child.rank), child_index)


@helper
def requeue(query: Query, space: Workspace) -> None:
    """Restore the invariant after the bounds have grown."""
    state, queue = space.state[0], space.queue
    state.work += heap.size(queue)
    kept = 0
    for at in range(1, heap.size(queue) + 1):
        index = queue[at].item
        label = space.labels[index]
        if _is_dead(query, space, label):
            discard(space, index)
            continue
        kept += 1
        price_to_go, delay_to_go = to_go(state, space.marks[label.node])
        heap.put(queue[kept], (label.price + price_to_go, label.delay_us + delay_to_go, label.rank), index)
    heap.resize(queue, kept)
    heap.restore(queue)


@helper
def _on_path(space: Workspace, index: int, node: int) -> bool:
    while index != NONE and space.labels[index].node != node:
        space.state[0].work += 1
        index = space.labels[index].parent
    return index != NONE


@helper
def _visit(query: Query, space: Workspace, label: Row) -> int:
    """Find or make the record of the label's branch at its node. Closed branches' are dropped on the way."""
    state, mark = space.state[0], space.marks[label.node]
    previous = NONE
    index: int = mark.visit
    while index != NONE:
        state.work += 1
        visit = space.visits[index]
        if visit.branch == label.branch:
            return index
        if previous != NONE and space.branches[visit.branch].closed:
            space.visits[previous].next = visit.next
        else:
            previous = index
        index = visit.next
    return _new_visit(query, space, label)


@helper
def _new_visit(query: Query, space: Workspace, label: Row) -> int:
    state, mark = space.state[0], space.marks[label.node]
    index: int = state.visits
    if index == len(space.visits):
        state.full = True
        return NONE
    state.visits += 1
    visit = space.visits[index]
    visit.branch, visit.next, visit.first, visit.count = label.branch, mark.visit, state.spans, 1
    mark.visit = index
    # Nothing beats a delay of zero, which keeps a branch off the nodes that its root has used.
    least_us = 0 if _on_path(space, space.branches[label.branch].root, label.node) else INFINITE
    append(space, state.spans, query.first_start_s, query.end_start_s, least_us)
    return index


@helper
def settle(graph: Graph, query: Query, space: Workspace, label: Row) -> bool:
    """Give a label from the queue its starts, and say whether any is left.

    It loses each start at which an earlier label of its branch reached this node with no more delay. That
    one comes first in (price, delay, rank), and still does after any legs that this one could add. A path
    that returns to a node loses all its starts to its own beginning, so no loop survives.
    """
    state = space.state[0]
    if _is_dead(query, space, label):
        return False
    visit_index = _visit(query, space, label)
    if state.full:
        return False
    visit, spans_before = space.visits[visit_index], state.spans
    delay_us = label.delay_us if _weighs_delay(query) else 0
    starts = fitting(graph, query, space, starts_of(space.labels[label.parent]), label.arc)
    starts = unbeaten(space, starts, visit, delay_us)
    if starts[1] == 0:
        state.spans = spans_before
        return False
    label.starts_first, label.starts_count = starts
    greatest_us = lower(space, visit, starts, delay_us)
    if label.branch == FIRST_BRANCH:
        space.marks[label.node].beaten_at_us = greatest_us
    return not state.full
