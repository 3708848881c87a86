"""The one search: bi-objective A* over labels that carry their feasible starts.

MODE_PARETO runs it in a single branch. MODE_CHEAPEST closes a branch at its first path, and splits the
rest of that branch by where a path first leaves the one found (Lawler's partition). All branches share
the queue and the bound, so a branch is searched only as far as it could hold the next result.

It runs in *waves*. A wave cuts every label that must end up weighing more than a limit, and goes on while
nothing that it cut could be the next result. Then the next wave begins at the source again, with other
weights or a higher limit.
"""

from pathmarket.planner.engine.kernels import aim, balls, heap, progress
from pathmarket.planner.engine.kernels.compiler import emptied, helper, kernel
from pathmarket.planner.engine.kernels.labels import ball_of, discard, expand, settle, take
from pathmarket.planner.engine.kernels.layout import INFINITE, NONE, Graph, Query, Workspace
from pathmarket.planner.engine.kernels.starts import append, fitting, starts_of

DONE = 0
PAUSED = 1
FULL = 2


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
    state.work = state.paths = state.legs = state.watched = 0
    state.full, state.wave_is_due, state.candidate = False, False, NONE
    state.max_delay_us = query.max_delay_us
    if query.max_legs:
        progress.count_hops(graph, query, space)
    aim.begin(query, space)


@helper
def _begin_wave(graph: Graph, query: Query, space: Workspace) -> None:
    state = space.state[0]
    state.stamp += 1
    state.branches = state.visits = state.spans = 0
    state.free_label = state.candidate = NONE
    state.lightest_cut, state.wave_is_due = INFINITE, False
    state.repeats = 0 if query.pareto else state.paths
    heap.resize(space.queue, 0)

    state.labels = 1
    root = space.labels[0]
    root.price = root.delay_us = root.rank = root.progress = 0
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
    if state.repeats:
        state.repeats -= 1
    else:
        _report(space, index)
        state.tries = 0
    if query.pareto:
        # Whatever comes later costs no less, so it must be faster, whenever it starts.
        state.max_delay_us = space.labels[index].delay_us - 1
    elif state.paths < query.max_results:
        _split(graph, query, space, index)


@helper
def _take_label(graph: Graph, query: Query, space: Workspace) -> None:
    state = space.state[0]
    work_before = state.work
    index = take(graph, query, space)
    if index == NONE:
        return
    label = space.labels[index]
    if not settle(graph, query, space, label):
        discard(space, index)
    elif label.node != query.destination:
        expand(graph, query, space, index)
    elif progress.may_loop(query) and progress.watch_loop(space, index):
        state.wave_is_due = True
    elif state.candidate == NONE or _earliest_s(space, index) < _earliest_s(space, state.candidate):
        state.candidate = index
    state.stretch = progress.stretch_of(label.progress)
    if not balls.holds(space, ball_of(label), progress.place_of(query, label)):
        space.balls[ball_of(label)].blind_work += state.work - work_before


@helper
def _nothing_cut_below(space: Workspace, price: int) -> bool:
    """Every path within this price and the delay bound weighs less than all that the wave has cut."""
    state = space.state[0]
    return bool(balls.weigh(state, price, state.max_delay_us) < state.lightest_cut)


@helper
def _wave_goes_on(space: Workspace) -> bool:
    state = space.state[0]
    if state.probing or heap.size(space.queue) == 0:
        return False
    return state.candidate != NONE or _nothing_cut_below(space, space.queue[1].first)


@helper
def _advance(graph: Graph, query: Query, space: Workspace, begin: bool, work: int) -> tuple[int, int, int]:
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
        side = aim.ball_to_grow(space)
        if state.wave_is_due:
            _begin_wave(graph, query, space)
        elif state.candidate != NONE and _candidate_is_proved(query, space):
            _accept_candidate(graph, query, space)
        elif state.work - work_before >= work:
            outcome = PAUSED
            break
        elif side != NONE:
            balls.grow(graph, query, space, side)
        elif _wave_goes_on(space):
            _take_label(graph, query, space)
        elif aim.found_no_way(space) if state.probing else _nothing_cut_below(space, query.max_price):
            break
        else:
            aim.steer(query, space)
            state.wave_is_due = not state.probing
    return outcome, state.work - work_before, state.paths


@helper
def _is_usual(query: Query) -> bool:
    """It has no steering, repeat or held arc."""
    if progress.may_loop(query) or query.max_legs or len(query.later_periods) or len(query.held_arcs):
        return False
    if len(query.excluded_providers) or len(query.excluded_nodes):
        return False
    return len(query.excluded_records) == 0 and len(query.excluded_risk_sets) == 0


@kernel(nogil=True)
def advance(graph: Graph, query: Query, space: Workspace, begin: bool, work: int) -> tuple[int, int, int]:
    """The search is compiled twice, so that the usual query does not pay for what it leaves out."""
    if progress.is_hopeless(query):
        return DONE, 0, 0
    if not _is_usual(query):
        return _advance(graph, query, space, begin, work)
    usual = Query(
        query.version,
        query.source,
        query.destination,
        query.bandwidth_kbps,
        query.duration_s,
        query.first_start_s,
        query.end_start_s,
        query.now_s,
        query.max_price,
        query.max_delay_us,
        query.max_results,
        query.pareto,
        query.two_way,
        query.ignore_validity,
        emptied(query.held_arcs),
        emptied(query.later_periods),
        emptied(query.excluded_providers),
        emptied(query.excluded_nodes),
        emptied(query.excluded_records),
        emptied(query.excluded_risk_sets),
        emptied(query.required_providers),
        emptied(query.via_nodes),
        0,
    )
    return _advance(graph, usual, space, begin, work)
