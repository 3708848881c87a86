"""How the canonical CSV spells a cell, and how its guarded text and its lists are read back."""

import re
from collections.abc import Iterable
from decimal import Decimal

from pathmarket.model.times import to_datetime

# A spreadsheet computes a cell that starts with one of these signs, or with a full-width twin, and
# shows it as text after an apostrophe. Where the list separator is ";", a cell starts there too.
_FORMULA = r"""(?='*[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])"""
_TO_GUARD = re.compile(rf"(^|;){_FORMULA}")
_GUARDED = re.compile(rf"(^|;)'{_FORMULA}")

_LIST_ITEM = re.compile(r"(?:\\[\\;|]|[^;|])+")


def read_text(cell: str) -> str:
    return _GUARDED.sub(r"\1", cell) if "'" in cell else cell


def write_text(text: str) -> str:
    return _TO_GUARD.sub(r"\1'", text)


def read_list(cell: str) -> tuple[str, ...]:
    items = (re.sub(r"\\([\\;|])", r"\1", item) for item in _LIST_ITEM.findall(read_text(cell)))
    return tuple(item for item in items if item.strip())


def write_list(items: Iterable[str]) -> str:
    return ";".join(re.sub(r"[\\;|]", r"\\\g<0>", item) for item in items)


def write_money(micros: int) -> Decimal:
    """Six decimals, exactly."""
    return Decimal(f"{micros}e-6")


def write_time(seconds: int) -> str:
    return to_datetime(seconds).strftime("%Y-%m-%dT%H:%M:%SZ")


def write_degrees(degrees: float) -> Decimal:
    return Decimal(repr(degrees))
