"""Lower bounds on the price and the delay from each node to the destination.

Each is a Dijkstra search backwards over the arcs that fit at some start, and may stop anywhere: nodes
within its radius have their distance, and all others are at least the radius away. At every radius
`min(distance, radius)` is a consistent bound.

Links are sorted by cost, so the frontier holds just the next link of each settled node (Spira's method).
A hub's thousands of links are then read only as far as the radius reaches.
"""

from pathmarket.planner.engine.kernels import heap
from pathmarket.planner.engine.kernels.arcs import ever_fits, runs
from pathmarket.planner.engine.kernels.compiler import helper
from pathmarket.planner.engine.kernels.layout import (
    DELAY,
    INFINITE,
    NONE,
    PRICE,
    REVERSE,
    Graph,
    Query,
    Row,
    Rows,
    Workspace,
)
from pathmarket.planner.engine.kernels.links import is_at, seek

# Taking an entry from a heap, in the unit of work: reading one link.
POP_WORK = 16


@helper
def mark_of(space: Workspace, node: int) -> Row:
    """The node's mark, made blank on first use so that no search has to clear them all."""
    mark, stamp = space.marks[node], space.state[0].stamp
    if mark.stamp != stamp:
        mark.stamp, mark.beaten_at_us, mark.visit = stamp, INFINITE, NONE
        mark.distance[PRICE] = mark.distance[DELAY] = INFINITE
    return mark


@helper
def to_go(state: Row, mark: Row) -> tuple[int, int]:
    """The least price and the least delay that the rest of a path can have."""
    return min(mark.distance[PRICE], state.radius[PRICE]), min(mark.distance[DELAY], state.radius[DELAY])


@helper
def _follow(links: Rows, graph: Graph, query: Query, space: Workspace, cost: int, node: int, at: int) -> None:
    """Queue a settled node's first link, from row `at` on, that could settle another."""
    state, block = space.state[0], graph.nodes[node]
    limit = query.max_price if cost == PRICE else state.max_delay_us
    distance = space.marks[node].distance[cost]
    while at < block.first + block.count and distance + links[at].cost <= limit:
        link = links[at]
        state.work += 1
        if runs(query, link.arc ^ REVERSE) and mark_of(space, link.other).distance[cost] == INFINITE:
            heap.push(space.frontiers[cost], (distance + link.cost, link.arc + 0, at - block.first), node)
            return
        at += 1


@helper
def reset(query: Query, space: Workspace) -> None:
    state = space.state[0]
    for cost in range(2):
        state.radius[cost] = state.credit[cost] = 0
        mark_of(space, query.destination).distance[cost] = 0
        # No link has this arc, so `grow` goes on to the destination's first.
        heap.resize(space.frontiers[cost], 1)
        heap.put(space.frontiers[cost][1], (0, NONE, 0), query.destination)


@helper
def grow(links: Rows, graph: Graph, query: Query, space: Workspace, cost: int) -> None:
    """Take the next link in order of distance, out of the bound's credit."""
    state, frontier = space.state[0], space.frontiers[cost]
    if heap.size(frontier) == 0 or heap.room(frontier) == 0:
        state.credit[cost] = 0
        return
    work_before = state.work
    state.work += POP_WORK
    distance, arc, offset = frontier[1].first, frontier[1].second, frontier[1].third
    node = heap.pop(frontier)
    block, link_cost = graph.nodes[node], distance - space.marks[node].distance[cost]
    at = block.first + offset
    if not is_at(links, block, at, link_cost, arc):
        # An event has moved the link, or removed one that this search could not see anyway.
        at = seek(links, block, link_cost, arc)
    if is_at(links, block, at, link_cost, arc):
        other = links[at].other + 0
        mark = mark_of(space, other)
        if mark.distance[cost] == INFINITE and ever_fits(graph, query, state, arc ^ REVERSE):
            mark.distance[cost] = distance
            _follow(links, graph, query, space, cost, other, graph.nodes[other].first + 0)
        at += 1
    _follow(links, graph, query, space, cost, node, at)
    state.radius[cost] = frontier[1].first if heap.size(frontier) else INFINITE
    state.credit[cost] -= state.work - work_before
