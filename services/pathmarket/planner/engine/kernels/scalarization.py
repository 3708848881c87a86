"""Chooses each iteration's coefficients and its limit on weight. They bear on speed, never on an answer.

An iteration follows only the paths within its limit, so it is quick when the coefficients match the slope of
the frontier where the next answers lie. Probes find that slope, as LARAC does. Each gives a corner of the
frontier's convex hull, and the next uses the slope between the corners on either side of the delay bound.
"""

from pathmarket.planner.engine.kernels import dijkstra_bounds
from pathmarket.planner.engine.kernels.compiler import inlined
from pathmarket.planner.engine.kernels.dijkstra_bounds import can_grow, weigh
from pathmarket.planner.engine.kernels.dominance import weighs_delay
from pathmarket.planner.engine.kernels.layout import (
    FORWARD,
    INFINITE,
    NONE,
    UNBOUNDED,
    PathQuery,
    Row,
    Workspace,
)

# With these coefficients no link weighs 2**59, so no sum overflows. A tariff has its own.
MAX_PRICE_WEIGHT = 2**18
MAX_DELAY_WEIGHT = 2**24
# After this many probes and iterations that proved no path, the last iteration runs with no limit.
MAX_TRIES = 20

# Tuned by benchmark: the first iteration's margin over the lightest path, the gain that is worth another
# probe, and the change of slope that is worth regrowing the trees. Each is divided by the legs or their
# square, since the more legs a path has, the more other paths weigh nearly the same.
FIRST_MARGIN = 3.0
LEAST_GAIN = 1.0
LEAST_SLOPE_CHANGE = 3.0
FEWEST_LEGS = 3
# With no weight on delay the queue's order guides an iteration well, so a wide margin costs little.
PRICE_ONLY_WIDENING = 5


@inlined
def _probe(query: PathQuery, space: Workspace, price_weight: int, delay_weight: int) -> None:
    dijkstra_bounds.reset(query, space, price_weight, delay_weight)
    space.state[0].probing = True


@inlined
def begin(query: PathQuery, space: Workspace) -> None:
    state = space.state[0]
    state.corners, state.tries, state.last_iteration = 0, 0, False
    by_delay = int(weighs_delay(query))
    _probe(query, space, 1 - by_delay, by_delay)


@inlined
def tree_to_grow(space: Workspace) -> int:
    """The tree to grow, or NONE. A probe grows both evenly, and an iteration matches its work outside."""
    state = space.state[0]
    tree_id: int = state.stage + 1
    forward, backward = space.trees[FORWARD], space.trees[tree_id]
    if not can_grow(space, tree_id):
        return NONE
    if not state.probing:
        return tree_id if backward.work < backward.work_outside and backward.radius <= state.limit else NONE
    if not can_grow(space, FORWARD) or forward.radius + backward.radius >= state.meeting_weight:
        return NONE
    return tree_id if backward.work <= forward.work else FORWARD


@inlined
def _add_corner(space: Workspace) -> bool:
    """Put the probe's path among the corners, which run from fast to cheap. Say if it was a real gain."""
    state, at = space.state[0], space.state[0].corners
    gained = True
    if at >= 2:
        fast, cheap = space.corners[at - 2], space.corners[at - 1]
        edge = weigh(state, fast.price, fast.delay_us)
        between = fast.delay_us < state.meeting_delay_us < cheap.delay_us
        if not between or state.meeting_weight >= edge or at == len(space.corners):
            return False
        gained = state.meeting_weight < edge * (1 - LEAST_GAIN / state.meeting_legs**2)
        space.corners[at] = space.corners[at - 1]
        at -= 1
    space.corners[at].price, space.corners[at].delay_us = state.meeting_price, state.meeting_delay_us
    state.corners += 1
    return gained


@inlined
def _slope_at_bound(query: PathQuery, space: Workspace) -> tuple[int, int]:
    """The coefficients under which the corners on either side of the delay bound weigh the same."""
    state = space.state[0]
    # The bound only falls, so one corner beyond it is enough.
    while state.corners > 2 and space.corners[state.corners - 2].delay_us > state.max_delay_us:
        state.corners -= 1
    fast, cheap = space.corners[max(state.corners - 2, 0)], space.corners[state.corners - 1]
    price_weight, delay_weight = cheap.delay_us - fast.delay_us, fast.price - cheap.price
    most_price_weight, most_delay_weight = MAX_PRICE_WEIGHT, MAX_DELAY_WEIGHT
    if len(query.tariff):
        most_price_weight, most_delay_weight = (
            query.tariff[0].most_weights[0],
            query.tariff[0].most_weights[1],
        )
    while price_weight > most_price_weight or delay_weight > most_delay_weight:
        price_weight, delay_weight = price_weight >> 1, delay_weight >> 1
    if cheap.delay_us <= state.max_delay_us or delay_weight <= 0:
        return 1, 0
    return max(price_weight, 1), delay_weight


@inlined
def _slope_differs(state: Row, price_weight: int, delay_weight: int) -> bool:
    new, old = delay_weight * state.price_weight, state.delay_weight * price_weight
    return bool(max(new, old) > min(new, old) * (1 + LEAST_SLOPE_CHANGE / state.meeting_legs))


@inlined
def _first_margin(query: PathQuery, state: Row) -> float:
    margin: float = FIRST_MARGIN / max(state.meeting_legs, FEWEST_LEGS) ** 2
    return margin if weighs_delay(query) or query.max_results == 1 else margin * PRICE_ONLY_WIDENING


@inlined
def _last_iteration(query: PathQuery, space: Workspace) -> None:
    """Prepare an iteration with no limit but the request's own bounds."""
    state = space.state[0]
    by_delay = int(state.max_delay_us < UNBOUNDED)
    if state.price_weight != 1 - by_delay or state.delay_weight != by_delay:
        dijkstra_bounds.reset(query, space, 1 - by_delay, by_delay)
        # Only a probe tells a stage what the later ones weigh.
        state.probing = state.stage > 0
    state.limit, state.last_iteration = UNBOUNDED, True


@inlined
def _delay_bound_is_near(space: Workspace, margin: float) -> bool:
    """Whether the delay bound is so near the least delay that it prunes as well as the margin would."""
    state, least_us = space.state[0], space.corners[0].delay_us
    if state.max_delay_us == UNBOUNDED:
        return False
    return bool(float(state.max_delay_us - least_us) * state.meeting_weight <= margin * least_us)


@inlined
def choose_next(query: PathQuery, space: Workspace) -> None:
    """After a probe or an iteration, begin the next probe or set the next iteration's limit."""
    state = space.state[0]
    if state.probing and state.stage > 0 and state.meeting_weight <= UNBOUNDED:
        dijkstra_bounds.probe_stage_before(query, space)
        return
    state.tries += 1
    if state.last_iteration or state.meeting_weight > UNBOUNDED or state.tries > MAX_TRIES:
        state.probing = False
        _last_iteration(query, space)
        return
    least, may_probe = state.meeting_weight, True
    if state.probing:
        state.probing, may_probe = False, _add_corner(space)
        margin = least * _first_margin(query, state)
    else:
        margin = max(2.0 * (state.limit - least), float(state.least_pruned - least))
    price_weight, delay_weight = _slope_at_bound(query, space)
    if _delay_bound_is_near(space, margin):
        _last_iteration(query, space)
    elif may_probe and _slope_differs(state, price_weight, delay_weight):
        _probe(query, space, price_weight, delay_weight)
    else:
        state.limit = least + int(min(margin, float(UNBOUNDED - least)))


@inlined
def is_disconnected(space: Workspace) -> bool:
    """Whether one of the probe's trees ran out of links before it met the other."""
    radius = max(space.trees[FORWARD].radius, space.trees[space.state[0].stage + 1].radius)
    return bool(radius == INFINITE and space.state[0].meeting_weight == INFINITE)
