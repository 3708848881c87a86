"""Sets of starts, and each node's least delay by start. Both are runs of sorted, disjoint spans.

New runs go on top of `Workspace.spans`. When that is full they come out short and `state.full` is set,
which ends the search before anything is concluded from them.
"""

from pathmarket.planner.engine.kernels.arcs import next_opening
from pathmarket.planner.engine.kernels.compiler import helper
from pathmarket.planner.engine.kernels.layout import Graph, Query, Row, Run, Workspace


@helper
def append(space: Workspace, first: int, start_s: int, end_s: int, delay_us: int) -> None:
    """Add a span, unless empty, to the run that begins at `first`. Like neighbours are joined."""
    state = space.state[0]
    if start_s >= end_s:
        return
    state.work += 1
    if state.spans > first:
        last = space.spans[state.spans - 1]
        if last.end_s == start_s and last.delay_us == delay_us:
            last.end_s = end_s
            return
    if state.spans == len(space.spans):
        state.full = True
        return
    span = space.spans[state.spans]
    span.start_s, span.end_s, span.delay_us = start_s, end_s, delay_us
    state.spans += 1


@helper
def _finish(space: Workspace, first: int, original: Run) -> Run:
    """The set that was just written, or the original if they are equal, as they mostly are."""
    state = space.state[0]
    count = state.spans - first
    if count != original[1]:
        return first, count
    for at in range(count):
        new, old = space.spans[first + at], space.spans[original[0] + at]
        if new.start_s != old.start_s or new.end_s != old.end_s:
            return first, count
    state.spans = first
    return original


@helper
def starts_of(label: Row) -> Run:
    return label.starts_first + 0, label.starts_count + 0


@helper
def fitting(graph: Graph, query: Query, space: Workspace, starts: Run, arc: int) -> Run:
    """Those of the starts from which the arc can carry the request."""
    state = space.state[0]
    first = state.spans
    for at in range(starts[0], starts[0] + starts[1]):
        low, end_s = space.spans[at].start_s, space.spans[at].end_s
        while low < end_s:
            state.work += 1
            low, high = next_opening(graph, query, state, arc, low, end_s)
            if low >= high:
                break
            append(space, first, low, high, 0)
            low = high
    return _finish(space, first, starts)


@helper
def unbeaten(space: Workspace, starts: Run, visit: Row, delay_us: int) -> Run:
    """Those of the starts at which this delay is less than any that the visit has seen."""
    first = space.state[0].spans
    at, seen_at = starts[0], visit.first + 0
    while at < starts[0] + starts[1]:
        span, seen = space.spans[at], space.spans[seen_at]
        if delay_us < seen.delay_us:
            append(space, first, max(span.start_s, seen.start_s), min(span.end_s, seen.end_s), 0)
        if span.end_s <= seen.end_s:
            at += 1
        else:
            seen_at += 1
    space.state[0].work += starts[1] + seen_at - visit.first
    return _finish(space, first, starts)


@helper
def lower(space: Workspace, visit: Row, starts: Run, delay_us: int) -> int:
    """Note the delay at these unbeaten starts. Return the visit's greatest delay over the window."""
    state = space.state[0]
    first, at = state.spans, starts[0]
    for seen_at in range(visit.first, visit.first + visit.count):
        seen = space.spans[seen_at]
        low = seen.start_s
        while low < seen.end_s:
            high, least_us = seen.end_s, seen.delay_us
            if at < starts[0] + starts[1]:
                span = space.spans[at]
                if low < span.start_s:
                    high = min(high, span.start_s)
                else:
                    high, least_us = min(high, span.end_s), delay_us
                    at += high == span.end_s
            append(space, first, low, high, least_us)
            low = high

    count = state.spans - first
    if count <= visit.count:
        state.spans = first
    else:
        visit.first = first
    visit.count = count
    greatest_us = 0
    for offset in range(count):
        greatest_us = max(greatest_us, space.spans[first + offset].delay_us)
        space.spans[visit.first + offset] = space.spans[first + offset]
    return greatest_us
