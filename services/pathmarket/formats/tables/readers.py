"""For each column, what turns its cells into values."""

import re
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Any

from pathmarket.formats import cells
from pathmarket.formats.tables.amounts import Amounts
from pathmarket.formats.tables.conventions import Conventions, Note
from pathmarket.formats.tables.grid import MAX_CACHED_CELLS, Broken, Listed, Number
from pathmarket.formats.tables.headings import TIMES, meaning, squeeze
from pathmarket.formats.tables.layout import Placed
from pathmarket.model.errors import quote

# Between a time and its zone, where the zone has a column of its own.
ZONE_JOINT = "\0"

_BOTH_WAYS = {
    word: both
    for words, both in (
        ("true yes y t 1 x wahr vrai both bothways twoway bidirectional duplex full fullduplex", True),
        ("false no n f 0 falsch faux oneway unidirectional simplex", False),
    )
    for word in words.split()
}
_OPEN = frozenset({"na", "none", "null", "open", "openended", "never", "ongoing", "indefinite"})
_CANONICAL_PRICE = re.compile(r"([0-9]{1,6})(?:\.([0-9]{1,6}))?")
_CANONICAL_TIME = re.compile(r"[2-9][0-9]{3}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}Z")
_DEGREES = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")

Read = Callable[[str], Any]


class Cache(dict[str, Any]):
    """A column's values by cell. Most columns repeat a few, and each is then parsed once."""

    def __init__(self, read: Read, if_empty: str | None, conventions: Conventions) -> None:
        """`if_empty` is the fault of an empty cell. Without one, its value is None."""
        self._read, self._if_empty, self._conventions = read, if_empty, conventions
        # Cells that earn notices stay out of the dict itself, so that each use is counted.
        self._noted: dict[str, tuple[Any, list[Note]]] = {}

    def __missing__(self, cell: str) -> Any:
        if cell in self._noted:
            value, notes = self._noted[cell]
            for note in notes:
                self._conventions.repeat(note)
            return value
        value, notes = self._conventions.recording(self._parse, cell)
        if len(self) + len(self._noted) < MAX_CACHED_CELLS:
            if notes:
                self._noted[cell] = value, notes
            else:
                self[cell] = value
        return value

    def _parse(self, cell: str) -> Any:
        kind = type(cell)
        if kind is Broken:
            raise ValueError(cell)
        if kind is Listed and self._read is not cells.read_list:
            raise ValueError("holds a list. Write one value.")
        if text := cell if kind is Number else cell.strip():
            return self._read(text)
        if self._if_empty:
            raise ValueError(self._if_empty)
        return None


def reader(column: Placed, conventions: Conventions, amounts: Amounts, canonical: bool) -> Read:
    """In a `canonical` file, commas separate the cells and no flag says how to read numbers."""
    field = column.heading.field
    quantities = {"bandwidth": amounts.bandwidth, "delay": amounts.delay, "price": amounts.price}
    if field in quantities:
        read: Read = partial(quantities[field], column=column)
        # The canonical columns have short cuts, unless --column has given them another meaning.
        if column.heading == meaning(column.title):
            if column.title in ("bandwidth_kbps", "delay_us"):
                return partial(_whole, read)
            if column.title == "price_per_gbps_hour" and canonical:
                return partial(_price, read)
        return read
    if field in TIMES:
        return partial(_time, column, conventions)
    if field.endswith("itude"):
        return _degrees
    others: dict[str, Read] = {"bidirectional": _both_ways, "risk_groups": cells.read_list}
    return others.get(field, cells.read_text)


def _whole(read: Read, cell: str) -> Any:
    plain = len(cell) < 10 and cell.isascii() and cell.isdigit() and not isinstance(cell, Number)
    return int(cell) if plain and int(cell) > 0 else read(cell)


def _price(read: Read, cell: str) -> Any:
    # Without fractions, since a file has a million of these.
    match = _CANONICAL_PRICE.fullmatch(cell)
    if not match:
        return read(cell)
    whole, part = match.groups("")
    return int(whole + part.ljust(6, "0"))


def _time(column: Placed, conventions: Conventions, cell: str) -> int | None:
    if _CANONICAL_TIME.fullmatch(cell):
        try:
            return int(datetime.fromisoformat(cell).timestamp())
        except ValueError:
            pass
    cell, _, zone = cell.partition(ZONE_JOINT)
    if cell in ("-", "\u2013", "\u2014") or (cell[:1].isalpha() and squeeze(cell) in _OPEN):
        conventions.note("Took words for no date as an open start or end.", cell)
        return None
    return conventions.time(cell, column, zone)


def _both_ways(cell: str) -> bool:
    word = re.sub(r"(?<=[a-z])[ _-]", "", cell.casefold()).removesuffix(".0")
    if word not in _BOTH_WAYS:
        raise ValueError(f"cannot read {quote(cell)}. Write true or false.")
    return _BOTH_WAYS[word]


def _degrees(cell: str) -> float:
    # No angle reaches a thousand, so either mark is a decimal mark.
    text = cell.replace(",", ".").replace("\u2212", "-").removesuffix("°")
    if not _DEGREES.fullmatch(text):
        raise ValueError(f"cannot read {quote(cell)}. Write decimal degrees, such as -87.65.")
    return float(text)
