"""What every tabular format supplies: rows of text that can be read more than once."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from pathmarket.formats.faults import Faults

MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
MAX_NESTING = 32
# Most columns repeat a few values, and each is then parsed once.
MAX_CACHED_CELLS = 2**16

# The line on which a row starts, and its cells.
Row = tuple[int, list[str]]


class Grid(NamedTuple):
    # Rows that hold something, from the top.
    rows: Callable[[], Iterator[Row]]
    # Empty where the format itself tells cells apart, and a row may then stop short.
    separator: str = ""
    # Whether totals, notes and the like may stand among the rows.
    asides: bool = True

    def data_rows(self, top: int, faults: Faults) -> Iterator[Row]:
        """The rows after the first `top`."""
        for count, row in enumerate(islice(self.rows(), top, None), 1):
            if count > MAX_ROWS:
                raise faults.fatal(f"the file has more than {MAX_ROWS:,} rows. Split it.", row[0])
            yield row


class _Typed(str):
    """A cell that means more than its text, so a cache must not take it for that text."""

    __hash__ = object.__hash__


class Number(_Typed):
    """Stored as a number, so its point is a decimal point. `unit` is what is shown beside it."""

    unit = ""


class Listed(_Typed):
    """Several values, written as a list in one cell."""


class Broken(_Typed):
    """A cell with no value, which is a fault only in a column that is read. The text says why."""


@lru_cache(MAX_CACHED_CELLS)
def number(text: str, unit: str = "") -> str:
    if not unit and "." not in text:
        return text
    cell = Number(text)
    cell.unit = unit
    return cell
