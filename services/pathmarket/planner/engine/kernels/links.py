"""A node's block of links, kept sorted by cost and then arc."""

from pathmarket.planner.engine.kernels.compiler import helper
from pathmarket.planner.engine.kernels.layout import Row, Rows


@helper
def seek(links: Rows, block: Row, cost: int, arc: int) -> int:
    """The row where this link is, or would be."""
    low: int = block.first + 0
    high = low + block.count
    while low < high:
        middle = (low + high) >> 1
        link = links[middle]
        if link.cost < cost or (link.cost == cost and link.arc < arc):
            low = middle + 1
        else:
            high = middle
    return low


@helper
def is_at(links: Rows, block: Row, at: int, cost: int, arc: int) -> bool:
    return bool(at < block.first + block.count and links[at].arc == arc and links[at].cost == cost)


@helper
def insert(links: Rows, block: Row, cost: int, arc: int, other: int) -> Row:
    """The block has room, and the caller counts the new link."""
    at = seek(links, block, cost, arc)
    for moved in range(block.first + block.count, at, -1):
        links[moved] = links[moved - 1]
    link = links[at]
    link.cost, link.arc, link.other = cost, arc, other
    return link


@helper
def remove(links: Rows, block: Row, cost: int, arc: int) -> None:
    for at in range(seek(links, block, cost, arc), block.first + block.count - 1):
        links[at] = links[at + 1]
