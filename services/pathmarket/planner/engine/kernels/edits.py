"""Changes to the graph in place. Python has made room. A node's links stay sorted by price and arc."""

import numpy as np
from numpy.typing import NDArray

from pathmarket.model.limits import VLAN_STRIDE
from pathmarket.planner.engine.kernels.compiler import inlined, kernel
from pathmarket.planner.engine.kernels.layout import (
    EDGE_PORT,
    INFINITE,
    RECORD_SHIFT,
    TWO_WAY,
    GraphArrays,
    Row,
    Rows,
)


@inlined
def _seek(links: Rows, block: Row, price: int, arc: int) -> int:
    """The row where this link is, or would be."""
    low: int = block.first + 0
    high = low + block.count
    while low < high:
        middle = (low + high) >> 1
        link = links[middle]
        if link.price < price or (link.price == price and link.arc < arc):
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _insert_link(links: Rows, block: Row, price: int, arc: int) -> Row:
    """Insert a link into a block that has room. The caller fills in its other fields, and counts it."""
    at = _seek(links, block, price, arc)
    for moved in range(block.first + block.count, at, -1):
        links[moved] = links[moved - 1]
    link = links[at]
    link.price, link.arc = price, arc
    return link


@inlined
def _remove_link(links: Rows, block: Row, price: int, arc: int) -> None:
    for at in range(_seek(links, block, price, arc), block.first + block.count - 1):
        links[at] = links[at + 1]


@inlined
def _ends(graph: GraphArrays, record: int, reverse: int, inner: bool) -> tuple[int, int, int]:
    """One arc of a record, the node that it leaves and the node that it reaches."""
    offer = graph.offers[record]
    arc = record << RECORD_SHIFT | (TWO_WAY if offer.two_way else 0) | reverse
    source = offer.inner_source if inner else offer.source
    destination = offer.inner_destination if inner else offer.destination
    return (arc, destination, source) if reverse else (arc, source, destination)


@kernel(nogil=False)
def attach(graph: GraphArrays, records: NDArray[np.int64], inner: bool, version: int) -> None:
    """Give each record its links at both of its nodes, or at both of its inner nodes."""
    for record in records:
        offer = graph.offers[record]
        for reverse in range(2):
            arc, node, other = _ends(graph, record, reverse, inner)
            block = graph.nodes[node]
            link = _insert_link(graph.links, block, offer.price, arc)
            link.delay_us, link.other, link.provider = offer.delay_us, other, offer.provider
            link.is_dead_end = offer.port == EDGE_PORT and not reverse
            link.has_card = offer.card_rows > 0
            block.count, block.version = block.count + 1, version


@kernel(nogil=False)
def detach(graph: GraphArrays, records: NDArray[np.int64], inner: bool, version: int) -> None:
    for record in records:
        offer = graph.offers[record]
        for reverse in range(2):
            arc, node, _ = _ends(graph, record, reverse, inner)
            block = graph.nodes[node]
            _remove_link(graph.links, block, offer.price, arc)
            block.count, block.version = block.count - 1, version


@inlined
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
        offer.has_load = offer.calendar_count > 0 and steps[first].time_s < VLAN_STRIDE
        change = end
