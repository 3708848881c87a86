"""Writes protobuf's wire format. Each helper takes the position to write at, and returns the next."""

from pathmarket.planner.engine.kernels.compiler import helper, unsigned
from pathmarket.planner.engine.kernels.layout import Bytes
from pathmarket.planner.engine.kernels.texts import span

# A tag and the longest varint.
MAX_NUMBER_BYTES = 12

_VARINT = 0
_DELIMITED = 2


@helper
def _put(out: Bytes, at: int, byte: int) -> None:
    out[unsigned(at)] = byte


@helper
def _varint(out: Bytes, at: int, value: int) -> int:
    while value > 0x7F:
        _put(out, at, value | 0x80)
        value >>= 7
        at += 1
    _put(out, at, value)
    return at + 1


@helper
def number(out: Bytes, at: int, field: int, value: int) -> int:
    """An integer that is not negative, or a bool as 0 or 1."""
    return _varint(out, _varint(out, at, field << 3 | _VARINT), value) if value else at


@helper
def text(out: Bytes, at: int, field: int, texts: Bytes, cell: int) -> int:
    first, size = span(texts, cell)
    at = _varint(out, _varint(out, at, field << 3 | _DELIMITED), size)
    for offset in range(size):
        _put(out, at + offset, texts[unsigned(first + offset)])
    return at + size


@helper
def begin_message(out: Bytes, at: int, field: int, most_bytes: int) -> int:
    """Leave room for a length of up to `most_bytes`. A varint may be longer than its value needs."""
    return _varint(out, _varint(out, at, field << 3 | _DELIMITED), most_bytes)


@helper
def end_message(out: Bytes, at: int, first: int, most_bytes: int) -> int:
    """Fill in the length of the message for which `begin_message` returned `first`."""
    size, width = at - first, 1
    while most_bytes >> 7 * width:
        width += 1
    for place in range(width):
        _put(out, first - width + place, size >> 7 * place | (0x80 if place < width - 1 else 0))
    return at
