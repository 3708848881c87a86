"""A node's block of links, kept sorted by price and then arc."""

from pathmarket.planner.engine.kernels.compiler import helper
from pathmarket.planner.engine.kernels.layout import Row, Rows


@helper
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


@helper
def insert(links: Rows, block: Row, price: int, arc: int) -> Row:
    """The block has room. The caller fills in the rest of the new link, and counts it."""
    at = _seek(links, block, price, arc)
    for moved in range(block.first + block.count, at, -1):
        links[moved] = links[moved - 1]
    link = links[at]
    link.price, link.arc = price, arc
    return link


@helper
def remove(links: Rows, block: Row, price: int, arc: int) -> None:
    for at in range(_seek(links, block, price, arc), block.first + block.count - 1):
        links[at] = links[at + 1]
