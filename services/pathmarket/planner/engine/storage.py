"""Arrays that grow, and blocks of rows inside them."""

from collections import defaultdict

import numpy as np

from pathmarket.planner.engine.kernels.layout import Rows

LEAST_ROWS = 64
# Spare rows cost only address space, while each copy costs a pause and, briefly, twice the memory.
GROWTH = 8


def with_room(rows: Rows, count: int) -> Rows:
    """The array itself, or a longer copy. Rows that were never written take no memory."""
    if count <= len(rows):
        return rows
    longer = np.zeros(max(count, GROWTH * len(rows)), rows.dtype)
    longer.view(np.uint8)[: rows.nbytes] = rows.view(np.uint8)
    return longer


def bytes_of(rows: Rows) -> memoryview:
    """For a few rows at a time, which numpy would copy slowly, field by field."""
    return rows.view(np.uint8).data


class Blocks:
    """Hands out runs of rows of the lengths 1, 2, 3, 4, 6, 8, 12 and so on, and takes them back for reuse.

    A block has the same rows in each of the parallel `arrays`.
    """

    def __init__(self, *rows: np.dtype[np.void]) -> None:
        self.arrays: list[Rows] = [np.zeros(LEAST_ROWS, row) for row in rows]
        self._bytes = [bytes_of(rows) for rows in self.arrays]
        self._used = 0
        self._free: defaultdict[int, list[int]] = defaultdict(list)

    def take(self, count: int) -> tuple[int, int]:
        """The first row and the capacity of a block of at least `count` rows. `arrays` may be replaced."""
        capacity = 1 << (count - 1).bit_length()
        if count <= capacity * 3 // 4:
            capacity = capacity * 3 // 4
        if free := self._free[capacity]:
            return free.pop(), capacity
        first = self._used
        self._used += capacity
        if self._used > len(self.arrays[0]):
            self.arrays = [with_room(rows, self._used) for rows in self.arrays]
            self._bytes = [bytes_of(rows) for rows in self.arrays]
        return first, capacity

    def copy(self, source: int, target: int, count: int) -> None:
        for rows, data in zip(self.arrays, self._bytes, strict=True):
            size = rows.itemsize
            data[target * size : (target + count) * size] = data[source * size : (source + count) * size]

    def give_back(self, first: int, capacity: int) -> None:
        if capacity:
            self._free[capacity].append(first)
