"""Answers each request: admits its sender, stores a command or answers a query."""

import asyncio
from collections.abc import Sequence

from pathmarket.apps.nsi.protocol import messages as m
from pathmarket.apps.nsi.protocol.datatypes import PROVIDER_PROTOCOL, Header
from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError
from pathmarket.apps.nsi.protocol.server import Received
from pathmarket.apps.nsi.provider import commands, refusals, reports
from pathmarket.apps.nsi.provider.connection import Connection, is_connection_id
from pathmarket.apps.nsi.provider.requesters import ANY_NSA, MAX_NSA_CHARS
from pathmarket.apps.nsi.provider.store import MAX_ATTEMPTS, Stored, too_busy
from pathmarket.apps.nsi.provider.worker import Worker
from pathmarket.model.errors import MarketError, quote
from pathmarket.model.limits import MAX_LISTED_NAMES
from pathmarket.model.times import to_datetime

# For each requester: the answers to queries that are still on their way to it.
MAX_OPEN_QUERIES = 16


class Gateway:
    def __init__(self, nsa_id: str, workers: Sequence[Worker]) -> None:
        self._nsa_id = nsa_id
        self._workers = {worker.requester.nsa: worker for worker in workers}
        self._replies: dict[Worker, set[asyncio.Task[None]]] = {worker: set() for worker in workers}

    async def handle(self, received: Received) -> m.Response:
        worker, header, request = self._admit(received), received.header, received.body
        try:
            match request:
                case m.Reserve() | m.GenericRequest():
                    return await self._command(worker, header, request)
                case m.Query() | m.NotificationQuery() | m.ResultQuery():
                    return await self._query(worker, header, request)
        except MarketError as error:
            raise refusals.from_market(error) from None
        raise NsiError(ErrorId.NOT_IMPLEMENTED, f"{m.name_of(type(request))} is for a requester agent.")

    async def close(self) -> None:
        tasks = [task for replies in self._replies.values() for task in replies]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _admit(self, received: Received) -> Worker:
        header, certificate = received.header, received.certificate
        worker = self._workers.get(header.requester_nsa) or self._workers.get(ANY_NSA)
        is_named = 0 < len(header.requester_nsa) <= MAX_NSA_CHARS
        if not (worker and is_named and worker.requester.owns(certificate)):
            shown = f" with the certificate of {quote(certificate.subject)}" if certificate else ""
            text = f"The operator has not admitted the agent {quote(header.requester_nsa)}{shown}."
            raise NsiError(ErrorId.UNAUTHORIZED, text)
        if header.provider_nsa != self._nsa_id:
            text = f"providerNSA: this agent is {self._nsa_id}, and not {quote(header.provider_nsa)}."
            raise NsiError(ErrorId.UNKNOWN_AGENT, text)
        if isinstance(received.body, m.Request) and header.protocol_version != PROVIDER_PROTOCOL:
            raise NsiError(ErrorId.VERSION_NOT_SUPPORTED, f"protocolVersion: must be {PROVIDER_PROTOCOL}.")
        # Nothing is posted in answer to a synchronous query, and some agents fill in any address there.
        is_posted_to = header.reply_to and type(received.body) not in m.SYNC_QUERIES
        if is_posted_to and not worker.requester.may_reply_to(header.reply_to or ""):
            text = f"replyTo: the operator has not permitted {quote(header.reply_to or '')} for this agent."
            raise NsiError(ErrorId.UNAUTHORIZED, text)
        return worker

    async def _command(
        self, worker: Worker, header: Header, request: m.Reserve | m.GenericRequest
    ) -> m.Response:
        is_new = isinstance(request, m.Reserve) and not request.connection_id
        connection_id = commands.new_connection_id(header) if is_new else request.connection_id or ""
        for _ in range(MAX_ATTEMPTS):
            if is_new:
                found, now_s = await worker.store.read(connection_id)
                stored = found or Stored(
                    Connection(connection_id, header.requester_nsa, self._nsa_id, now_s), now_s
                )
            else:
                stored = await _read_own(worker, header, connection_id)
            answer = commands.receive(stored.connection, header, request, stored.now_s)
            if answer.error_id and not stored.etag:
                raise NsiError(answer.error_id, answer.text)
            if await worker.store.write(stored):
                worker.wake(connection_id)
                if answer.error_id:
                    raise NsiError(answer.error_id, answer.text, connection_id)
                return (
                    m.ReserveResponse(connection_id) if isinstance(request, m.Reserve) else m.Acknowledgment()
                )
        raise too_busy()

    async def _query(
        self, worker: Worker, header: Header, query: m.Query | m.NotificationQuery | m.ResultQuery
    ) -> m.Response:
        is_sync, replies = type(query) in m.SYNC_QUERIES, self._replies[worker]
        if not (is_sync or header.reply_to):
            raise NsiError(ErrorId.MISSING_PARAMETER, "replyTo: must be given, or else use a Sync query.")
        answer = await _answer(worker, header, query, is_sync)
        if isinstance(answer, m.Response):
            return answer
        if len(replies) >= MAX_OPEN_QUERIES:
            text = f"The answers to {MAX_OPEN_QUERIES} queries have yet to reach this agent. Try again later."
            raise NsiError(ErrorId.RESOURCE_UNAVAILABLE, text)
        replies.add(task := asyncio.create_task(_reply(worker, header, answer)))
        task.add_done_callback(replies.discard)
        return m.Acknowledgment()


async def _read_own(worker: Worker, header: Header, connection_id: str) -> Stored:
    stored = (await worker.store.read(connection_id))[0] if is_connection_id(connection_id) else None
    if stored is None or stored.connection.requester_nsa != header.requester_nsa:
        text = f"This agent has no connection {quote(connection_id)} here."
        raise NsiError(ErrorId.CONNECTION_NONEXISTENT, text, connection_id[:MAX_NSA_CHARS] or None)
    return stored


async def _answer(
    worker: Worker, header: Header, query: m.Query | m.NotificationQuery | m.ResultQuery, is_sync: bool
) -> m.Message:
    if isinstance(query, m.Query):
        matching = await _matching(worker, header, query)
        last_s = max((one.modified_s for one in matching), default=None)
        # Times are whole seconds, so a change in the very second that is named counts as later.
        since_s = int(query.if_modified_since.timestamp()) if query.if_modified_since else 0
        recursive = isinstance(query, m.QueryRecursive)
        found = tuple(
            reports.summary(one, recursive=recursive) for one in matching if one.modified_s >= since_s
        )
        if recursive:
            return m.QueryRecursiveConfirmed(found)
        kind = m.QuerySummarySyncConfirmed if is_sync else m.QuerySummaryConfirmed
        return kind(found, to_datetime(last_s) if last_s else None)
    connection = (await _read_own(worker, header, query.connection_id)).connection
    if isinstance(query, m.ResultQuery):
        return (m.QueryResultSyncConfirmed if is_sync else m.QueryResultConfirmed)(
            reports.results(connection, query)
        )
    notifications = reports.notifications(connection, query)
    return (m.QueryNotificationSyncConfirmed if is_sync else m.QueryNotificationConfirmed)(notifications)


async def _matching(worker: Worker, header: Header, query: m.Query) -> list[Connection]:
    ids, global_ids = set(query.connection_ids), set(query.global_reservation_ids)
    if len(ids) + len(global_ids) > MAX_LISTED_NAMES:
        raise NsiError(ErrorId.UNSUPPORTED_PARAMETER, f"A query may name {MAX_LISTED_NAMES:,} ids.")
    wanted = [] if global_ids else list(filter(is_connection_id, ids))
    if ids and not (wanted or global_ids):
        return []
    return [
        one
        async for stored in worker.store.scan(wanted)
        if (one := stored.connection).requester_nsa == header.requester_nsa
        and (not (ids or global_ids) or one.id in ids or one.global_reservation_id in global_ids)
    ]


async def _reply(worker: Worker, header: Header, answer: m.Message) -> None:
    """A query changes nothing and can be asked again, so its answer is not stored, and is tried briefly."""
    for wait_s in 0, *reports.RETRY_WAITS_S[:3]:
        await asyncio.sleep(wait_s)
        if await worker.post(header.reply_to or "", header.for_callback(), answer):
            return
