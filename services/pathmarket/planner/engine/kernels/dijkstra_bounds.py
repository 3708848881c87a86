"""The heuristic: resumable Dijkstra searches by weight, over the arcs that fit at some start.

A tree may stop growing anywhere: the vertices within its radius have their exact distance, and all others are
at least the radius away. So the backward tree from a stage's end is a consistent heuristic at every radius.
The forward tree serves only probes, in which the two meet halfway.

A settled vertex's links are queued a few at a time, as the radius nears them (partial expansion). They are
sorted by price, so most of a hub's thousands are never read.
"""

from pathmarket.planner.engine.kernels import heap
from pathmarket.planner.engine.kernels.compiler import inlined, unsigned
from pathmarket.planner.engine.kernels.constraint_state import all_layers, provider_bit, vertex_shift
from pathmarket.planner.engine.kernels.feasibility import ever_fits, has_direction, leads_on
from pathmarket.planner.engine.kernels.layout import (
    FORWARD,
    INFINITE,
    NONE,
    RECORD_SHIFT,
    REVERSE,
    UNBOUNDED,
    GraphArrays,
    PathQuery,
    Row,
    Rows,
    Workspace,
)
from pathmarket.planner.engine.kernels.tariffs import links_at, price_of_record

# Taking an entry from a heap, in the unit of work: reading one link.
POP_WORK = 32
# Links are queued up to this fraction of the radius ahead of it.
LOOK_AHEAD_DIVISOR = 4

# What `heuristic` reads, taken out of the workspace once for a loop over many links.
Bound = tuple[Rows, int, int]


@inlined
def weigh(state: Row, price: int, delay_us: int) -> int:
    """The weight of any price and delay. One too great to hold comes out greater than every limit."""
    if float(state.price_weight) * price + float(state.delay_weight) * delay_us > 2.0 * UNBOUNDED:
        return INFINITE - 1
    weight: int = state.price_weight * price + state.delay_weight * delay_us
    return weight


@inlined
def is_settled(space: Workspace, tree_id: int, vertex: int) -> bool:
    stamp = space.trees[unsigned(tree_id)].stamp
    return bool(space.distances[unsigned(tree_id), unsigned(vertex)].stamp == stamp)


@inlined
def bound(space: Workspace, tree_id: int) -> Bound:
    return space.distances[tree_id], space.trees[tree_id].stamp, space.trees[tree_id].radius


@inlined
def heuristic(known: Bound, vertex: int) -> int:
    """The least weight that the rest of a path can have."""
    distances, stamp, radius = known
    entry = distances[unsigned(vertex)]
    floor = 0 if entry.stamp == stamp else radius
    least: int = max(floor, entry.distance if abs(entry.stamp) == stamp else 0)
    return least


@inlined
def raise_bound(space: Workspace, tree_id: int, vertex: int, least: int) -> None:
    """Raise the bound of a vertex outside the tree to the least over its links, which stays consistent."""
    least = max(min(least, INFINITE), heuristic(bound(space, tree_id), vertex))
    entry = space.distances[tree_id, vertex]
    entry.stamp, entry.distance = -space.trees[tree_id].stamp, least


@inlined
def can_grow(space: Workspace, tree_id: int) -> bool:
    tree = space.trees[tree_id]
    return bool(tree.radius <= UNBOUNDED and not tree.full)


@inlined
def _settle(space: Workspace, tree_id: int, vertex: int, distance: int) -> None:
    entry = space.distances[unsigned(tree_id), unsigned(vertex)]
    entry.stamp, entry.distance = space.trees[tree_id].stamp, distance


@inlined
def _stop(query: PathQuery, number: int) -> int:
    """The vertex of a stop. Stop 0 is the source, then come the waypoints, and last the destination."""
    if number > len(query.via_nodes):
        return query.destination << vertex_shift(query)
    stop: int = query.via_nodes[number - 1] if number else query.source << vertex_shift(query)
    return stop


@inlined
def _begin(space: Workspace, tree_id: int, root: int, base: int, costs: tuple[int, int, int]) -> None:
    state, tree = space.state[0], space.trees[tree_id]
    state.tree_stamp += 1
    tree.stamp, tree.base, tree.radius = state.tree_stamp, base, base
    tree.work, tree.work_outside, tree.full = 0, 0, False
    _settle(space, tree_id, root, base)
    tree_path = space.tree_paths[tree_id, root]
    tree_path.price, tree_path.delay_us, tree_path.legs = costs
    heap.resize(space.frontiers[tree_id], 1)
    heap.put(space.frontiers[tree_id][1], (base, NONE, NONE), root)


@inlined
def reset(query: PathQuery, space: Workspace, price_weight: int, delay_weight: int) -> None:
    """Begin every tree afresh with these coefficients, with the forward tree on the last stage."""
    state = space.state[0]
    state.price_weight, state.delay_weight = price_weight, delay_weight
    state.meeting_weight, state.stage = INFINITE, len(query.via_nodes)
    for tree_id in range(state.stage + 2):
        _begin(space, tree_id, _stop(query, state.stage if tree_id == FORWARD else tree_id), 0, (0, 0, 0))


@inlined
def probe_stage_before(query: PathQuery, space: Workspace) -> None:
    """Once the trees have met, probe the stage before. Its distances include the rest of the way."""
    state = space.state[0]
    least = min(state.meeting_weight, space.trees[FORWARD].radius + space.trees[state.stage + 1].radius)
    costs = state.meeting_price, state.meeting_delay_us, state.meeting_legs
    _begin(space, state.stage, _stop(query, state.stage), least, costs)
    state.meeting_weight, state.stage = INFINITE, state.stage - 1
    _begin(space, FORWARD, _stop(query, state.stage), 0, (0, 0, 0))


@inlined
def _flip(tree_id: int) -> int:
    """`link.arc ^ flip` is the way in which a path would travel the tree's link."""
    return 0 if tree_id == FORWARD else REVERSE


@inlined
def _opposite(state: Row, tree_id: int) -> int:
    opposite: int = state.stage + 1 if tree_id == FORWARD else FORWARD
    return opposite


@inlined
def _add(cost: int, more: int) -> int:
    """A sum that saturates, since the radius does not bound a cost whose coefficient is zero."""
    return min(cost + more, UNBOUNDED)


@inlined
def _meet(
    graph: GraphArrays, query: PathQuery, space: Workspace, tree_id: int, vertex: int, link: Row
) -> None:
    """Note the path by a link to the opposite tree, if it is the lightest yet."""
    state = space.state[0]
    opposite, arc = _opposite(state, tree_id), link.arc ^ _flip(tree_id)
    other = (link.other + 0) << vertex_shift(query)
    if vertex_shift(query):
        other |= all_layers(query) & ~(vertex | provider_bit(query, link))
    if not is_settled(space, opposite, other) or not has_direction(query, arc):
        return
    weight = space.distances[tree_id, vertex].distance + space.distances[opposite, other].distance
    weight += state.price_weight * link.price + state.delay_weight * link.delay_us
    if weight < state.meeting_weight and ever_fits(graph, query, state, arc):
        near, far = space.tree_paths[tree_id, vertex], space.tree_paths[opposite, other]
        state.meeting_weight, state.meeting_legs = weight, near.legs + 1 + far.legs
        state.meeting_price = _add(near.price + link.price, far.price)
        state.meeting_delay_us = _add(near.delay_us + link.delay_us, far.delay_us)


@inlined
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


@inlined
def _queue_links(
    graph: GraphArrays, query: PathQuery, space: Workspace, tree_id: int, vertex: int, queued: int
) -> None:
    """Queue the node's near links that weigh more than `queued`, and a continuation for the rest.

    The continuation holds a weight and no row, so events may move the links meanwhile.
    """
    state, shift, frontier = space.state[0], vertex_shift(query), space.frontiers[tree_id]
    links, count = links_at(graph, query, space, vertex >> shift)
    layer = vertex & all_layers(query)
    # An earlier stage's bound rests on the lightest meeting, so no link may be passed over.
    if state.probing and state.stage > 0 and queued == NONE:
        state.work += count
        for link in links:
            _meet(graph, query, space, tree_id, vertex, link)
    if heap.room(frontier) <= count * (2 if shift else 1):
        space.trees[tree_id].full = True
        return
    price_weight, delay_weight = state.price_weight, state.delay_weight
    distance, radius = space.distances[tree_id, vertex].distance, space.trees[tree_id].radius
    near = radius + (radius - space.trees[tree_id].base) // LOOK_AHEAD_DIVISOR - distance
    flip = _flip(tree_id)
    at, lightest_left = 0, INFINITE
    while True:
        at, weight, lightest_left = _next_near(
            links, at, (price_weight, delay_weight), queued, near, lightest_left
        )
        if weight == NONE:
            break
        link = links[unsigned(at)]
        at += 1
        if has_direction(query, link.arc ^ flip) and leads_on(query, link):
            same = (link.other + 0) << shift | layer
            gained = provider_bit(query, link) & ~layer if shift else 0
            for turn in range(2 if gained else 1):
                other = same | gained * turn
                if not is_settled(space, tree_id, other):
                    heap.push(frontier, (distance + weight, other, link.arc ^ flip), vertex)
                    if state.probing:
                        _meet(graph, query, space, tree_id, vertex, link)
    state.work += at
    if lightest_left < INFINITE:
        heap.push(frontier, (distance + lightest_left, near, NONE), vertex)


@inlined
def _extend_tree_path(
    graph: GraphArrays, query: PathQuery, space: Workspace, tree_id: int, ends: tuple[int, int], record: int
) -> None:
    """Give the vertex just settled the costs of its parent's path and of the record between them."""
    state, offer = space.state[0], graph.offers[record]
    shorter, longer = space.tree_paths[tree_id, ends[0]], space.tree_paths[tree_id, ends[1]]
    if len(query.tariff) and state.price_weight:
        # The link's weight tells its price, and reading its card again would miss the processor's cache.
        weight = space.trees[tree_id].radius - space.distances[tree_id, ends[0]].distance
        price = (weight - state.delay_weight * offer.delay_us) // state.price_weight
    else:
        price = price_of_record(graph, query, record)
    longer.price, longer.delay_us = _add(shorter.price, price), _add(shorter.delay_us, offer.delay_us)
    longer.legs = shorter.legs + (offer.port == 0)


@inlined
def grow(graph: GraphArrays, query: PathQuery, space: Workspace, tree_id: int) -> None:
    """Take the frontier's next entry, which is an arc or a continuation."""
    state, tree, frontier = space.state[0], space.trees[tree_id], space.frontiers[tree_id]
    work_before = state.work
    state.work += POP_WORK
    other_or_queued, arc = frontier[1].second, frontier[1].third
    vertex, queued = heap.pop(frontier), other_or_queued
    if arc != NONE:
        parent, vertex, queued = vertex, NONE, NONE
        if not is_settled(space, tree_id, other_or_queued) and ever_fits(graph, query, state, arc):
            vertex = other_or_queued
            _settle(space, tree_id, vertex, tree.radius)
            if state.probing:
                _extend_tree_path(graph, query, space, tree_id, (parent, vertex), arc >> RECORD_SHIFT)
    if vertex != NONE:
        _queue_links(graph, query, space, tree_id, vertex, queued)
    if not tree.full:
        tree.radius = frontier[1].first if heap.size(frontier) else INFINITE
    tree.work += state.work - work_before
