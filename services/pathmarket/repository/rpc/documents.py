"""The RPCs by which an account's program, such as the NSI gateway, keeps its state in the store."""

from collections.abc import AsyncGenerator
from typing import TypeVar

from pathmarket import v1
from pathmarket.model.accounts import (
    MAX_DOCUMENT_BYTES,
    MAX_DOCUMENTS,
    PARTIES,
    find_account,
    rely_on_account,
)
from pathmarket.model.errors import MarketError, Reason, invalid
from pathmarket.model.fields import clean_name, clean_names, time_s
from pathmarket.model.messages import new_etag
from pathmarket.repository.store import Store
from pathmarket.runtime.server.handlers import CallContext, allow
from pathmarket.runtime.server.paging import Pager
from pathmarket.runtime.server.writes import write_once

# Even the largest documents then hold Redis only briefly.
_CHUNK = 32

Response = TypeVar("Response", v1.PutDocumentResponse, v1.DeleteDocumentResponse)


class DocumentServicer:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._documents = store.account_documents

    @allow(*PARTIES)
    async def list_documents(
        self, request: v1.ListDocumentsRequest, call: CallContext
    ) -> v1.ListDocumentsResponse:
        account, pager = call.acting_for(request.account, "account"), Pager(request)
        if account != call.account.name:
            await self._account(account)
        wanted = set(clean_names(request.document_ids, "document_ids"))
        if request.due or not wanted:
            stored = set(await self._documents.ids(account, due=request.due))
            wanted = wanted & stored if wanted else stored
        ids = sorted(one for one in wanted if one > pager.after)
        first, _ = await self._documents.read(account, ids[:_CHUNK])

        async def scan() -> AsyncGenerator[tuple[str, v1.AccountDocument | None]]:
            for at in range(0, len(ids), _CHUNK):
                found = (await self._documents.read(account, ids[at : at + _CHUNK]))[0] if at else first
                for document in found.documents:
                    yield document.id, document

        page, token = await pager.fill(scan())
        return v1.ListDocumentsResponse(
            documents=page, next_page_token=token, revision=first.revision, store_time=first.store_time
        )

    @allow(*PARTIES)
    async def put_document(self, request: v1.PutDocumentRequest, call: CallContext) -> v1.PutDocumentResponse:
        document = v1.AccountDocument(etag=new_etag(), value=request.value)
        if len(request.value) > MAX_DOCUMENT_BYTES:
            raise invalid("value", f"must have at most {MAX_DOCUMENT_BYTES:,} bytes.")
        if request.HasField("due_time"):
            document.due_time.FromSeconds(time_s(request.due_time, "due_time"))
        return await self._write(request, call, document, v1.PutDocumentResponse(etag=document.etag))

    @allow(*PARTIES)
    async def delete_document(
        self, request: v1.DeleteDocumentRequest, call: CallContext
    ) -> v1.DeleteDocumentResponse:
        return await self._write(request, call, v1.AccountDocument(), v1.DeleteDocumentResponse())

    async def _write(
        self,
        request: v1.PutDocumentRequest | v1.DeleteDocumentRequest,
        call: CallContext,
        document: v1.AccountDocument,
        response: Response,
    ) -> Response:
        name = call.acting_for(request.account, "account")
        document.id = clean_name(request.document_id, "document_id")

        async def decide() -> tuple[v1.CommitRequest, Response]:
            found, count = await self._documents.read(name, [document.id])
            if request.etag != (found.documents[0].etag if found.documents else ""):
                raise MarketError(Reason.STALE_ETAG, "The stored document has another etag. Read it again.")
            if document.etag and not found.documents and count >= MAX_DOCUMENTS:
                message = f"An account may have {MAX_DOCUMENTS:,} documents. Delete one first."
                raise MarketError(Reason.LIMIT_REACHED, message, limit=MAX_DOCUMENTS)
            commit = v1.CommitRequest()
            commit.account_document_writes.add(account=name, document=document, previous_etag=request.etag)
            if not found.documents:
                rely_on_account(commit, await self._account(name))
            return commit, response

        return await write_once(self._store, call, request, type(response), decide)

    async def _account(self, name: str) -> v1.Account:
        return find_account((await self._store.tables.read(account_names=[name])).accounts, name, "account")
