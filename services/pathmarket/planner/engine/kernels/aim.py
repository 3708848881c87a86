"""Chooses the weights and the limit of each wave of the search. It bears on speed, never on an answer.

A wave follows only the paths whose weight is within its limit, so it is quick when the weights match the
frontier's slope where the next answers lie. *Probes* find that slope: each grows the two balls until they
meet, which gives a corner of the frontier's convex hull, and the next probe aims between the two corners
on either side of the delay bound.
"""

from pathmarket.planner.engine.kernels import balls
from pathmarket.planner.engine.kernels.compiler import helper
from pathmarket.planner.engine.kernels.labels import weighs_delay
from pathmarket.planner.engine.kernels.layout import (
    INFINITE,
    NONE,
    SCOUT,
    UNBOUNDED,
    Query,
    Row,
    Workspace,
)

# With these no link weighs 2**59, so no sum overflows.
MAX_PRICE_WEIGHT = 2**18
MAX_DELAY_WEIGHT = 2**24
# After this many probes and waves that proved no path, one wave with no limit settles the matter.
MAX_TRIES = 20

# Found by benchmark. The more legs a path has, the more others weigh nearly the same, so each is divided
# by the legs or by their square: a first wave's margin over the lightest path, the gain for which
# another probe is worth making, and the change of slope for which a ball is worth growing afresh.
FIRST_MARGIN = 3.0
LEAST_GAIN = 1.0
LEAST_TURN = 3.0
FEWEST_LEGS = 3
# With no weight on delay the queue's order keeps a wave on course, so a wide margin costs little.
PRICE_ONLY_WIDENING = 5


@helper
def _probe(query: Query, space: Workspace, price_weight: int, delay_weight: int) -> None:
    balls.reset(query, space, price_weight, delay_weight)
    space.state[0].probing = True


@helper
def begin(query: Query, space: Workspace) -> None:
    state = space.state[0]
    state.corners, state.tries, state.last_wave = 0, 0, False
    by_delay = int(weighs_delay(query))
    _probe(query, space, 1 - by_delay, by_delay)


@helper
def ball_to_grow(space: Workspace) -> int:
    """A probe grows the balls evenly. A wave's bound gets as much work as the wave has done beyond it."""
    state = space.state[0]
    side: int = state.stretch + 1
    ahead, behind = space.balls[SCOUT], space.balls[side]
    if not balls.can_grow(space, side):
        return NONE
    if not state.probing:
        return side if behind.work < behind.blind_work and behind.radius <= state.limit else NONE
    if not balls.can_grow(space, SCOUT) or ahead.radius + behind.radius >= state.meeting_weight:
        return NONE
    return side if behind.work <= ahead.work else SCOUT


@helper
def _add_corner(space: Workspace) -> bool:
    """Put the probe's path among the corners, which run from fast to cheap. Say if it was a real gain."""
    state, at = space.state[0], space.state[0].corners
    gained = True
    if at >= 2:
        fast, cheap = space.corners[at - 2], space.corners[at - 1]
        edge = balls.weigh(state, fast.price, fast.delay_us)
        between = fast.delay_us < state.meeting_delay_us < cheap.delay_us
        if not between or state.meeting_weight >= edge or at == len(space.corners):
            return False
        gained = state.meeting_weight < edge * (1 - LEAST_GAIN / state.meeting_legs**2)
        space.corners[at] = space.corners[at - 1]
        at -= 1
    space.corners[at].price, space.corners[at].delay_us = state.meeting_price, state.meeting_delay_us
    state.corners += 1
    return gained


@helper
def _slope_at_bound(space: Workspace) -> tuple[int, int]:
    """The weights under which the corners on either side of the delay bound weigh the same."""
    state = space.state[0]
    # The bound only falls, so one corner beyond it is enough.
    while state.corners > 2 and space.corners[state.corners - 2].delay_us > state.max_delay_us:
        state.corners -= 1
    fast, cheap = space.corners[max(state.corners - 2, 0)], space.corners[state.corners - 1]
    price_weight, delay_weight = cheap.delay_us - fast.delay_us, fast.price - cheap.price
    while price_weight > MAX_PRICE_WEIGHT or delay_weight > MAX_DELAY_WEIGHT:
        price_weight, delay_weight = price_weight >> 1, delay_weight >> 1
    if cheap.delay_us <= state.max_delay_us or delay_weight <= 0:
        return 1, 0
    return max(price_weight, 1), delay_weight


@helper
def _turns(state: Row, price_weight: int, delay_weight: int) -> bool:
    new, old = delay_weight * state.price_weight, state.delay_weight * price_weight
    return bool(max(new, old) > min(new, old) * (1 + LEAST_TURN / state.meeting_legs))


@helper
def _first_margin(query: Query, state: Row) -> float:
    margin: float = FIRST_MARGIN / max(state.meeting_legs, FEWEST_LEGS) ** 2
    return margin if weighs_delay(query) or query.max_results == 1 else margin * PRICE_ONLY_WIDENING


@helper
def _last_wave(query: Query, space: Workspace) -> None:
    """No limit but the request's own bounds."""
    state = space.state[0]
    by_delay = int(state.max_delay_us < UNBOUNDED)
    if state.price_weight != 1 - by_delay or state.delay_weight != by_delay:
        balls.reset(query, space, 1 - by_delay, by_delay)
        # Only a probe tells a stretch what the later ones weigh.
        state.probing = state.stretch > 0
    state.limit, state.last_wave = UNBOUNDED, True


@helper
def _delay_bound_is_near(space: Workspace, margin: float) -> bool:
    """Whether it is as near the least delay as the margin is to the least weight, and so prunes as well."""
    state, least_us = space.state[0], space.corners[0].delay_us
    if state.max_delay_us == UNBOUNDED:
        return False
    return bool(float(state.max_delay_us - least_us) * state.meeting_weight <= margin * least_us)


@helper
def steer(query: Query, space: Workspace) -> None:
    """A probe or a wave has ended. Begin the next probe, or set the next wave's limit."""
    state = space.state[0]
    if state.probing and state.stretch > 0 and state.meeting_weight <= UNBOUNDED:
        balls.probe_stretch_before(query, space)
        return
    state.tries += 1
    if state.last_wave or state.meeting_weight > UNBOUNDED or state.tries > MAX_TRIES:
        state.probing = False
        _last_wave(query, space)
        return
    least, may_probe = state.meeting_weight, True
    if state.probing:
        state.probing, may_probe = False, _add_corner(space)
        margin = least * _first_margin(query, state)
    else:
        margin = max(2.0 * (state.limit - least), float(state.lightest_cut - least))
    price_weight, delay_weight = _slope_at_bound(space)
    if _delay_bound_is_near(space, margin):
        _last_wave(query, space)
    elif may_probe and _turns(state, price_weight, delay_weight):
        _probe(query, space, price_weight, delay_weight)
    else:
        state.limit = least + int(min(margin, float(UNBOUNDED - least)))


@helper
def found_no_way(space: Workspace) -> bool:
    """A ball ran out of links before it met the other."""
    radius = max(space.balls[SCOUT].radius, space.balls[space.state[0].stretch + 1].radius)
    return bool(radius == INFINITE and space.state[0].meeting_weight == INFINITE)
