"""All that commands write. Results go to stdout and notes to stderr, and no text can steer a terminal."""

import io
import json
import re
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Self, TextIO, TypeVar

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp
from rich.cells import cell_len

from pathmarket.model.times import show_time

Item = TypeVar("Item")
Record = TypeVar("Record", bound=Message)
# Each heading, and how to write an item's cell under it.
Columns = Mapping[str, Callable[[Item], str]]

# The columns of numbers, which are aligned to the right.
_NUMERIC_HEADINGS = frozenset(
    {"#", "BANDWIDTH", "DELAY", "FREE", "ITINERARIES", "RATE", "RESERVED"}
    | {"AMOUNT", "BALANCE", "CHARGE", "PORT-PRICE", "PRICE", "PRICE/GBPS-HOUR"}
    | {"CHARGED", "CONTRACTS", "EARNED", "EARNINGS", "FEE", "HELD", "PAID", "REFUNDED", "TO-COME", "TOTAL"}
    | {"MEAN", "PEAK", "WITH-HOLDS"}
    | {"FIRST-MONTH", "PER-MONTH", "RECURRING", "SET-UP"}
)
_DECIMALS = re.compile(r"\.[0-9]+")


def plain(text: str) -> str:
    """The text, with every character that a terminal might obey spelled out."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def time_of(moment: Timestamp) -> str:
    return show_time(moment.seconds)


def note(message: str) -> None:
    print(*map(plain, message.split("\n")), sep="\n", file=sys.stderr)


def print_json(message: Message, file: TextIO | None = None) -> None:
    """Print one line of JSON. Zeros are written out, since a price of zero is not a missing price."""
    fields = MessageToDict(
        message, preserving_proto_field_name=True, always_print_fields_with_no_presence=True
    )
    print(json.dumps(fields), file=file)


def csv_output() -> TextIO:
    """Stdout, set to write the same bytes in every locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    return sys.stdout


def print_table(items: Iterable[Item], columns: Columns[Item]) -> None:
    """One line for each item, however narrow the terminal, so that nothing is cut and grep works."""
    listed = list(items)
    laid_out = [
        _lay_out(heading, [plain(show(item)) or "-" for item in listed]) for heading, show in columns.items()
    ]
    for row in zip(*laid_out, strict=True):
        print("  ".join(row).rstrip())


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


def _lay_out(heading: str, cells: Sequence[str]) -> list[str]:
    """A column with its heading, all of one width."""
    if heading not in _NUMERIC_HEADINGS:
        width = max(map(cell_len, [heading, *cells]))
        return [cell + " " * (width - cell_len(cell)) for cell in [heading, *cells]]
    # Pad to the same number of decimals, or 4.5 would look smaller than 3.25.
    decimals = max((len(match[0]) for cell in cells if (match := _DECIMALS.search(cell))), default=0)
    figures = [heading, *(_DECIMALS.sub(lambda match: match[0].ljust(decimals, "0"), cell) for cell in cells)]
    width = max(map(len, figures))
    return [figure.rjust(width) for figure in figures]


TERMINAL_EVERY_S = 0.5
LOG_EVERY_S = 10.0


class Progress:
    """A terminal gets one line, rewritten in place and erased at the end. A log gets a line now and then."""

    def __init__(self, doing: str, total: int | None, things: str) -> None:
        self._doing = doing
        self._of = things if total is None else f"of {total:,} {things}"
        self._in_place = sys.stderr.isatty()
        self._every_s = TERMINAL_EVERY_S if self._in_place else LOG_EVERY_S
        self._show_at = time.monotonic() + self._every_s
        self._width = 0

    def update(self, done: int) -> None:
        if time.monotonic() >= self._show_at:
            self._show_at = time.monotonic() + self._every_s
            line = f"{self._doing}: {done:,} {self._of}"
            self._width = len(line)
            print(line, end="\r" if self._in_place else "\n", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._in_place and self._width:
            print(" " * self._width, end="\r", file=sys.stderr, flush=True)
