"""A binary min-heap of ENTRY rows, ordered by three keys. The top is row 1, and row 0 holds the size."""

from pathmarket.planner.engine.kernels.compiler import helper
from pathmarket.planner.engine.kernels.layout import Row, Rows

Key = tuple[int, int, int]


@helper
def size(heap: Rows) -> int:
    count: int = heap[0].item
    return count


@helper
def resize(heap: Rows, count: int) -> None:
    heap[0].item = count


@helper
def room(heap: Rows) -> int:
    return len(heap) - 1 - size(heap)


@helper
def put(entry: Row, key: Key, item: int) -> None:
    entry.first, entry.second, entry.third = key
    entry.item = item


@helper
def _key(entry: Row) -> Key:
    return entry.first, entry.second, entry.third


@helper
def _before(left: Key, right: Key) -> bool:
    if left[0] != right[0]:
        return left[0] < right[0]
    if left[1] != right[1]:
        return left[1] < right[1]
    return left[2] < right[2]


@helper
def would_lead(heap: Rows, key: Key) -> bool:
    return size(heap) == 0 or not _before(_key(heap[1]), key)


@helper
def push(heap: Rows, key: Key, item: int) -> None:
    """The caller has made sure of room."""
    at = size(heap) + 1
    resize(heap, at)
    while at > 1 and _before(key, _key(heap[at >> 1])):
        heap[at] = heap[at >> 1]
        at >>= 1
    put(heap[at], key, item)


@helper
def _sink(heap: Rows, at: int, key: Key, item: int) -> None:
    count = size(heap)
    while 2 * at <= count:
        child = 2 * at
        if child < count:
            child += _before(_key(heap[child + 1]), _key(heap[child]))
        if not _before(_key(heap[child]), key):
            break
        heap[at] = heap[child]
        at = child
    put(heap[at], key, item)


@helper
def pop(heap: Rows) -> int:
    item: int = heap[1].item
    last = heap[size(heap)]
    resize(heap, size(heap) - 1)
    _sink(heap, 1, _key(last), last.item)
    return item
