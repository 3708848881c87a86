"""Making, queueing and settling labels.

Invariant: the queue is ordered by (least final price, delay, rank). The bound on the price still to come is
consistent and every leg adds to the rank, so a branch's labels at one node leave the queue in order of
(price, delay, rank). A label is queued before its last leg's rank is read, and the bound may rise while it
waits, so its place is checked when it comes out.
"""

from pathmarket.planner.engine.kernels import balls, heap, progress
from pathmarket.planner.engine.kernels.arcs import runs
from pathmarket.planner.engine.kernels.compiler import helper, unsigned
from pathmarket.planner.engine.kernels.layout import (
    INFINITE,
    NONE,
    RECORD_SHIFT,
    UNBOUNDED,
    Graph,
    Query,
    Row,
    Rows,
    Workspace,
)
from pathmarket.planner.engine.kernels.starts import append, fitting, lower, starts_of, unbeaten

FIRST_BRANCH = 0
# Taking a label from the queue, in the unit of work: reading one link.
LABEL_WORK = 64


@helper
def weighs_delay(query: Query) -> bool:
    """Whether a dearer path can be worth keeping because it is faster."""
    return (query.pareto and query.max_results > 1) or query.max_delay_us < UNBOUNDED


@helper
def _mark_of(space: Workspace, node: int) -> Row:
    """The node's mark, made blank on first use so that no wave has to clear them all."""
    mark, stamp = space.marks[node], space.state[0].stamp
    if mark.stamp != stamp:
        mark.stamp, mark.beaten_at_us, mark.visit = stamp, INFINITE, NONE
    return mark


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
def _is_plain(branch: int, made: int) -> bool:
    """Whether a node's mark speaks for a label of this branch and progress."""
    return branch == FIRST_BRANCH and made == 0


@helper
def ball_of(label: Row) -> int:
    return progress.stretch_of(label.progress) + 1


@helper
def _hopeless(query: Query, space: Workspace, node: int, plain: bool, price: int, delay_us: int) -> bool:
    """The tests that need no calendar: a bound is passed, or every start is dominated."""
    if price > query.max_price or delay_us > space.state[0].max_delay_us:
        return True
    mark = _mark_of(space, node)
    return plain and bool(delay_us >= mark.beaten_at_us)


@helper
def _limit(query: Query, state: Row) -> int:
    limit: int = min(state.limit, balls.weigh(state, query.max_price, state.max_delay_us))
    return limit


@helper
def _key(query: Query, state: Row, label: Row, weight_to_go: int) -> heap.Key:
    """The bound can fall at a waypoint, where another ball takes over, and then must not order the queue."""
    price_to_go = weight_to_go if state.delay_weight == 0 and len(query.via_nodes) == 0 else 0
    return label.price + price_to_go, label.delay_us, label.rank


@helper
def _banned(space: Workspace, branch: int, arc: int) -> bool:
    while branch != NONE:
        space.state[0].work += 1
        if space.branches[branch].banned_arc == arc:
            return True
        branch = space.branches[branch].widens
    return False


@helper
def _next_within(
    links: Rows,
    at: int,
    weights: tuple[int, int],
    bound: balls.Bound,
    shift: int,
    left: int,
    lightest_cut: int,
) -> tuple[int, int, int]:
    """The next link that may lead on within `left`, its own weight or NONE, and the least that was cut."""
    while at < len(links):
        link = links[unsigned(at)]
        weight = weights[0] * link.price
        if weight > left:
            return at, NONE, min(lightest_cut, weight)
        weight += weights[1] * link.delay_us
        whole = weight + balls.to_go(bound, (link.other + 0) << shift)
        if whole <= left:
            return at, weight, lightest_cut
        lightest_cut = min(lightest_cut, whole)
        at += 1
    return at, NONE, lightest_cut


@helper
def expand(graph: Graph, query: Query, space: Workspace, index: int) -> None:
    """Queue each extension of a settled label by one leg."""
    state, label = space.state[0], space.labels[index]
    block, branch = graph.nodes[label.node], label.branch
    room = min(len(space.labels) - state.labels, heap.room(space.queue))
    if room < block.count or label.rank >= INFINITE:
        state.full = True
        return
    is_root = space.branches[branch].root == index
    steered, side = progress.may_loop(query) or query.max_legs > 0, ball_of(label)
    parent = space.labels[max(label.parent, 0)]
    shift, place = progress.place_shift(query), progress.place_of(query, label)
    needed = place & progress.all_layers(query)
    price_weight, delay_weight = state.price_weight, state.delay_weight
    so_far = price_weight * label.price + delay_weight * label.delay_us
    left, bound = _limit(query, state) - so_far, balls.bound(space, side)
    # Both count from this node on.
    lightest_kept = lightest_cut = INFINITE
    links, at = graph.links[block.first : block.first + block.count], 0
    while True:
        at, weight, lightest_cut = _next_within(
            links, at, (price_weight, delay_weight), bound, shift, left, lightest_cut
        )
        if weight == NONE:
            break
        link = links[unsigned(at)]
        at += 1
        layer = needed & ~progress.provider_bit(query, link) if needed else 0
        weight_to_go = balls.to_go(bound, (link.other + 0) << shift | layer)
        weight += weight_to_go
        if weight > left:
            lightest_cut = min(lightest_cut, weight)
            continue
        lightest_kept = min(lightest_kept, weight)
        price, delay_us = label.price + link.price, label.delay_us + link.delay_us
        if not runs(query, link.arc):
            continue
        made = progress.after(query, space, label.progress, link) if steered else 0
        if made == NONE or (link.other == parent.node and progress.is_as_free(parent.progress, made)):
            continue
        if _hopeless(query, space, link.other, _is_plain(branch + 0, made), price, delay_us):
            continue
        if is_root and _banned(space, branch, link.arc):
            continue
        child_index = _new_label(space)
        child = space.labels[child_index]
        child.price, child.delay_us = price, delay_us
        child.rank, child.progress = label.rank, made
        child.node, child.parent, child.arc, child.branch = link.other, index, link.arc, branch
        heap.push(space.queue, _key(query, state, child, weight_to_go), child_index)
    state.lightest_cut = min(state.lightest_cut, so_far + lightest_cut)
    state.work += block.count
    # What another layer learns mixes two layers' bounds. It is not consistent, so must not order the queue.
    if not balls.holds(space, side, place) and (not needed or delay_weight):
        balls.learn(space, side, place, min(lightest_kept, lightest_cut))


@helper
def take(graph: Graph, query: Query, space: Workspace) -> int:
    """Pop the queue's first label. NONE if it is of no more use, or is not yet the first after all."""
    state = space.state[0]
    state.work += LABEL_WORK
    index = heap.pop(space.queue)
    label = space.labels[index]
    if not space.branches[label.branch].closed and not _hopeless(
        query, space, label.node, _is_plain(label.branch + 0, label.progress), label.price, label.delay_us
    ):
        weight_to_go = balls.to_go(balls.bound(space, ball_of(label)), progress.place_of(query, label))
        weight = balls.weigh(state, label.price, label.delay_us) + weight_to_go
        if weight <= _limit(query, state):
            label.rank = space.labels[label.parent].rank + graph.offers[label.arc >> RECORD_SHIFT].rank
            key = _key(query, state, label, weight_to_go)
            if heap.would_lead(space.queue, key):
                return index
            heap.push(space.queue, key, index)
            return NONE
        state.lightest_cut = min(state.lightest_cut, weight)
    discard(space, index)
    return NONE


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
        if visit.branch == label.branch and visit.progress == label.progress:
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
    visit.progress, mark.visit = label.progress, index
    # Nothing beats a delay of zero, which keeps a branch off the nodes that its root has used.
    least_us = 0 if _on_path(space, space.branches[label.branch].root, label.node) else INFINITE
    append(space, state.spans, query.first_start_s, query.end_start_s, least_us)
    return index


@helper
def settle(graph: Graph, query: Query, space: Workspace, label: Row) -> bool:
    """Give a label from the queue its starts, and say whether any is left.

    It loses each start at which an earlier, no less free label of its branch came here with no more delay.
    That one comes first in (price, delay, rank), and still does after any legs that this one could add. A
    path that returns to a node with no more progress loses all its starts to its own beginning.
    """
    state = space.state[0]
    visit_index = _visit(query, space, label)
    if state.full:
        return False
    visit, spans_before = space.visits[visit_index], state.spans
    delay_us = label.delay_us if weighs_delay(query) else 0
    starts = fitting(graph, query, space, starts_of(space.labels[label.parent]), label.arc)
    rival_index: int = space.marks[label.node].visit if label.progress else visit_index
    while rival_index != NONE and starts[1]:
        rival = space.visits[rival_index]
        state.work += 1
        if rival.branch == label.branch and progress.is_as_free(rival.progress, label.progress):
            starts = unbeaten(space, starts, rival, delay_us)
        rival_index = rival.next if label.progress else NONE
    if starts[1] == 0:
        state.spans = spans_before
        return False
    label.starts_first, label.starts_count = starts
    greatest_us = lower(space, visit, starts, delay_us)
    if _is_plain(label.branch + 0, label.progress):
        space.marks[label.node].beaten_at_us = greatest_us
    return not state.full
