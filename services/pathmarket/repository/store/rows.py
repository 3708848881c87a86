"""The rows of a backup. Each is one write to a key, which is named without the market's prefix.

Making a write again changes nothing, so rows that were read while the market moved, followed by the writes
made meanwhile, come to the market as it stood after the last of them.
"""

from collections.abc import Iterable, Iterator, Sequence

import msgpack

from pathmarket.model.errors import invalid
from pathmarket.repository.store.connection import pack
from pathmarket.repository.store.keys import is_backed_up

# A verb, a key's name, and the verb's arguments.
Row = Sequence[bytes]

# Staging a part holds Redis about as long as a large commit does.
PART_BYTES = 128 * 2**10

# Arguments for one member. They are those of Redis, except that SET has a value and its expiry in Unix
# milliseconds, and RPUSH has the item's index and then the item.
_ARITY = {b"HSET": 2, b"HDEL": 1, b"ZADD": 2, b"ZREM": 1, b"ZREMRANGEBYSCORE": 2, b"SET": 2, b"RPUSH": 2}


def split(verb: bytes, name: bytes, arguments: Sequence[bytes]) -> Iterator[Row]:
    """One row for each member of a command."""
    arity = _ARITY[verb]
    return ((verb, name, *arguments[start : start + arity]) for start in range(0, len(arguments), arity))


def pack_parts(rows: Iterable[Row]) -> Iterator[bytes]:
    part: list[Row] = []
    size_bytes = 0
    for row in rows:
        part.append(row)
        size_bytes += sum(map(len, row))
        if size_bytes >= PART_BYTES:
            yield pack(part)
            part, size_bytes = [], 0
    if part:
        yield pack(part)


def unpack_part(data: bytes) -> list[Row]:
    """Refuses anything but writes to a market's own keys."""
    try:
        rows = msgpack.unpackb(data, raw=True)
    except ValueError:
        rows = None
    if not isinstance(rows, list) or not all(map(_is_row, rows)):
        raise invalid("data", "is not a part of a backup.")
    return rows


def _is_row(row: object) -> bool:
    return (
        isinstance(row, list)
        and len(row) > 2
        and all(isinstance(word, bytes) for word in row)
        and _ARITY.get(row[0]) == len(row) - 2
        and is_backed_up(row[1])
    )
