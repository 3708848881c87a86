"""The one search: bi-objective A* over labels that carry their feasible starts.

MODE_PARETO runs it in a single branch. MODE_CHEAPEST closes a branch at its first path, and splits the
rest of that branch by where a path first leaves the one found (Lawler's partition). All branches share
the queue and the bounds, so a branch is searched only as far as it could hold the next result.
"""

from pathmarket.planner.engine.kernels import bounds, heap
from pathmarket.planner.engine.kernels.compiler import helper, kernel
from pathmarket.planner.engine.kernels.labels import discard, expand, requeue, settle
from pathmarket.planner.engine.kernels.layout import (
    DELAY,
    NONE,
    PRICE,
    Graph,
    Query,
    Workspace,
)
from pathmarket.planner.engine.kernels.starts import append, fitting, starts_of

DONE = 0
PAUSED = 1
FULL = 2

LEAST_CREDIT = 256


@helper
def _open_branch(space: Workspace, root: int, banned_arc: int, widens: int) -> None:
    state = space.state[0]
    branch = space.branches[state.branches]
    branch.root, branch.banned_arc, branch.widens, branch.closed = root, banned_arc, widens, False
    space.labels[root].branch = state.branches
    state.branches += 1


@helper
def _begin(graph: Graph, query: Query, space: Workspace) -> None:
    state = space.state[0]
    state.stamp += 1
    state.work = state.branches = state.visits = state.spans = state.paths = state.legs = 0
    state.full = state.growing = False
    state.free_label = state.candidate = NONE
    state.max_delay_us = query.max_delay_us
    bounds.reset(query, space)
    heap.resize(space.queue, 0)

    state.labels = 1
    root = space.labels[0]
    root.price = root.delay_us = root.rank = 0
    root.node, root.parent, root.starts_first, root.starts_count = query.source, NONE, 0, 1
    append(space, 0, query.first_start_s, query.end_start_s, 0)
    _open_branch(space, 0, NONE, NONE)
    expand(graph, query, space, 0)


@helper
def _trace(space: Workspace, index: int, root: int) -> int:
    """Put the labels after `root` in `space.trail`, last first, and return their number."""
    count = 0
    while index != root:
        space.trail[count] = index
        index = space.labels[index].parent
        count += 1
    space.state[0].work += count
    return count


@helper
def _earliest_s(space: Workspace, index: int) -> int:
    start_s: int = space.spans[space.labels[index].starts_first].start_s
    return start_s


@helper
def _report(space: Workspace, index: int) -> None:
    state = space.state[0]
    count = _trace(space, index, 0)
    if state.legs + count > len(space.legs):
        state.full = True
        return
    for at in range(count - 1, -1, -1):
        space.legs[state.legs] = space.labels[space.trail[at]].arc
        state.legs += 1
    label, path = space.labels[index], space.paths[state.paths]
    path[0], path[1], path[2], path[3] = _earliest_s(space, index), label.price, label.delay_us, state.legs
    state.paths += 1


@helper
def _split(graph: Graph, query: Query, space: Workspace, index: int) -> None:
    """Close the branch of a reported path, and open one for each place where another path can leave it."""
    state, closing = space.state[0], space.labels[index].branch
    space.branches[closing].closed = True
    root, widens = space.branches[closing].root, closing
    count = _trace(space, index, root)
    if state.branches + count > len(space.branches):
        state.full = True
        return
    for at in range(count - 1, -1, -1):
        following = space.labels[space.trail[at]]
        _open_branch(space, root, following.arc, widens)
        expand(graph, query, space, root)
        # Starts that were lost to the closed branch's other labels count again.
        starts = fitting(graph, query, space, starts_of(space.labels[root]), following.arc)
        following.starts_first, following.starts_count = starts
        root, widens = space.trail[at], NONE


@helper
def _candidate_is_proved(query: Query, space: Workspace) -> bool:
    """No queued label can reach the candidate's price and delay with an earlier start."""
    index = space.state[0].candidate
    if not query.pareto or heap.size(space.queue) == 0 or _earliest_s(space, index) == query.first_start_s:
        return True
    top, label = space.queue[1], space.labels[index]
    return bool(top.first != label.price or top.second != label.delay_us)


@helper
def _accept_candidate(graph: Graph, query: Query, space: Workspace) -> None:
    state = space.state[0]
    index, state.candidate = state.candidate, NONE
    _report(space, index)
    if query.pareto:
        # Whatever comes later costs no less, so it must be faster, whenever it starts.
        state.max_delay_us = space.labels[index].delay_us - 1
    elif state.paths < query.max_results:
        _split(graph, query, space, index)


@helper
def _take_label(graph: Graph, query: Query, space: Workspace) -> None:
    state = space.state[0]
    state.work += bounds.POP_WORK
    index = heap.pop(space.queue)
    if not settle(graph, query, space, space.labels[index]):
        discard(space, index)
    elif space.labels[index].node != query.destination:
        expand(graph, query, space, index)
    elif state.candidate == NONE or _earliest_s(space, index) < _earliest_s(space, state.candidate):
        state.candidate = index


@helper
def _bounds_are_due(space: Workspace) -> bool:
    """Growing the bounds reorders the whole queue, so it waits until their credit is worth that."""
    credit = space.state[0].credit
    return bool(max(credit[PRICE], credit[DELAY]) > LEAST_CREDIT + 2 * heap.size(space.queue))


@kernel(nogil=True)
def advance(graph: Graph, query: Query, space: Workspace, begin: bool, work: int) -> tuple[int, int, int]:
    """Search for about this much work. Return the outcome, the work done, and the paths proved in all.

    Between calls the workspace relies on no position of a link or a step, so the graph may be
    edited as long as it keeps the records of `query.version`.
    """
    state = space.state[0]
    work_before = 0 if begin else state.work
    if begin:
        _begin(graph, query, space)
    outcome = DONE
    while state.paths < query.max_results:
        if state.full:
            outcome = FULL
            break
        if state.candidate != NONE and _candidate_is_proved(query, space):
            _accept_candidate(graph, query, space)
        elif heap.size(space.queue) == 0:
            break
        elif state.work - work_before >= work:
            outcome = PAUSED
            break
        elif not state.growing:
            _take_label(graph, query, space)
            state.growing = _bounds_are_due(space)
        elif state.credit[PRICE] > 0:
            bounds.grow(graph.price_links, graph, query, space, PRICE)
        elif state.credit[DELAY] > 0:
            bounds.grow(graph.delay_links, graph, query, space, DELAY)
        else:
            requeue(query, space)
            state.growing = False
    return outcome, state.work - work_before, state.paths
