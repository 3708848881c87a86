"""Dijkstra searches by *weight*, a blend of price and delay, over the arcs that fit at some start.

A ball may stop anywhere: the nodes within its radius have their distance, and all others are at least the
radius away. So the ball around a stretch's end gives a consistent lower bound at every radius. The scout,
around its start, only helps a probe to meet it halfway.

A settled node's links are queued a few at a time, as the radius nears them. They are sorted by price, so
most of a hub's thousands are never read.
"""

from pathmarket.planner.engine.kernels import heap
from pathmarket.planner.engine.kernels.arcs import ever_fits, runs
from pathmarket.planner.engine.kernels.compiler import helper, unsigned
from pathmarket.planner.engine.kernels.layout import (
    INFINITE,
    NONE,
    RECORD_SHIFT,
    REVERSE,
    SCOUT,
    UNBOUNDED,
    Graph,
    Query,
    Row,
    Rows,
    Workspace,
)
from pathmarket.planner.engine.kernels.progress import all_layers, place_shift, provider_bit

# Taking an entry from a heap, in the unit of work: reading one link.
POP_WORK = 32
# Links are queued up to this fraction of the radius ahead of it.
LOOK_AHEAD_DIVISOR = 4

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
def holds(space: Workspace, side: int, place: int) -> bool:
    return bool(space.reaches[unsigned(side), unsigned(place)].stamp == space.balls[unsigned(side)].stamp)


@helper
def bound(space: Workspace, side: int) -> Bound:
    return space.reaches[side], space.balls[side].stamp, space.balls[side].radius


@helper
def to_go(known: Bound, place: int) -> int:
    """The least weight that the rest of a path can have."""
    reaches, stamp, radius = known
    reach = reaches[unsigned(place)]
    floor = 0 if reach.stamp == stamp else radius
    least: int = max(floor, reach.distance if abs(reach.stamp) == stamp else 0)
    return least


@helper
def learn(space: Workspace, side: int, place: int, least: int) -> None:
    """Raise the bound of a node outside the ball to the least over its links, which keeps it consistent."""
    least = max(min(least, INFINITE), to_go(bound(space, side), place))
    reach = space.reaches[side, place]
    reach.stamp, reach.distance = -space.balls[side].stamp, least


@helper
def can_grow(space: Workspace, side: int) -> bool:
    ball = space.balls[side]
    return bool(ball.radius <= UNBOUNDED and not ball.full)


@helper
def _settle(space: Workspace, side: int, place: int, distance: int) -> None:
    reach = space.reaches[unsigned(side), unsigned(place)]
    reach.stamp, reach.distance = space.balls[side].stamp, distance


@helper
def _stop(query: Query, number: int) -> int:
    """The places of the source, the waypoints and the destination, in order."""
    if number > len(query.via_nodes):
        return query.destination << place_shift(query)
    stop: int = query.via_nodes[number - 1] if number else query.source << place_shift(query)
    return stop


@helper
def _begin(space: Workspace, side: int, centre: int, base: int, costs: tuple[int, int, int]) -> None:
    state, ball = space.state[0], space.balls[side]
    state.ball_stamp += 1
    ball.stamp, ball.base, ball.radius = state.ball_stamp, base, base
    ball.work, ball.blind_work, ball.full = 0, 0, False
    _settle(space, side, centre, base)
    route = space.routes[side, centre]
    route.price, route.delay_us, route.legs = costs
    heap.resize(space.frontiers[side], 1)
    heap.put(space.frontiers[side][1], (base, NONE, NONE), centre)


@helper
def reset(query: Query, space: Workspace, price_weight: int, delay_weight: int) -> None:
    """Begin every ball afresh with these weights, and put the scout on the last stretch."""
    state = space.state[0]
    state.price_weight, state.delay_weight = price_weight, delay_weight
    state.meeting_weight, state.stretch = INFINITE, len(query.via_nodes)
    for side in range(state.stretch + 2):
        _begin(space, side, _stop(query, state.stretch if side == SCOUT else side), 0, (0, 0, 0))


@helper
def probe_stretch_before(query: Query, space: Workspace) -> None:
    """The balls have met. What lies from there to the destination counts in all that the next ball finds."""
    state = space.state[0]
    least = min(state.meeting_weight, space.balls[SCOUT].radius + space.balls[state.stretch + 1].radius)
    costs = state.meeting_price, state.meeting_delay_us, state.meeting_legs
    _begin(space, state.stretch, _stop(query, state.stretch), least, costs)
    state.meeting_weight, state.stretch = INFINITE, state.stretch - 1
    _begin(space, SCOUT, _stop(query, state.stretch), 0, (0, 0, 0))


@helper
def _flip(side: int) -> int:
    """`link.arc ^ flip` is the way in which a path would travel the ball's link."""
    return 0 if side == SCOUT else REVERSE


@helper
def _partner(state: Row, side: int) -> int:
    partner: int = state.stretch + 1 if side == SCOUT else SCOUT
    return partner


@helper
def _add(cost: int, more: int) -> int:
    """A cost that has no weight is not bounded by the radius."""
    return min(cost + more, UNBOUNDED)


@helper
def _meet(graph: Graph, query: Query, space: Workspace, side: int, place: int, link: Row) -> None:
    """Note the path by a link to the partner's ball, if it is the lightest yet."""
    state = space.state[0]
    partner, arc = _partner(state, side), link.arc ^ _flip(side)
    other = (link.other + 0) << place_shift(query)
    if place_shift(query):
        other |= all_layers(query) & ~(place | provider_bit(query, link))
    if not holds(space, partner, other) or not runs(query, arc):
        return
    weight = space.reaches[side, place].distance + space.reaches[partner, other].distance
    weight += state.price_weight * link.price + state.delay_weight * link.delay_us
    if weight < state.meeting_weight and ever_fits(graph, query, state, arc):
        near, far = space.routes[side, place], space.routes[partner, other]
        state.meeting_weight, state.meeting_legs = weight, near.legs + 1 + far.legs
        state.meeting_price = _add(near.price + link.price, far.price)
        state.meeting_delay_us = _add(near.delay_us + link.delay_us, far.delay_us)


@helper
def _next_near(
    links: Rows, at: int, weights: tuple[int, int], queued: int, near: int, lightest_left: int
) -> tuple[int, int, int]:
    """The next link that weighs over `queued` and up to `near`, its weight or NONE, and the least beyond.

    Most links end here, and a loop this small stays in registers.
    """
    while at < len(links):
        link = links[unsigned(at)]
        weight = weights[0] * link.price
        if weight > near:
            return at, NONE, min(lightest_left, weight)
        weight += weights[1] * link.delay_us
        if unsigned(weight - queued - 1) < unsigned(near - queued):
            return at, weight, lightest_left
        lightest_left = min(lightest_left, weight if weight > near else INFINITE)
        at += 1
    return at, NONE, lightest_left


@helper
def _queue_links(graph: Graph, query: Query, space: Workspace, side: int, place: int, queued: int) -> None:
    """Queue the node's near links that weigh more than `queued`, and a reminder to come back for the rest.

    The reminder holds a weight and no row, so events may move the links meanwhile.
    """
    state, shift, frontier = space.state[0], place_shift(query), space.frontiers[side]
    block, layer = graph.nodes[place >> shift], place & all_layers(query)
    # An earlier stretch's bound rests on this meeting, which is the lightest only if no link is passed over.
    if state.probing and state.stretch > 0 and queued == NONE:
        state.work += block.count
        for link in graph.links[block.first : block.first + block.count]:
            _meet(graph, query, space, side, place, link)
    if heap.room(frontier) <= block.count * (2 if shift else 1):
        space.balls[side].full = True
        return
    price_weight, delay_weight = state.price_weight, state.delay_weight
    distance, radius = space.reaches[side, place].distance, space.balls[side].radius
    near = radius + (radius - space.balls[side].base) // LOOK_AHEAD_DIVISOR - distance
    flip = _flip(side)
    links, at, lightest_left = graph.links[block.first : block.first + block.count], 0, INFINITE
    while True:
        at, weight, lightest_left = _next_near(
            links, at, (price_weight, delay_weight), queued, near, lightest_left
        )
        if weight == NONE:
            break
        link = links[unsigned(at)]
        at += 1
        if runs(query, link.arc ^ flip):
            same = (link.other + 0) << shift | layer
            gained = provider_bit(query, link) & ~layer if shift else 0
            for turn in range(2 if gained else 1):
                other = same | gained * turn
                if not holds(space, side, other):
                    heap.push(frontier, (distance + weight, other, link.arc ^ flip), place)
                    if state.probing:
                        _meet(graph, query, space, side, place, link)
    state.work += at
    if lightest_left < INFINITE:
        heap.push(frontier, (distance + lightest_left, near, NONE), place)


@helper
def grow(graph: Graph, query: Query, space: Workspace, side: int) -> None:
    """Take the frontier's next entry, which is an arc or a reminder."""
    state, ball, frontier = space.state[0], space.balls[side], space.frontiers[side]
    work_before = state.work
    state.work += POP_WORK
    other_or_queued, arc = frontier[1].second, frontier[1].third
    place, queued = heap.pop(frontier), other_or_queued
    if arc != NONE:
        route, place, queued = space.routes[side, place], NONE, NONE
        if not holds(space, side, other_or_queued) and ever_fits(graph, query, state, arc):
            place = other_or_queued
            _settle(space, side, place, ball.radius)
            if state.probing:
                offer, longer = graph.offers[arc >> RECORD_SHIFT], space.routes[side, place]
                longer.price, longer.legs = _add(route.price, offer.price), route.legs + 1
                longer.delay_us = _add(route.delay_us, offer.delay_us)
    if place != NONE:
        _queue_links(graph, query, space, side, place, queued)
    if not ball.full:
        ball.radius = frontier[1].first if heap.size(frontier) else INFINITE
    ball.work += state.work - work_before
