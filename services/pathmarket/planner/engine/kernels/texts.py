"""Texts in runs of cells. Each counts its uses, and its run is reused by a later text of the same size."""

from pathmarket.planner.engine.kernels.compiler import helper, kernel
from pathmarket.planner.engine.kernels.layout import NONE, TEXT_CELL, TEXT_HEAD_BYTES, Bytes, TextArrays

_CELL_BYTES = TEXT_CELL.itemsize


@helper
def _cells_for(size: int) -> int:
    return (TEXT_HEAD_BYTES + size + _CELL_BYTES - 1) // _CELL_BYTES


@helper
def span(data: Bytes, cell: int) -> tuple[int, int]:
    """Where the UTF-8 of a text begins, and its length."""
    first = cell * _CELL_BYTES + TEXT_HEAD_BYTES
    return first, data[first - 2] * 256 + data[first - 1]


@helper
def add(texts: TextArrays, source: Bytes, first: int, end: int, name: int) -> int:
    """Copy `source[first:end]`, and return its cell. It has no use yet. Python has made room."""
    size = end - first
    count = _cells_for(size)
    cell: int = texts.free[count]
    if cell == NONE:
        cell = texts.free[0]
        texts.free[0] += count
    else:
        texts.free[count] = texts.cells[cell].name
    texts.cells[cell].uses, texts.cells[cell].name = 0, name
    at = cell * _CELL_BYTES + TEXT_HEAD_BYTES
    texts.data[at - 2], texts.data[at - 1] = size >> 8, size & 0xFF
    for offset in range(size):
        texts.data[at + offset] = source[first + offset]
    return cell


@helper
def release(texts: TextArrays, cell: int) -> bool:
    """End one use, and say whether it was the last."""
    head = texts.cells[cell]
    head.uses -= 1
    if head.uses:
        return False
    count = _cells_for(span(texts.data, cell)[1])
    head.name, texts.free[count] = texts.free[count], cell
    return True


@kernel(nogil=False)
def add_spelling(texts: TextArrays, spelling: Bytes, name: int) -> int:
    return add(texts, spelling, 0, len(spelling), name)
