"""Reading the market's recent events, which each commit appends in the same step as its records."""

import asyncio
from contextlib import suppress

import msgpack
from google.protobuf.timestamp_pb2 import Timestamp

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason
from pathmarket.repository.store import records
from pathmarket.repository.store.connection import Connection, read_script, store_errors

# A read ends with the commit that brings it to this many events or bytes.
READ_EVENTS = 1_000
READ_BYTES = 2 * 2**20
_BLOCK_MS = 1_000


class Outbox:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._key = connection.keys.outbox
        self._script = connection.redis.register_script(read_script("outbox"))
        self._waits: dict[int, asyncio.Task[bool]] = {}

    async def head(self) -> v1.Position:
        return (await self._connection.read()).position

    async def oldest(self) -> int:
        """The lowest `after_revision` that `read` accepts."""
        head, events = await self._commits(0, 1)
        return events[0].revision - 1 if events else head.revision

    async def position_at(self, revision: int) -> v1.Position:
        """A revision with its commit's id. It is refused unless `read` could go on from there."""
        commit_id, _ = await self._after(revision, "", 1)
        return v1.Position(revision=revision, commit_id=commit_id)

    async def read(self, after_revision: int, after_commit_id: str = "") -> list[v1.Event]:
        """The next events, up to the end of a commit. `after_commit_id`, if given, must fit the history."""
        return (await self._after(after_revision, after_commit_id, READ_EVENTS))[1]

    async def _after(
        self, after_revision: int, after_commit_id: str, most_events: int
    ) -> tuple[str, list[v1.Event]]:
        """The id of a revision's commit, and the events that follow the revision."""
        head, events = await self._commits(after_revision, most_events)
        if head.revision < after_revision:
            if after_commit_id:
                raise _history_changed(after_revision)
            message = f"The market is at revision {head.revision}, and has not reached {after_revision}."
            raise MarketError(Reason.REVISION_AHEAD, message, revision=head.revision)
        if head.revision == after_revision:
            commit_id = head.commit_id
        elif not events or events[0].revision > after_revision + 1:
            message = (
                f"The events after revision {after_revision} are no longer kept. Read the market afresh."
            )
            raise MarketError(Reason.HISTORY_GONE, message, revision=head.revision)
        else:
            whole = events[0].revision == after_revision + 1
            commit_id = events[0].previous_commit_id if whole else events[0].commit_id
        if after_commit_id and after_commit_id != commit_id:
            raise _history_changed(after_revision)
        return commit_id, [event for event in events if event.revision > after_revision]

    async def _commits(self, after_revision: int, most_events: int) -> tuple[v1.Position, list[v1.Event]]:
        """The market's head, and the events of the first commits kept that end after a revision."""
        with store_errors():
            revision, commit_id, entries = await self._script(
                [self._connection.keys.meta, self._key], [after_revision, most_events, READ_BYTES]
            )
        head = v1.Position(revision=int(revision or 0), commit_id=commit_id)
        return head, [event for entry in entries for event in _events(*entry)]

    async def wait(self, after_revision: int, timeout_s: float) -> None:
        """Return when `read` may have more to say, or at the timeout."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not await asyncio.shield(self._shared_wait(after_revision)):
                    pass

    async def close(self) -> None:
        waits = list(self._waits.values())
        for wait in waits:
            wait.cancel()
        await asyncio.gather(*waits, return_exceptions=True)

    def _shared_wait(self, after_revision: int) -> asyncio.Task[bool]:
        # All watchers that have caught up wait for the same revision, so they need one connection.
        if after_revision not in self._waits:
            self._waits[after_revision] = asyncio.create_task(self._block(after_revision))
        return self._waits[after_revision]

    async def _block(self, after_revision: int) -> bool:
        try:
            with store_errors():
                redis = self._connection.redis
                return bool(await redis.xread({self._key: f"{after_revision}-0"}, count=1, block=_BLOCK_MS))
        except MarketError:
            return True  # The read that follows reports it.
        finally:
            del self._waits[after_revision]


def _events(header: bytes, bodies: bytes) -> list[v1.Event]:
    first, commit_id, previous_commit_id, seconds, microseconds, *rest = msgpack.unpackb(header)
    events = [v1.Event.FromString(body) for body in msgpack.unpackb(records.expand(bodies), raw=True)]
    shared = v1.Event(
        commit_last_revision=first + len(events) - 1,
        commit_id=commit_id,
        previous_commit_id=previous_commit_id,
        commit_time=Timestamp(seconds=seconds, nanos=microseconds * 1_000),
    )
    for revision, event in enumerate(events, first):
        event.MergeFrom(shared)
        event.revision = revision
    # Only the commit script knows an entry's sequence and balance. It lists them in the order of the events.
    entries = (posting.entry for event in events for posting in event.postings)
    for entry, posted in zip(entries, rest[1] if len(rest) > 1 else (), strict=True):
        entry.sequence, entry.balance_micros = posted
        entry.create_time.seconds = seconds
    return events


def _history_changed(revision: int) -> MarketError:
    message = (
        f"The store was restored, and revision {revision} is not the one you saw. Read the market afresh."
    )
    return MarketError(Reason.HISTORY_CHANGED, message)
