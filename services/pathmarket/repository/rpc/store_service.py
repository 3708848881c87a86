"""StoreService, the RPCs through which the other services reach the store."""

import asyncio
from collections.abc import AsyncGenerator
from functools import partial

from pathmarket import v1
from pathmarket.model.fields import fold, in_range
from pathmarket.model.messages import STORE_FORMAT
from pathmarket.model.offers import offer_key_of
from pathmarket.repository.rpc import streams
from pathmarket.repository.rpc.accounts import AccountServicer
from pathmarket.repository.store import Store
from pathmarket.repository.store.tables import CHUNK
from pathmarket.runtime.grpc_errors import to_refusal
from pathmarket.runtime.server.handlers import CallContext, allow, for_caller
from pathmarket.runtime.store_client import format_mismatch
from pathmarket.runtime.telemetry.observer import Observer

REPAIRS_PER_SCAN = 100
# Several of the largest contracts. A hundred of them would not fit in a message.
MAX_SCAN_BYTES = 4 * 2**20


class StoreServicer:
    def __init__(self, store: Store, accounts: AccountServicer, observer: Observer) -> None:
        self._observe = observer.observe_batched
        self._store = store
        self._accounts = accounts

    @allow(v1.ROLE_SERVICE)
    async def authenticate(
        self, request: v1.AuthenticateRequest, call: CallContext
    ) -> v1.AuthenticateResponse:
        _check_format(request.store_format)
        account = await self._accounts.key_owner(request.key_hash)
        return v1.AuthenticateResponse(account=account, store_format=STORE_FORMAT)

    @allow(v1.ROLE_SERVICE)
    async def read(self, request: v1.ReadRequest, call: CallContext) -> v1.ReadResponse:
        return await self._store.tables.read_with_pools(request)

    @allow(v1.ROLE_SERVICE)
    async def scan_contracts(
        self, request: v1.ScanContractsRequest, call: CallContext
    ) -> v1.ScanContractsResponse:
        tables, limit = self._store.tables, in_range(request.limit, "limit", 1, CHUNK)
        if request.HasField("timers_cursor"):
            contract_ids, cursor = await tables.timer_owners(request.timers_cursor, limit)
            return v1.ScanContractsResponse(contract_ids=contract_ids, next_cursor=cursor)
        if request.due:
            contract_ids = await tables.due_contract_ids(limit)
        elif request.debtor:
            contract_ids = (await self._store.ledger.debts(request.debtor))[:limit]
        else:
            contract_ids = await tables.names(
                self._index(request), request.after_contract_id, limit, backwards=request.newest_first
            )
        fitting = await tables.fitting(self._store.keys.contracts, contract_ids, MAX_SCAN_BYTES)
        found = await tables.read(contract_ids=fitting)
        return v1.ScanContractsResponse(
            contracts=found.contracts,
            revision=found.revision,
            store_time=found.store_time,
            more=len(contract_ids) == limit or len(fitting) < len(contract_ids),
        )

    @allow(v1.ROLE_SERVICE)
    async def scan_ledger(self, request: v1.ScanLedgerRequest, call: CallContext) -> v1.ScanLedgerResponse:
        after = in_range(request.after_sequence, "after_sequence", 0, 2**53)
        ledger = self._store.ledger
        read = ledger.entries_before if request.newest_first else ledger.entries
        return await read(request.account, after, in_range(request.limit, "limit", 1, CHUNK))

    @allow(v1.ROLE_SERVICE)
    async def scan_repairs(self, request: v1.ScanRepairsRequest, call: CallContext) -> v1.ScanRepairsResponse:
        return v1.ScanRepairsResponse(repairs=await self._store.tables.repairs(REPAIRS_PER_SCAN))

    @allow(v1.ROLE_SERVICE)
    async def commit(self, request: v1.CommitRequest, call: CallContext) -> v1.CommitResponse:
        return await self._store.commit(request)

    @allow(v1.ROLE_SERVICE)
    async def batch_read(self, request: v1.BatchReadRequest, call: CallContext) -> v1.BatchReadResponse:
        reads = (
            self._observe("Read", each.origin, partial(self.read, each, call)) for each in request.requests
        )
        return v1.BatchReadResponse(responses=await asyncio.gather(*reads), store_format=STORE_FORMAT)

    @allow(v1.ROLE_SERVICE)
    async def batch_commit(self, request: v1.BatchCommitRequest, call: CallContext) -> v1.BatchCommitResponse:
        _check_format(request.store_format)
        return v1.BatchCommitResponse(outcomes=await asyncio.gather(*map(self._outcome, request.requests)))

    @allow(v1.ROLE_SERVICE)
    def snapshot(self, request: v1.SnapshotRequest, call: CallContext) -> AsyncGenerator[v1.SnapshotResponse]:
        _check_format(request.store_format)
        return streams.snapshot(self._store)

    async def _outcome(self, request: v1.CommitRequest) -> v1.CommitOutcome:
        try:
            done = await self._observe("Commit", request.origin, partial(self._store.commit, request))
            return v1.CommitOutcome(response=done)
        except Exception as error:
            return v1.CommitOutcome(refusal=to_refusal(for_caller(error, "BatchCommit")))

    def _index(self, request: v1.ScanContractsRequest) -> str:
        keys = self._store.keys
        if request.HasField("account"):
            return keys.account_contracts(fold(request.account))
        if request.HasField("offer"):
            return keys.offer_contracts(offer_key_of(request.offer))
        return keys.awaiting_repair if request.awaiting_repair else keys.contract_index


def _check_format(store_format: int) -> None:
    """Keep a service of another release from admitting callers, committing or loading the market."""
    if store_format != STORE_FORMAT:
        raise format_mismatch(store_format, STORE_FORMAT)
