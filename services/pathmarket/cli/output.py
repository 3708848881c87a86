"""All that commands write. Results go to stdout and notes to stderr, and no text can steer a terminal."""

import json
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message
from rich.cells import cell_len

Item = TypeVar("Item")
Record = TypeVar("Record", bound=Message)
# Each heading, and how to write an item's cell under it.
Columns = Mapping[str, Callable[[Item], str]]

# Headings of figures, which line up on the right.
_FIGURES = frozenset(
    {"#", "BANDWIDTH", "DELAY", "FREE", "ITINERARIES", "PRICE", "PRICE/GBPS-HOUR", "RESERVED"}
)


def plain(text: str) -> str:
    """The text, with every character that a terminal might obey spelled out."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def note(message: str) -> None:
    print(*map(plain, message.split("\n")), sep="\n", file=sys.stderr)


def print_json(message: Message) -> None:
    """One line. Zeros are written out, since a price of zero is not a missing price."""
    fields = MessageToDict(
        message, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
    )
    print(json.dumps(fields))


def print_table(items: Iterable[Item], columns: Columns[Item]) -> None:
    """One line for each item, however narrow the terminal, so that nothing is cut and grep works."""
    rows = [list(columns), *([plain(show(item)) or "-" for show in columns.values()] for item in items)]
    widths = [max(map(cell_len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        cells = map(_pad, row, widths, (heading in _FIGURES for heading in columns))
        print("  ".join(cells).rstrip())


def print_fields(fields: Mapping[str, str]) -> None:
    """One record, a field a line. Empty fields are left out."""
    width = max(map(len, fields))
    for label, value in fields.items():
        if value:
            print(f"{label:{width}}  {plain(value)}")


def print_one(record: Record, show: Callable[[Record], None], as_json: bool) -> None:
    if as_json:
        print_json(record)
    else:
        show(record)


def print_list(records: Iterable[Record], columns: Columns[Record], as_json: bool, if_empty: str) -> None:
    if as_json:
        for record in records:
            print_json(record)
        return
    listed: Sequence[Record] = list(records)
    if listed:
        print_table(listed, columns)
    else:
        note(if_empty)


def _pad(cell: str, width: int, on_right: bool) -> str:
    padding = " " * (width - cell_len(cell))
    return padding + cell if on_right else cell + padding
