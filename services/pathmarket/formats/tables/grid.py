"""What every tabular format supplies: rows of text that can be read more than once."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from pathmarket.formats.diagnostics import Faults

MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
MAX_NESTING = 32
# Most columns repeat a few values, and each is then parsed once.
MAX_CACHED_CELLS = 2**16

# The line on which a row starts, and its cells.
GridRow = tuple[int, list[str]]


class Grid(NamedTuple):
    # Each call yields the rows that are not blank, from the top.
    rows: Callable[[], Iterator[GridRow]]
    # The CSV separator. It is empty for xlsx and JSON, whose rows may be shorter than the header.
    separator: str = ""
    # Whether totals, notes and the like may stand among the rows.
    may_have_notes: bool = True
    max_rows: int = MAX_ROWS

    def data_rows(self, top: int, faults: Faults) -> Iterator[GridRow]:
        """The rows after the first `top`."""
        for count, row in enumerate(islice(self.rows(), top, None), 1):
            if count > self.max_rows:
                raise faults.fatal(f"the file has more than {self.max_rows:,} rows. Split it.", row[0])
            yield row


class TypedCell(str):
    """A cell with a type. It hashes by identity, so that a cache never confuses it with plain text."""

    __hash__ = object.__hash__


class NumberCell(TypedCell):
    """A cell stored as a number, so its point is a decimal point. `unit` comes from its number format."""

    unit = ""


class PercentCell(NumberCell):
    """A number that the spreadsheet shows as a percentage, so 0.5 is 50%."""


class GroupedCell(TypedCell):
    """A whole number that the spreadsheet shows with a thousands separator."""


class DateCell(TypedCell):
    """A cell stored as a date."""


class ListCell(TypedCell):
    """Several values, written as a list in one cell."""


class ErrorCell(TypedCell):
    """A cell with no value, which is a fault only in a column that is read. The text says why."""


@lru_cache(MAX_CACHED_CELLS)
def number_cell(text: str, unit: str = "") -> str:
    if not unit and "." not in text:
        return text
    cell = NumberCell(text)
    cell.unit = unit
    return cell
