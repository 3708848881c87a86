"""How far a label has come with a request's steering, as one number. A label beats only one that is no freer.

It holds the waypoints passed, the required providers used, the legs if they are limited, and which *watched*
nodes have been visited. A walk can then return to a node with other progress, so the search solves a looser
problem that allows loops. When its best walk has one, that node is watched from then on and the wave begins
again (decremental state-space relaxation). A best walk with no loop is the best path.
"""

from pathmarket.planner.engine.kernels.arcs import has, runs
from pathmarket.planner.engine.kernels.compiler import helper
from pathmarket.planner.engine.kernels.layout import NONE, REVERSE, Graph, Query, Row, Workspace

_STRETCH_MASK = 2**4 - 1
_FIRST_PROVIDER = 2**4
_ONE_LEG = 2**8
_FIRST_WATCHED = 2**17
_LEGS_MASK = _FIRST_WATCHED - _ONE_LEG
MAX_WATCHED = 45

# Counting legs back from the destination is done in one slice, so it stops here.
MAX_HOP_WORK = 100_000


@helper
def may_loop(query: Query) -> bool:
    """With only a limit on legs, a walk still loses to itself with its loop cut out."""
    return len(query.via_nodes) > 0 or len(query.required_providers) > 0


@helper
def is_hopeless(query: Query) -> bool:
    """It needs a node or a provider that is unknown or excluded, which only a whole search would show."""
    hopeless = query.source == NONE or query.destination == NONE
    for node in query.via_nodes:
        hopeless |= node == NONE
    for provider in query.required_providers:
        hopeless |= provider == NONE or has(query.excluded_providers, provider)
    return hopeless


@helper
def stretch_of(progress: int) -> int:
    return progress & _STRETCH_MASK


@helper
def is_as_free(first: int, second: int) -> bool:
    """Whether the first can go on in every way that the second can, and has the same left to do."""
    if (first ^ second) % _ONE_LEG or first & _LEGS_MASK > second & _LEGS_MASK:
        return False
    return first & ~second < _FIRST_WATCHED


@helper
def place_shift(query: Query) -> int:
    """A ball's *place* is `node << shift | layer`. A layer counts only paths that have its providers."""
    return 0 if len(query.via_nodes) else len(query.required_providers)


@helper
def all_layers(query: Query) -> int:
    return (1 << place_shift(query)) - 1


@helper
def place_of(query: Query, label: Row) -> int:
    """Its layer is the providers that it still needs."""
    place: int = label.node << place_shift(query) | all_layers(query) & ~(label.progress // _FIRST_PROVIDER)
    return place


@helper
def provider_bit(query: Query, link: Row) -> int:
    """Zero unless the link is of a required provider."""
    for index in range(len(query.required_providers)):
        if query.required_providers[index] == link.provider:
            return 1 << index
    return 0


@helper
def after(query: Query, space: Workspace, progress: int, link: Row) -> int:
    """The progress at the far end of a link, or NONE if the steering forbids it."""
    state, node = space.state[0], link.other + 0
    if node == query.source:
        return NONE
    for index in range(len(query.via_nodes)):
        if query.via_nodes[index] == node:
            if index != stretch_of(progress):
                return NONE
            progress += 1
    progress |= _FIRST_PROVIDER * provider_bit(query, link)
    complete = len(query.via_nodes) + _FIRST_PROVIDER * ((1 << len(query.required_providers)) - 1)
    if node == query.destination and progress % _ONE_LEG != complete:
        return NONE
    if query.max_legs:
        progress += _ONE_LEG
        hop = space.hops[node]
        legs_to_go = hop.distance if hop.stamp == state.hop_stamp else state.hop_radius
        if (progress & _LEGS_MASK) // _ONE_LEG + legs_to_go > query.max_legs:
            return NONE
    for index in range(state.watched):
        if space.watched[index] == node:
            if progress & _FIRST_WATCHED << index:
                return NONE
            progress |= _FIRST_WATCHED << index
    return progress


@helper
def watch_loop(space: Workspace, index: int) -> bool:
    """Say whether the label's walk meets a node twice, and if so watch that node."""
    state = space.state[0]
    while index != NONE:
        node, index = space.labels[index].node, space.labels[index].parent + 0
        earlier = index
        while earlier != NONE and space.labels[earlier].node != node:
            state.work += 1
            earlier = space.labels[earlier].parent + 0
        if earlier != NONE:
            if state.watched == len(space.watched):
                state.full = True
            else:
                space.watched[state.watched] = node
                state.watched += 1
            return True
    return False


@helper
def count_hops(graph: Graph, query: Query, space: Workspace) -> None:
    """A lower bound on the legs to the destination: breadth first, as far as half the limit."""
    state, waiting = space.state[0], space.trail
    state.hop_stamp += 1
    space.hops[query.destination].stamp, space.hops[query.destination].distance = state.hop_stamp, 0
    waiting[0], count, taken = query.destination, 1, 0
    while taken < count:
        block, legs = graph.nodes[waiting[taken]], space.hops[waiting[taken]].distance + 1
        state.hop_radius = legs
        if 2 * legs > query.max_legs + 1 or state.work > MAX_HOP_WORK or count + block.count > len(waiting):
            return
        state.work += block.count
        for link in graph.links[block.first : block.first + block.count]:
            hop = space.hops[link.other]
            if hop.stamp != state.hop_stamp and runs(query, link.arc ^ REVERSE):
                hop.stamp, hop.distance, waiting[count] = state.hop_stamp, legs, link.other
                count += 1
        taken += 1
    state.hop_radius = query.max_legs
