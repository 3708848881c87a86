"""Rows of cells under a header, turned into values. Any tabular format can supply the rows."""

import csv
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NamedTuple

from pathmarket.formats.faults import Faults
from pathmarket.model.errors import quote

MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
# Most columns repeat a few values, and each is then parsed once.
MAX_CACHED_CELLS = 2**16

# The line on which a row starts, and its cells.
Row = tuple[int, list[str]]


class Column(NamedTuple):
    name: str
    # Raises ValueError with a message for people.
    read: Callable[[str], Any]
    required: bool = False
    # What to add when a required column or cell is missing.
    advice: str = ""


def csv_rows(lines: Iterable[str], faults: Faults, separator: str = ",") -> Iterator[Row]:
    """Rows that hold something. Broken quoting is fatal, as no later row can be trusted."""
    reader = csv.reader(lines, delimiter=separator, strict=True, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        problem = (
            f"is not CSV ({error}). In this row, close every quoted cell, and double each quote inside one."
        )
        raise faults.fatal(problem, line) from None


def read_table(
    rows: Iterator[Row], columns: Sequence[Column], faults: Faults
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each sound row's line and its values by column name. An empty cell's value is None."""
    header = next(rows, None)
    if header is None:
        raise faults.fatal(f"is empty. The first line must name the columns: {_names(columns)}.")
    present = _match_header(header, columns, faults)
    names = [column.name for column in present]
    readers = [_cell_reader(column) for column in present]
    for count, (line, cells) in enumerate(rows, 1):
        if count > MAX_ROWS:
            raise faults.fatal(f"the file has more than {MAX_ROWS:,} rows. Split it.", line)
        if len(cells) != len(names):
            advice = " Put quotes around a cell that holds a comma." if len(cells) > len(names) else ""
            faults.add(f"the header has {len(names)} cells, and this row has {len(cells)}.{advice}", line)
            continue
        try:
            values = dict(zip(names, map(operator.call, readers, cells), strict=True))
        except ValueError:
            # Again cell by cell, to name every fault.
            for name, read, cell in zip(names, readers, cells, strict=True):
                try:
                    read(cell)
                except ValueError as error:
                    faults.add(str(error), line, name)
        else:
            yield line, values


def _cell_reader(column: Column) -> Callable[[str], Any]:
    @lru_cache(MAX_CACHED_CELLS)
    def read(cell: str) -> Any:
        if cell := cell.strip():
            return column.read(cell)
        if column.required:
            raise ValueError(f"must not be empty.{column.advice}")
        return None

    return read


def _match_header(header: Row, columns: Sequence[Column], faults: Faults) -> list[Column]:
    line, cells = header
    known = {column.name: column for column in columns}
    names = [cell.strip().lower() for cell in cells]
    if len(names) > MAX_COLUMNS:
        raise faults.fatal(f"has more than {MAX_COLUMNS:,} columns.", line)
    if known.keys().isdisjoint(names):
        for separator, word in (";", "semicolons"), ("\t", "tabs"), ("|", "bars"):
            if separator in cells[0]:
                raise faults.fatal(f"separates its cells with {word}. Save it with commas.", line)
        raise faults.fatal(f"is not a header. The first line must name the columns: {_names(columns)}.", line)
    unused = [name for name in known if name not in names]
    for position, name in enumerate(names):
        if not name:
            faults.add(f"column {position + 1} has no name. Name it or remove it.", line)
        elif name not in known:
            nearest = get_close_matches(name, unused, 1)
            advice = f"Did you mean {quote(nearest[0])}?" if nearest else "Rename it or remove it."
            faults.add(f"is not a known column. {advice}", line, cells[position].strip())
        elif name in names[:position]:
            faults.add("appears twice.", line, name)
    for name in unused:
        if known[name].required:
            faults.add(f"is missing.{known[name].advice}", line, name)
    faults.check()
    return [known[name] for name in names]


def _names(columns: Sequence[Column]) -> str:
    return ",".join(column.name for column in columns if column.required)
