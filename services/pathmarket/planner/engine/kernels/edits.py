"""Changes to the graph in place. Python has made room beforehand."""

import numpy as np
from numpy.typing import NDArray

from pathmarket.planner.engine.kernels import links
from pathmarket.planner.engine.kernels.compiler import helper, kernel
from pathmarket.planner.engine.kernels.layout import INFINITE, RECORD_SHIFT, TWO_WAY, Graph, Row, Rows


@helper
def _ends(graph: Graph, record: int, reverse: int) -> tuple[int, int, int]:
    """One arc of a record, the node that it leaves and the node that it reaches."""
    offer = graph.offers[record]
    arc = record << RECORD_SHIFT | (TWO_WAY if offer.two_way else 0) | reverse
    return (arc, offer.destination, offer.source) if reverse else (arc, offer.source, offer.destination)


@kernel(nogil=False)
def attach(graph: Graph, records: NDArray[np.int64]) -> None:
    """Give each record its links at both of its nodes."""
    for record in records:
        offer = graph.offers[record]
        for reverse in range(2):
            arc, node, other = _ends(graph, record, reverse)
            block = graph.nodes[node]
            link = links.insert(graph.links, block, offer.price, arc)
            link.delay_us, link.other, link.provider = offer.delay_us, other, offer.provider
            block.count += 1


@kernel(nogil=False)
def detach(graph: Graph, records: NDArray[np.int64]) -> None:
    for record in records:
        offer = graph.offers[record]
        for reverse in range(2):
            arc, node, _ = _ends(graph, record, reverse)
            block = graph.nodes[node]
            links.remove(graph.links, block, offer.price, arc)
            block.count -= 1


@helper
def _merge_calendar(
    steps: Rows, offer: Row, changes: NDArray[np.int64], change: int, end: int, first: int
) -> int:
    """Write the offer's calendar plus `changes[change:end]` from the step `first` on. Return its length.

    A change is a time, a direction and the kbps added from then on; they come in order of time.
    A step that changes nothing is left out, so a calendar does not show its history.
    """
    step, steps_end, count = offer.calendar_first + 0, offer.calendar_first + offer.calendar_count, 0
    old_forward = old_reverse = added_forward = added_reverse = 0
    written = (0, 0)
    while step < steps_end or change < end:
        time_s = steps[step].time_s if step < steps_end else INFINITE
        if change < end:
            time_s = min(time_s, changes[change, 0])
        if step < steps_end and steps[step].time_s == time_s:
            old_forward, old_reverse = steps[step].reserved_kbps[0], steps[step].reserved_kbps[1]
            step += 1
        while change < end and changes[change, 0] == time_s:
            if changes[change, 1]:
                added_reverse += changes[change, 2]
            else:
                added_forward += changes[change, 2]
            change += 1
        levels = (old_forward + added_forward, old_reverse + added_reverse)
        if levels != written:
            steps[first + count].time_s = time_s
            steps[first + count].reserved_kbps[0], steps[first + count].reserved_kbps[1] = levels
            written = levels
            count += 1
    return count


@kernel(nogil=False)
def write_calendars(offers: Rows, steps: Rows, jobs: NDArray[np.int64], changes: NDArray[np.int64]) -> None:
    """A job is a record, the first step and capacity of its own new block, and the end of its changes."""
    change = 0
    for job in range(len(jobs)):
        offer, first, end = offers[jobs[job, 0]], jobs[job, 1], jobs[job, 3]
        offer.calendar_count = _merge_calendar(steps, offer, changes, change, end, first)
        offer.calendar_first, offer.calendar_capacity = first, jobs[job, 2]
        change = end
