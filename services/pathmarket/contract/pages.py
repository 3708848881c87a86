"""Filling a page of a list from the repository's scans, which know nothing of its filters."""

from collections.abc import AsyncGenerator, Awaitable, Callable
from typing import Generic, NamedTuple

from pathmarket.runtime.paging import Item, Pager


class Chunk(NamedTuple, Generic[Item]):
    # Each record's cursor, and the record if it is wanted.
    records: list[tuple[str, Item | None]]
    revision: int
    more: bool


async def fill_page(
    pager: Pager, read_chunk: Callable[[str, int], Awaitable[Chunk[Item]]], chunk_size: int
) -> tuple[list[Item], str, int]:
    """The items, the next token and the first revision read. `read_chunk` takes a cursor and a limit."""
    revisions: list[int] = []

    async def scan() -> AsyncGenerator[tuple[str, Item | None]]:
        # Without a filter, one record more than the page is all that is needed.
        after, limit = pager.after, min(pager.size + 1, chunk_size)
        while True:
            records, revision, more = await read_chunk(after, limit)
            revisions.append(revision)
            for record in records:
                yield record
            if not (records and more):
                return
            after, limit = records[-1][0], chunk_size

    items, token = await pager.fill(scan())
    return items, token, revisions[0]
