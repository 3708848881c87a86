"""Copies a live market in short steps: a scan of its keys, and then a journal of the writes made meanwhile.

The outbox cannot serve as that journal, because keys, documents and receipts make no events.
"""

import secrets
from collections.abc import AsyncGenerator, Iterable, Iterator
from contextlib import suppress
from typing import Any

import msgpack
from redis.asyncio.connection import AbstractConnection

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.messages import STORE_FORMAT
from pathmarket.model.times import to_timestamp
from pathmarket.repository.backup import rows
from pathmarket.repository.store.connection import Connection, pack, read_script, store_errors
from pathmarket.repository.store.keys import Keys, is_backed_up, starting_with

# A journal that nobody has read for this long is dropped, so a dead reader cannot fill Redis.
LEASE_S = 60
_COMMITS_PER_READ = 50
_SCRIPT = read_script("copy", __package__)


async def backup(connection: Connection) -> AsyncGenerator[v1.BackupMarketResponse]:
    pool = connection.redis.connection_pool
    with store_errors():
        # One link, never replaced: a scan's cursor means nothing to a Redis that has restarted.
        link = await pool.get_connection()  # type: ignore[no-untyped-call]
        copy = _LiveCopy(link, connection.keys)
        try:
            if not await copy.step("open"):
                raise MarketError(
                    Reason.LIMIT_REACHED, "Too many backups and audits are running. Wait for one."
                )
            yield v1.BackupMarketResponse(store_format=STORE_FORMAT)
            async for response in copy.responses():
                yield response
        finally:
            try:
                with suppress(MarketError), store_errors():
                    await copy.step("close")
            finally:
                await pool.release(link)


class _LiveCopy:
    def __init__(self, link: AbstractConnection, keys: Keys) -> None:
        self._link = link
        self._keys = keys
        self._prefix_bytes = len(keys.prefix.encode())
        self._id = secrets.token_hex(8)

    async def step(self, name: str, *argument: object) -> Any:
        packed = pack([name, self._keys.meta, self._keys.journals, self._id, LEASE_S, argument])
        await self._link.send_command("EVAL", _SCRIPT, 0, packed)
        reply = await self._link.read_response()
        if reply is None:
            message = f"The market was restored while it was read, or the reader paused for {LEASE_S} s."
            raise MarketError(Reason.HISTORY_GONE, f"{message} Start again.")
        return reply

    async def responses(self) -> AsyncGenerator[v1.BackupMarketResponse]:
        cursor = None
        while cursor != b"0":
            cursor, keys = await self.step("keys", cursor or b"0", starting_with(self._keys.prefix))
            places = [(key, b"0") for key in keys if is_backed_up(key[self._prefix_bytes :])]
            while places:
                found = await self.step("members", *places)
                scanned: list[rows.BackupRow] = []
                read, places = places[: len(found)], places[len(found) :]
                for (key, start), (kind, following, members) in zip(read, found, strict=True):
                    scanned += _scanned_rows(key[self._prefix_bytes :], kind, start, members)
                    if following != b"0":
                        places.append((key, following))
                for response in _responses(scanned):
                    yield response

        length, revision, commit_id, now_s = await self.step("cut")
        for first in range(1, length, _COMMITS_PER_READ):
            commits = await self.step("journal", first, min(first + _COMMITS_PER_READ, length) - 1)
            for response in _responses(self._journal_rows(commits)):
                yield response
        position = v1.Position(revision=int(revision), commit_id=commit_id.decode())
        yield v1.BackupMarketResponse(position=position, store_time=to_timestamp(int(now_s)))

    def _journal_rows(self, commits: Iterable[bytes]) -> Iterator[rows.BackupRow]:
        for commit in commits:
            for verb, key, *arguments in msgpack.unpackb(commit, raw=True):
                yield from rows.split(verb, key[self._prefix_bytes :], arguments)


def _responses(some: Iterable[rows.BackupRow]) -> Iterator[v1.BackupMarketResponse]:
    return (v1.BackupMarketResponse(data=part) for part in rows.pack_parts(some))


def _scanned_rows(name: bytes, kind: bytes, cursor: bytes, members: list[bytes]) -> Iterable[rows.BackupRow]:
    match kind:
        case b"hash":
            return rows.split(b"HSET", name, members)
        case b"zset":
            return rows.split(b"ZADD", name, members[::-1])
        case b"string":
            return rows.split(b"SET", name, members)
        case b"list":
            return ((b"RPUSH", name, b"%d" % i, item) for i, item in enumerate(members, int(cursor)))
        case b"none":
            return ()
    raise TypeError(f"A backup cannot hold {name!r}, which is a {kind!r}.")
