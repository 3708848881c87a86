"""Changes to the graph in place. Python has made room beforehand."""

import numpy as np
from numpy.typing import NDArray

from pathmarket.planner.engine.kernels import links
from pathmarket.planner.engine.kernels.compiler import helper, kernel
from pathmarket.planner.engine.kernels.layout import INFINITE, RECORD_SHIFT, TWO_WAY, Graph, Rows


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
            link = links.insert(graph.price_links, block, offer.price, arc, other)
            link.delay_us, link.rank = offer.delay_us, offer.rank
            links.insert(graph.delay_links, block, offer.delay_us, arc, other)
            block.count += 1


@kernel(nogil=False)
def detach(graph: Graph, records: NDArray[np.int64]) -> None:
    for record in records:
        offer = graph.offers[record]
        for reverse in range(2):
            arc, node, _ = _ends(graph, record, reverse)
            block = graph.nodes[node]
            links.remove(graph.price_links, block, offer.price, arc)
            links.remove(graph.delay_links, block, offer.delay_us, arc)
            block.count -= 1


@kernel(nogil=False)
def merge_calendar(old: Rows, changes: NDArray[np.int64], new: Rows) -> int:
    """Write `old` plus `changes` to `new`, and return its length.

    A change is a time, a direction and the kbps added from then on; they come in order of time.
    A step that changes nothing is left out, so a calendar does not show its history.
    """
    step = change = count = 0
    old_forward = old_reverse = added_forward = added_reverse = 0
    written = (0, 0)
    while step < len(old) or change < len(changes):
        time_s = old[step].time_s if step < len(old) else INFINITE
        if change < len(changes):
            time_s = min(time_s, changes[change, 0])
        if step < len(old) and old[step].time_s == time_s:
            old_forward, old_reverse = old[step].reserved_kbps[0], old[step].reserved_kbps[1]
            step += 1
        while change < len(changes) and changes[change, 0] == time_s:
            if changes[change, 1]:
                added_reverse += changes[change, 2]
            else:
                added_forward += changes[change, 2]
            change += 1
        levels = (old_forward + added_forward, old_reverse + added_reverse)
        if levels != written:
            new[count].time_s = time_s
            new[count].reserved_kbps[0], new[count].reserved_kbps[1] = levels
            written = levels
            count += 1
    return count
