"""One cell of a canonical table, read and written. A reader takes trimmed text that is not empty."""

import re
from collections.abc import Iterable
from decimal import Decimal

from pathmarket.formats.quantities import parse_time
from pathmarket.model.errors import quote
from pathmarket.model.times import to_datetime

# A spreadsheet computes a cell that starts with one of these signs, or with a full-width twin, and
# shows it as text after an apostrophe. Where the list separator is ";", a cell starts there too.
_FORMULA = r"""(?='*[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])"""
_TO_GUARD = re.compile(rf"(^|;){_FORMULA}")
_GUARDED = re.compile(rf"(^|;)'{_FORMULA}")

_LIST_ITEM = re.compile(r"(?:\\[\\;|]|[^;|])+")
# Three zeros after a point are how half the world writes a thousand.
_WHOLE = re.compile(r"(-?[0-9]{1,18})(?:\.00?)?")
_DEGREES = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)")


def read_text(cell: str) -> str:
    return _GUARDED.sub(r"\1", cell) if "'" in cell else cell


def write_text(text: str) -> str:
    return _TO_GUARD.sub(r"\1'", text)


def read_list(cell: str) -> tuple[str, ...]:
    items = (re.sub(r"\\([\\;|])", r"\1", item) for item in _LIST_ITEM.findall(read_text(cell)))
    return tuple(item for item in items if item.strip())


def write_list(items: Iterable[str]) -> str:
    return ";".join(re.sub(r"[\\;|]", r"\\\g<0>", item) for item in items)


def read_whole(cell: str) -> int:
    if match := _WHOLE.fullmatch(cell):
        return int(match[1])
    if cell.isascii() and cell.isdigit():
        raise ValueError(f"{quote(cell)} is too large.")
    raise ValueError(f"cannot read {quote(cell)}. Write a whole number in the column's unit, in digits only.")


def write_money(micros: int) -> Decimal:
    """Six decimals, exactly."""
    return Decimal(f"{micros}e-6")


def read_time(cell: str) -> int:
    return parse_time(cell, None)


def write_time(seconds: int) -> str:
    return to_datetime(seconds).strftime("%Y-%m-%dT%H:%M:%SZ")


def read_degrees(cell: str) -> float:
    if not _DEGREES.fullmatch(cell):
        raise ValueError(f"cannot read {quote(cell)}. Write decimal degrees, such as -87.65.")
    return float(cell)


def write_degrees(degrees: float) -> Decimal:
    return Decimal(repr(degrees))
