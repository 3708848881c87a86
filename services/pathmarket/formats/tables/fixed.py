"""A CSV file whose columns have fixed names. It has no notices, so only what can mean nothing is skipped."""

import re
from collections.abc import Callable, Iterator, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NamedTuple

from pathmarket.formats.faults import Faults
from pathmarket.formats.tables.delimited import SEPARATORS, delimited_grid, wrong_width
from pathmarket.formats.tables.grid import MAX_CACHED_CELLS, MAX_COLUMNS, Row
from pathmarket.formats.text import find_encoding
from pathmarket.model.errors import quote

_REMARKS = re.compile(r"(note|remark|comment|description)s?")


class Column(NamedTuple):
    name: str
    # Takes trimmed text that is not empty, and raises ValueError with a message for people.
    read: Callable[[str], Any]
    required: bool = True


def read_fixed(
    data: bytes, columns: Sequence[Column], faults: Faults
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each sound row's line and its values by column name. An empty cell has no value."""
    known = {
        column.name: column._replace(read=lru_cache(MAX_CACHED_CELLS)(column.read)) for column in columns
    }

    def score(cells: list[str]) -> int:
        return len(known.keys() & map(_name, cells))

    grid = delimited_grid(*find_encoding(data, faults), SEPARATORS, score, faults)
    header = next(grid.rows(), None)
    needed = ",".join(column.name for column in columns if column.required)
    if header is None:
        raise faults.fatal(f"is empty. The first line must name the columns: {needed}.")
    if not score(header[1]):
        raise faults.fatal(f"is not a header. The first line must name the columns: {needed}.", header[0])
    names = _check_header(header, known, faults)
    for line, cells in grid.data_rows(1, faults):
        if len(cells) != len(names):
            faults.add(wrong_width(cells, len(names), grid.separator), line)
            continue
        values, faults_before = {}, faults.count
        for name, cell in zip(names, map(str.strip, cells), strict=True):
            if cell and not name:
                faults.add(f"{quote(cell)} stands under no heading. Name its column or remove it.", line)
            elif cell and name in known:
                try:
                    values[name] = known[name].read(cell)
                except ValueError as error:
                    faults.add(str(error), line, name)
            elif name in known and known[name].required:
                faults.add("must not be empty.", line, name)
        if faults.count == faults_before:
            yield line, values


def _name(title: str) -> str:
    """Makes bandwidth_kbps of "Bandwidth (kbps)"."""
    return "_".join(re.findall(r"[^\W_]+", title.casefold()))


def _check_header(header: Row, known: dict[str, Column], faults: Faults) -> list[str]:
    """The name of each column."""
    line, titles = header
    if len(titles) > MAX_COLUMNS:
        raise faults.fatal(f"has more than {MAX_COLUMNS:,} columns.", line)
    names = list(map(_name, titles))
    absent = [name for name in known if name not in names]
    for position, name in enumerate(names):
        if name in known and name in names[:position]:
            faults.add("appears twice.", line, name)
        elif name and name not in known and not _REMARKS.fullmatch(name):
            nearest = get_close_matches(name, absent, 1)
            advice = f"Did you mean {quote(nearest[0])}?" if nearest else 'Remove it, or name it "notes".'
            faults.add(f"is not a known column. {advice}", line, titles[position].strip())
    for name in absent:
        if known[name].required:
            faults.add("is missing.", line, name)
    faults.check()
    return names
