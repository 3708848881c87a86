"""Connections as documents of their requester's account, and the leases by which replicas share the work."""

import hashlib
import secrets
import zlib
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass

import structlog
from pydantic import TypeAdapter

from pathmarket import v1
from pathmarket.apps.nsi.provider.connection import Connection
from pathmarket.client import AsyncClient
from pathmarket.model.accounts import MAX_DOCUMENT_BYTES
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.limits import MAX_PAGE_SIZE

log = structlog.get_logger()

# After a replica dies, its connections wait this long for another.
LEASE_S = 5
MAX_ATTEMPTS = 20
# The most that a document may unpack to, since the account's key can write anything there.
_MAX_JSON_BYTES = 4 * 2**20
_JSON = TypeAdapter(Connection)


@dataclass
class Stored:
    """A connection as it was read, with the store's time. The etag of a new one is empty."""

    connection: Connection
    now_s: int
    etag: str = ""


class ConnectionStore:
    """The connections of one requester agent."""

    def __init__(self, client: AsyncClient, requester_nsa: str) -> None:
        """With no `requester_nsa`, those of any agent that uses the account."""
        self._client = client
        self._prefix = f"nsi/{hashlib.sha256(requester_nsa.encode()).hexdigest()[:12]}/"
        self._replica = secrets.token_hex(8)
        self._unreadable: set[str] = set()

    async def read(self, connection_id: str) -> tuple[Stored | None, int]:
        """The connection if there is one, and the store's time."""
        page = await self._page(v1.ListDocumentsRequest(document_ids=[self._prefix + connection_id]))
        return next(iter(self._unpack(page)), None), page.store_time.seconds

    async def scan(self, connection_ids: Sequence[str] = (), *, due: bool = False) -> AsyncIterator[Stored]:
        ids = (self._prefix + one for one in connection_ids)
        request = v1.ListDocumentsRequest(document_ids=ids, due=due, page_size=MAX_PAGE_SIZE)
        while True:
            page = await self._page(request)
            for stored in self._unpack(page):
                yield stored
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    def is_leased_by_another(self, stored: Stored) -> bool:
        connection = stored.connection
        return connection.lease_holder not in ("", self._replica) and stored.now_s < connection.lease_end_s

    def is_leased_here(self, stored: Stored) -> bool:
        return (
            stored.connection.lease_holder == self._replica and stored.now_s < stored.connection.lease_end_s
        )

    async def write(self, stored: Stored) -> bool:
        """False if it has changed since it was read. The writer takes a free lease while there is work."""
        connection = stored.connection
        if not self.is_leased_by_another(stored):
            lease = (self._replica, stored.now_s + LEASE_S) if connection.has_work(stored.now_s) else ("", 0)
            connection.lease_holder, connection.lease_end_s = lease
        while len(value := zlib.compress(_JSON.dump_json(connection))) > MAX_DOCUMENT_BYTES:
            if not connection.callbacks:
                break
            connection.forget_callback()
        document = v1.AccountDocument(id=self._prefix + connection.id, etag=stored.etag, value=value)
        if (due_s := connection.due_s()) is not None:
            document.due_time.seconds = due_s
        try:
            stored.etag = await self._client.put_document(document)
        except MarketError as error:
            if error.reason != Reason.STALE_ETAG:
                raise
            return False
        return True

    async def update(self, connection_id: str, edit: Callable[[Connection, int], object]) -> None:
        """Store what `edit` does, given the connection and the time. It runs again after a conflict."""
        for _ in range(MAX_ATTEMPTS):
            stored, now_s = await self.read(connection_id)
            if stored is None:
                return
            edit(stored.connection, now_s)
            if await self.write(stored):
                return
        raise too_busy()

    async def delete(self, stored: Stored) -> None:
        document = v1.AccountDocument(id=self._prefix + stored.connection.id, etag=stored.etag)
        await self._client.delete_document(document)

    async def _page(self, request: v1.ListDocumentsRequest) -> v1.ListDocumentsResponse:
        return await self._client.call(request, v1.ListDocumentsResponse)

    def _unpack(self, page: v1.ListDocumentsResponse) -> list[Stored]:
        found = []
        for document in page.documents:
            if not document.id.startswith(self._prefix):
                continue
            try:
                connection = _JSON.validate_json(
                    zlib.decompressobj().decompress(document.value, _MAX_JSON_BYTES)
                )
            except (ValueError, zlib.error):
                if document.id not in self._unreadable:
                    self._unreadable.add(document.id)
                    log.warning("a document is no NSI connection, and is passed over", document=document.id)
                continue
            if document.id == self._prefix + connection.id:
                found.append(Stored(connection, page.store_time.seconds, document.etag))
        return found


def too_busy() -> MarketError:
    return MarketError(Reason.CONFLICT, "Other requests kept changing the connection. Try again.")
