"""The main loop of BOA*, and Lawler's partition. ../search/__init__.py has the overview and a glossary.

BOA* pops a label, drops it if dominated, and then reports or expands it: that is `_take_label`. Its Open list
is `space.queue`, its g2_min(node) is a bucket, and its g2_min(goal) is `state.max_delay_us + 1`.

MODE_PARETO has a single branch. MODE_CHEAPEST closes a branch at its first path, and splits the rest of it by
where a path first leaves that one. All branches share the queue, so each is searched only as far as it could
hold the next result.

An iteration goes on while nothing that it pruned could be the next result. Then the next one begins at the
source again, with other coefficients or a higher limit.
"""

from pathmarket.planner.engine.kernels import (
    constraint_state,
    dijkstra_bounds,
    heap,
    scalarization,
    vlan_sets,
)
from pathmarket.planner.engine.kernels.compiler import emptied, inlined, kernel
from pathmarket.planner.engine.kernels.constraint_state import may_loop, stage_of, vertex_of
from pathmarket.planner.engine.kernels.dijkstra_bounds import is_settled, weigh
from pathmarket.planner.engine.kernels.dominance import settle
from pathmarket.planner.engine.kernels.labels import discard, expand, pop_label, tree_of
from pathmarket.planner.engine.kernels.layout import (
    ANY_VLANS,
    INFINITE,
    NONE,
    GraphArrays,
    PathQuery,
    Workspace,
)
from pathmarket.planner.engine.kernels.scalarization import choose_next, is_disconnected, tree_to_grow
from pathmarket.planner.engine.kernels.start_sets import append, feasible_starts

DONE = 0
PAUSED = 1
FULL = 2


@inlined
def _open_branch(space: Workspace, root: int, banned_arc: int, inherits: int) -> None:
    state = space.state[0]
    branch = space.branches[state.branches]
    branch.root, branch.banned_arc, branch.inherits, branch.closed = root, banned_arc, inherits, False
    space.labels[root].branch = state.branches
    state.branches += 1


@inlined
def _begin(graph: GraphArrays, query: PathQuery, space: Workspace) -> None:
    state = space.state[0]
    state.work = state.paths = state.legs = state.critical = 0
    state.full, state.must_restart, state.candidate = False, False, NONE
    state.max_delay_us = query.max_delay_us
    if query.max_legs:
        constraint_state.count_hops(graph, query, space)
    scalarization.begin(query, space)


@inlined
def _begin_iteration(graph: GraphArrays, query: PathQuery, space: Workspace) -> None:
    state = space.state[0]
    state.stamp += 1
    state.branches = state.buckets = state.intervals = 0
    state.free_label = state.candidate = NONE
    state.least_pruned, state.must_restart = INFINITE, False
    state.already_reported = 0 if query.pareto else state.paths
    heap.resize(space.queue, 0)

    state.labels = 1
    root = space.labels[0]
    root.price = root.delay_us = root.rank = root.constraint_state = 0
    root.node, root.parent, root.starts_first, root.starts_count = query.source, NONE, 0, 1
    vlans = vlan_sets.begin(query, space) if query.track_vlans else ANY_VLANS
    append(space, 0, query.first_start_s, query.end_start_s, vlans)
    _open_branch(space, 0, NONE, NONE)
    expand(graph, query, space, 0)


@inlined
def _trace(space: Workspace, index: int, root: int) -> int:
    """Put the labels after `root` in `space.trail`, last first, and return their number."""
    count = 0
    while index != root:
        space.trail[count] = index
        index = space.labels[index].parent
        count += 1
    space.state[0].work += count
    return count


@inlined
def _earliest_s(space: Workspace, index: int) -> int:
    start_s: int = space.intervals[space.labels[index].starts_first].start_s
    return start_s


@inlined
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


@inlined
def _split(graph: GraphArrays, query: PathQuery, space: Workspace, index: int) -> None:
    """Close the branch of a reported path, and open one for each place where another path can leave it."""
    state, closing = space.state[0], space.labels[index].branch
    space.branches[closing].closed = True
    root, inherits = space.branches[closing].root, closing
    count = _trace(space, index, root)
    if state.branches + count > len(space.branches):
        state.full = True
        return
    for at in range(count - 1, -1, -1):
        following = space.labels[space.trail[at]]
        _open_branch(space, root, following.arc, inherits)
        expand(graph, query, space, root)
        # Starts that were lost to the closed branch's other labels count again.
        starts = feasible_starts(graph, query, space, space.labels[root], following.arc)
        following.starts_first, following.starts_count = starts
        root, inherits = space.trail[at], NONE


@inlined
def _candidate_is_proved(query: PathQuery, space: Workspace) -> bool:
    """Whether no queued label can reach the candidate's price and delay with an earlier start."""
    index = space.state[0].candidate
    if not query.pareto or heap.size(space.queue) == 0 or _earliest_s(space, index) == query.first_start_s:
        return True
    top, label = space.queue[1], space.labels[index]
    return bool(top.first != label.price or top.second != label.delay_us)


@inlined
def _accept_candidate(graph: GraphArrays, query: PathQuery, space: Workspace) -> None:
    state = space.state[0]
    index, state.candidate = state.candidate, NONE
    if state.already_reported:
        state.already_reported -= 1
    else:
        _report(space, index)
        state.tries = 0
    if query.pareto:
        # Whatever comes later costs no less, so it must be faster, whenever it starts.
        state.max_delay_us = space.labels[index].delay_us - 1
    elif state.paths < query.max_results:
        _split(graph, query, space, index)


@inlined
def _take_label(graph: GraphArrays, query: PathQuery, space: Workspace) -> None:
    state = space.state[0]
    work_before = state.work
    index = pop_label(graph, query, space)
    if index == NONE:
        return
    label = space.labels[index]
    if not settle(graph, query, space, label):
        discard(space, index)
    elif label.node != query.destination:
        expand(graph, query, space, index)
    elif may_loop(query) and constraint_state.forbid_loop(query, space, index):
        state.must_restart = True
    elif state.candidate == NONE or _earliest_s(space, index) < _earliest_s(space, state.candidate):
        state.candidate = index
    state.stage = stage_of(query, label.constraint_state)
    if not is_settled(space, tree_of(query, label), vertex_of(query, label)):
        space.trees[tree_of(query, label)].work_outside += state.work - work_before


@inlined
def _nothing_pruned_below(space: Workspace, price: int) -> bool:
    """Whether every path within this price and the delay bound weighs less than all that was pruned."""
    state = space.state[0]
    return bool(weigh(state, price, state.max_delay_us) < state.least_pruned)


@inlined
def _iteration_goes_on(space: Workspace) -> bool:
    state = space.state[0]
    if state.probing or heap.size(space.queue) == 0:
        return False
    return state.candidate != NONE or _nothing_pruned_below(space, space.queue[1].first)


@inlined
def _advance(
    graph: GraphArrays, query: PathQuery, space: Workspace, begin: bool, work: int
) -> tuple[int, int, int]:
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
        tree_id = tree_to_grow(space)
        if state.must_restart:
            _begin_iteration(graph, query, space)
        elif state.candidate != NONE and _candidate_is_proved(query, space):
            _accept_candidate(graph, query, space)
        elif state.work - work_before >= work:
            outcome = PAUSED
            break
        elif tree_id != NONE:
            dijkstra_bounds.grow(graph, query, space, tree_id)
        elif _iteration_goes_on(space):
            _take_label(graph, query, space)
        elif is_disconnected(space) if state.probing else _nothing_pruned_below(space, query.max_price):
            break
        else:
            choose_next(query, space)
            state.must_restart = not state.probing
    return outcome, state.work - work_before, state.paths


@inlined
def _is_simple(query: PathQuery) -> bool:
    """Whether the query has no steering, repeat, held arc or pool, and carries no VLANs."""
    if may_loop(query) or query.max_legs or len(query.later_periods) or len(query.held_arcs):
        return False
    if len(query.excluded_providers) or len(query.excluded_nodes) or len(query.pool_sets):
        return False
    return len(query.excluded_records) == 0 and len(query.excluded_risk_sets) == 0


@kernel(nogil=True)
def advance(
    graph: GraphArrays, query: PathQuery, space: Workspace, begin: bool, work: int
) -> tuple[int, int, int]:
    """The search is compiled twice, so that a simple query does not pay for what it leaves out."""
    if constraint_state.is_infeasible(query):
        return DONE, 0, 0
    if query.ignore_outages or not _is_simple(query):
        return _advance(graph, query, space, begin, work)
    simple = PathQuery(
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
        False,  # ignore_outages
        emptied(query.held_arcs),
        emptied(query.later_periods),
        emptied(query.pool_sets),
        emptied(query.counted_pools),
        emptied(query.excluded_providers),
        emptied(query.excluded_nodes),
        emptied(query.excluded_records),
        emptied(query.excluded_risk_sets),
        emptied(query.required_providers),
        emptied(query.via_nodes),
        0,  # max_legs
        emptied(query.via_places),
        query.end_ports,
        emptied(query.end_vlans),
        False,  # track_vlans
        False,  # ignore_vlan_claims
        emptied(query.held_vlans),
        emptied(query.no_swap_providers),
        query.tariff,
        emptied(query.held_prices),
    )
    return _advance(graph, simple, space, begin, work)
