"""Names and ids as UTF-8 in one array, where a kernel can copy them into an answer."""

import numpy as np

from pathmarket.planner.engine.kernels import texts
from pathmarket.planner.engine.kernels.layout import (
    MAX_TEXT_BYTES,
    NONE,
    TEXT_CELL,
    TEXT_HEAD_BYTES,
    Bytes,
    TextArrays,
)
from pathmarket.planner.engine.storage import LEAST_ROWS, with_room

_MOST_CELLS = (TEXT_HEAD_BYTES + MAX_TEXT_BYTES) // TEXT_CELL.itemsize + 1


def utf8(text: str) -> Bytes:
    return np.frombuffer(text.encode(), np.uint8)


class Texts:
    """A text stays where it is until its last use ends, so a search may read its own beside a writer."""

    def __init__(self) -> None:
        cells = np.zeros(LEAST_ROWS, TEXT_CELL)
        self.arrays = TextArrays(cells, cells.view(np.uint8), np.array([0] + [NONE] * _MOST_CELLS, np.int64))

    def make_room(self, count: int, size: int) -> None:
        """For so many more texts, of so many bytes in all."""
        cells, _, free = self.arrays
        needed = free.item(0) + count + (count * TEXT_HEAD_BYTES + size) // TEXT_CELL.itemsize
        if needed > len(cells):
            cells = with_room(cells, needed)
            self.arrays = TextArrays(cells, cells.view(np.uint8), free)

    def add_spelling(self, spelling: str, name: int) -> int:
        data = utf8(spelling)
        self.make_room(1, len(data))
        return texts.add_spelling(self.arrays, data, name)
