"""What every tabular format supplies: rows of text that can be read more than once."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

from pathmarket.formats.table import MAX_CACHED_CELLS, Row

MAX_NESTING = 32


class Grid(NamedTuple):
    # Rows that hold something, from the top.
    rows: Callable[[], Iterator[Row]]
    # Empty where the format itself tells cells apart, and a row may then stop short.
    separator: str = ""
    # Whether totals, notes and the like may stand among the rows.
    asides: bool = True


class _Typed(str):
    """A cell that means more than its text, so a cache must not take it for that text."""

    __hash__ = object.__hash__


class Number(_Typed):
    """Stored as a number, so its point is a decimal point. `unit` is what is shown beside it."""

    unit = ""


class Broken(_Typed):
    """A cell with no value, which is a fault only in a column that is read. The text says why."""


@lru_cache(MAX_CACHED_CELLS)
def number(text: str, unit: str = "") -> str:
    if not unit and "." not in text:
        return text
    cell = Number(text)
    cell.unit = unit
    return cell
