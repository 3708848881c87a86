"""Dijkstra searches by *weight*, a blend of price and delay, over the arcs that fit at some start.

A ball may stop anywhere: the nodes within its radius have their distance, and all others are at least the
radius away. So the ball around the destination gives a consistent lower bound at every radius. The one
around the source only helps a probe to meet it halfway.

A settled node's links are queued a few at a time, as the radius nears them. They are sorted by price, so
most of a hub's thousands are never read.
"""

from pathmarket.planner.engine.kernels import heap
from pathmarket.planner.engine.kernels.arcs import ever_fits, runs
from pathmarket.planner.engine.kernels.compiler import helper
from pathmarket.planner.engine.kernels.layout import (
    AT_DESTINATION,
    AT_SOURCE,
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

# Taking an entry from a heap, in the unit of work: reading one link.
POP_WORK = 32
# Links are queued up to this fraction of the radius ahead of it.
LOOK_AHEAD_DIVISOR = 5

# What `to_go` reads, taken out of the workspace once for a loop over many links.
Bound = tuple[Rows, int, int]


@helper
def weigh(state: Row, price: int, delay_us: int) -> int:
    """The weight of any price and delay. One too great to hold comes out greater than every limit."""
    if float(state.price_weight) * price + float(state.delay_weight) * delay_us > 2.0 * UNBOUNDED:
        return INFINITE - 1
    weight: int = state.price_weight * price + state.delay_weight * delay_us
    return weight


@helper
def holds(space: Workspace, side: int, node: int) -> bool:
    return bool(space.reaches[side, node].stamp == space.state[0].ball_stamp)


@helper
def bound(space: Workspace) -> Bound:
    return space.reaches[AT_DESTINATION], space.state[0].ball_stamp, space.balls[AT_DESTINATION].radius


@helper
def to_go(known: Bound, node: int) -> int:
    """The least weight that the rest of a path can have."""
    reaches, stamp, radius = known
    reach = reaches[node]
    floor = 0 if reach.stamp == stamp else radius
    least: int = max(floor, reach.distance if abs(reach.stamp) == stamp else 0)
    return least


@helper
def learn(space: Workspace, node: int, least: int) -> None:
    """Raise the bound of a node outside the ball to the least over its links. It stays consistent."""
    least = max(min(least, INFINITE), to_go(bound(space), node))
    reach = space.reaches[AT_DESTINATION, node]
    reach.stamp, reach.distance = -space.state[0].ball_stamp, least


@helper
def can_grow(space: Workspace, side: int) -> bool:
    ball = space.balls[side]
    return bool(ball.radius <= UNBOUNDED and not ball.full)


@helper
def _settle(space: Workspace, side: int, node: int, distance: int, costs: tuple[int, int, int]) -> None:
    reach, route = space.reaches[side, node], space.routes[side, node]
    reach.stamp, reach.distance = space.state[0].ball_stamp, distance
    route.price, route.delay_us, route.legs = costs


@helper
def reset(query: Query, space: Workspace, price_weight: int, delay_weight: int) -> None:
    """Begin both balls afresh, with these weights."""
    state = space.state[0]
    state.ball_stamp += 1
    state.price_weight, state.delay_weight = price_weight, delay_weight
    state.meeting_weight, state.blind_work = INFINITE, 0
    for side in range(2):
        ball, centre = space.balls[side], query.source if side == AT_SOURCE else query.destination
        ball.radius, ball.work, ball.full = 0, 0, False
        _settle(space, side, centre, 0, (0, 0, 0))
        heap.resize(space.frontiers[side], 1)
        heap.put(space.frontiers[side][1], (0, NONE, NONE), centre)


@helper
def _add(cost: int, more: int) -> int:
    """A cost that has no weight is not bounded by the radius."""
    return min(cost + more, UNBOUNDED)


@helper
def _meet(graph: Graph, query: Query, space: Workspace, side: int, node: int, link: Row, key: int) -> None:
    """Note the path by a link that joins the two balls, if it is the lightest yet."""
    state = space.state[0]
    weight = key + space.reaches[1 - side, link.other].distance
    if weight < state.meeting_weight and ever_fits(graph, query, state, link.arc ^ side):
        near, far = space.routes[side, node], space.routes[1 - side, link.other]
        state.meeting_weight, state.meeting_legs = weight, near.legs + 1 + far.legs
        state.meeting_price = _add(near.price + link.price, far.price)
        state.meeting_delay_us = _add(near.delay_us + link.delay_us, far.delay_us)


@helper
def _queue_links(graph: Graph, query: Query, space: Workspace, side: int, node: int, queued: int) -> None:
    """Queue the node's near links that weigh more than `queued`, and a reminder to come back for the rest.

    The reminder holds a weight and no row, so events may move the links meanwhile.
    """
    state, block, frontier = space.state[0], graph.nodes[node], space.frontiers[side]
    if heap.room(frontier) <= block.count:
        space.balls[side].full = True
        return
    price_weight, delay_weight = state.price_weight, state.delay_weight
    distance, radius = space.reaches[side, node].distance, space.balls[side].radius
    near = radius + radius // LOOK_AHEAD_DIVISOR - distance
    lightest_left = INFINITE
    read = 0
    for link in graph.links[block.first : block.first + block.count]:
        read += 1
        weight = price_weight * link.price
        if weight > near:
            lightest_left = min(lightest_left, weight)
            break
        weight += delay_weight * link.delay_us
        if weight > near:
            lightest_left = min(lightest_left, weight)
        elif weight > queued and runs(query, link.arc ^ side) and not holds(space, side, link.other):
            heap.push(frontier, (distance + weight, link.other + 0, link.arc ^ side), node)
            if state.probing and holds(space, 1 - side, link.other):
                _meet(graph, query, space, side, node, link, distance + weight)
    state.work += read
    if lightest_left < INFINITE:
        heap.push(frontier, (distance + lightest_left, near, NONE), node)


@helper
def grow(graph: Graph, query: Query, space: Workspace, side: int) -> None:
    """Take the frontier's next entry, which is an arc or a reminder."""
    state, ball, frontier = space.state[0], space.balls[side], space.frontiers[side]
    work_before = state.work
    state.work += POP_WORK
    other_or_queued, arc = frontier[1].second, frontier[1].third
    node, queued = heap.pop(frontier), other_or_queued
    if arc != NONE:
        route, node, queued = space.routes[side, node], NONE, NONE
        if not holds(space, side, other_or_queued) and ever_fits(graph, query, state, arc):
            node, offer = other_or_queued, graph.offers[arc >> RECORD_SHIFT]
            costs = _add(route.price, offer.price), _add(route.delay_us, offer.delay_us), route.legs + 1
            _settle(space, side, node, ball.radius, costs)
    if node != NONE:
        _queue_links(graph, query, space, side, node, queued)
    if not ball.full:
        ball.radius = frontier[1].first if heap.size(frontier) else INFINITE
    ball.work += state.work - work_before
