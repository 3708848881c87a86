"""Lower bounds on the price and the delay from each node to the destination.

Each is a Dijkstra search backwards over the arcs that fit at some start, and may stop anywhere: nodes
within its radius have their distance, and all others are at least the radius away. At every radius
`min(distance, radius)` is a consistent bound.
"""

from pathmarket.planner.engine.kernels import heap
from pathmarket.planner.engine.kernels.arcs import next_opening, runs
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
    Workspace,
)

# Taking an entry from a heap, in the unit of work: reading one link.
POP_WORK = 8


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
def reset(query: Query, space: Workspace) -> None:
    state = space.state[0]
    for cost in range(2):
        state.radius[cost] = state.credit[cost] = 0
        mark_of(space, query.destination).distance[cost] = 0
        heap.resize(space.frontiers[cost], 1)
        heap.put(space.frontiers[cost][1], (0, 0, 0), query.destination)


@helper
def grow(graph: Graph, query: Query, space: Workspace, cost: int) -> None:
    """Settle one more node, out of the bound's credit."""
    state, frontier = space.state[0], space.frontiers[cost]
    if heap.size(frontier) == 0 or heap.room(frontier) < graph.nodes[frontier[1].item].count:
        state.credit[cost] = 0
        return
    work_before = state.work
    limit = query.max_price if cost == PRICE else state.max_delay_us
    distance = frontier[1].first
    node = heap.pop(frontier)
    state.work += POP_WORK
    if distance == space.marks[node].distance[cost]:
        block = graph.nodes[node]
        state.work += block.count
        for at in range(block.first, block.first + block.count):
            link = graph.links[at]
            arc, further = link.arc ^ REVERSE, distance + link.cost[cost]
            if further > limit or not runs(query, arc):
                continue
            mark = mark_of(space, link.other)
            if further < mark.distance[cost]:
                low, high = next_opening(graph, query, state, arc, query.first_start_s, query.end_start_s)
                if low < high:
                    mark.distance[cost] = further
                    heap.push(frontier, (further, 0, 0), link.other)
    state.radius[cost] = frontier[1].first if heap.size(frontier) else INFINITE
    state.credit[cost] -= state.work - work_before
