"""Reading the documents that accounts keep. Their writes go through the commit."""

from collections.abc import Sequence

from pathmarket import v1
from pathmarket.model.fields import fold
from pathmarket.repository.store import records
from pathmarket.repository.store.connection import Connection


class AccountDocuments:
    def __init__(self, connection: Connection) -> None:
        self._read = connection.read
        self._keys = connection.keys

    async def ids(self, account: str, *, due: bool) -> list[str]:
        """In no order. An account has few enough for one command."""
        if due:
            timers, now_s = self._keys.account_document_timers(fold(account)), (await self._read()).now_s
            result = await self._read(("ZRANGE", timers, "-inf", str(now_s), "BYSCORE"))
        else:
            result = await self._read(("HKEYS", self._keys.account_documents(fold(account))))
        return [name.decode() for name in result.replies[0]]

    async def read(self, account: str, ids: Sequence[str]) -> tuple[v1.ListDocumentsResponse, int]:
        """Those of the documents that exist, and how many the account has in all."""
        table = self._keys.account_documents(fold(account))
        result = await self._read(("HLEN", table), *(("HGET", table, one) for one in ids))
        count, *found = result.replies
        response = v1.ListDocumentsResponse(
            documents=map(records.account_document, filter(None, found)), revision=result.revision
        )
        response.store_time.seconds = result.now_s
        return response, count
