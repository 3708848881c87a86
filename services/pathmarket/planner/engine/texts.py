"""Names and ids as UTF-8 in one array, where a kernel can copy them into an answer."""

import numpy as np

from pathmarket.planner.engine.kernels.layout import MAX_TEXT_BYTES, TEXT_CELL_BYTES, Bytes
from pathmarket.planner.engine.storage import Blocks, capacity_for

_LENGTH_BYTES = 2


class Texts:
    """A text stays where it is until its last use ends, so a search may read its own beside a writer."""

    def __init__(self) -> None:
        self._cells = Blocks(np.dtype((np.void, TEXT_CELL_BYTES)))
        # Beyond the first, which most texts never pass.
        self._more_uses: dict[int, int] = {}
        self._follow_cells()

    def _follow_cells(self) -> None:
        self.array: Bytes = self._cells.arrays[0].view(np.uint8)
        self._bytes = self.array.data

    def add(self, text: str) -> int:
        """The first cell of a new copy, which has one use."""
        data = text.encode()
        size = len(data)
        if size > MAX_TEXT_BYTES:
            raise ValueError(f"A name of {size} bytes was not cleaned.")
        cell, _ = self._cells.take(_cells_for(size))
        if self._cells.arrays[0] is not self.array.base:
            self._follow_cells()
        first = cell * TEXT_CELL_BYTES
        self._bytes[first : first + _LENGTH_BYTES + size] = size.to_bytes(_LENGTH_BYTES) + data
        return cell

    def __getitem__(self, cell: int) -> str:
        first = cell * TEXT_CELL_BYTES + _LENGTH_BYTES
        return str(self._bytes[first : first + self._size(cell)], "utf-8")

    def retain(self, cell: int) -> None:
        self._more_uses[cell] = self._more_uses.get(cell, 0) + 1

    def release(self, cell: int) -> None:
        more_uses = self._more_uses.pop(cell, 0)
        if not more_uses:
            self._cells.give_back(cell, capacity_for(_cells_for(self._size(cell))))
        elif more_uses > 1:
            self._more_uses[cell] = more_uses - 1

    def _size(self, cell: int) -> int:
        first = cell * TEXT_CELL_BYTES
        return self._bytes[first] * 256 + self._bytes[first + 1]


def _cells_for(size: int) -> int:
    return (_LENGTH_BYTES + size + TEXT_CELL_BYTES - 1) // TEXT_CELL_BYTES
