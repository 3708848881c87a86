"""The RPCs on money alone: deposits, payouts and statements."""

from itertools import accumulate
from typing import TypeVar

from pathmarket import v1
from pathmarket.contract.reads import add_updates, begin_updates, read_request_for_contracts
from pathmarket.contract.uptime import Uptime
from pathmarket.model import limits
from pathmarket.model.accounts import ESCROW, OUTSIDE, PARTIES, find_account, rely_on_account
from pathmarket.model.fields import check_after, clean_name, clean_note, fold, in_range, time_s
from pathmarket.model.times import OPEN_END, OPEN_START
from pathmarket.runtime.server.handlers import CallContext, allow
from pathmarket.runtime.server.paging import Chunk, Pager, fill_page, sequence_of
from pathmarket.runtime.server.writes import write_once
from pathmarket.runtime.store_client import StoreClient

_SCAN_CHUNK = 1_000
_DEBTS_AT_ONCE = 100

Response = TypeVar("Response", v1.RecordDepositResponse, v1.RecordPayoutResponse)


class MoneyServicer:
    def __init__(self, store: StoreClient, uptime: Uptime) -> None:
        self._store = store
        self._uptime = uptime

    @allow(v1.ROLE_OPERATOR)
    async def record_deposit(
        self, request: v1.RecordDepositRequest, call: CallContext
    ) -> v1.RecordDepositResponse:
        return await self._record(request, call, v1.TRANSFER_KIND_DEPOSIT, v1.RecordDepositResponse)

    @allow(v1.ROLE_OPERATOR)
    async def record_payout(
        self, request: v1.RecordPayoutRequest, call: CallContext
    ) -> v1.RecordPayoutResponse:
        return await self._record(request, call, v1.TRANSFER_KIND_PAYOUT, v1.RecordPayoutResponse)

    @allow(*PARTIES)
    async def list_ledger_entries(
        self, request: v1.ListLedgerEntriesRequest, call: CallContext
    ) -> v1.ListLedgerEntriesResponse:
        name = call.acting_for(request.account, "account")
        start = time_s(request.start_time, "start_time") if request.HasField("start_time") else OPEN_START
        end = time_s(request.end_time, "end_time") if request.HasField("end_time") else OPEN_END
        check_after(start, end, "end_time")
        pager = Pager(request)
        if fold(name) not in (ESCROW, OUTSIDE):
            await self._account(name)

        async def read_chunk(after: str, limit: int) -> Chunk[v1.LedgerEntry]:
            scan = v1.ScanLedgerRequest(
                account=name,
                after_sequence=sequence_of(after),
                limit=limit,
                newest_first=request.newest_first,
            )
            found = await self._store.scan_ledger(scan)
            records = [
                (str(entry.sequence), entry if start <= entry.create_time.seconds < end else None)
                for entry in found.entries
            ]
            return Chunk(records, found.revision, more=len(records) == limit)

        entries, token, revision = await fill_page(pager, read_chunk, _SCAN_CHUNK)
        return v1.ListLedgerEntriesResponse(entries=entries, next_page_token=token, revision=revision)

    async def _record(
        self,
        request: v1.RecordDepositRequest | v1.RecordPayoutRequest,
        call: CallContext,
        kind: v1.TransferKind.ValueType,
        response_type: type[Response],
    ) -> Response:
        name = clean_name(request.account, "account")
        amount = in_range(request.amount_micros, "amount_micros", 1, limits.MAX_AMOUNT_MICROS)
        transfer = v1.Transfer(kind=kind, amount_micros=amount, note=clean_note(request.note, "note"))

        async def decide() -> tuple[v1.CommitRequest, Response]:
            account = await self._account(name)
            ends = (OUTSIDE, account.name) if kind == v1.TRANSFER_KIND_DEPOSIT else (account.name, OUTSIDE)
            transfer.from_account, transfer.to_account = ends
            commit = v1.CommitRequest(transfers=[transfer])
            rely_on_account(commit, account)
            response = response_type(transfer=transfer)
            if isinstance(response, v1.RecordDepositResponse):
                response.debt_paid_micros = await self._collect_debts(commit, account.name)
            return commit, response

        return await write_once(self._store, call, request, response_type, decide)

    async def _collect_debts(self, commit: v1.CommitRequest, account: str) -> int:
        """Pay debts in the deposit's own commit, oldest contract first. The timers collect any more."""
        scan = v1.ScanContractsRequest(debtor=account, limit=_DEBTS_AT_ONCE)
        if not (owing := (await self._store.scan_contracts(scan)).contracts):
            return 0
        found = await self._store.read(read_request_for_contracts(owing))
        funds = found.balances_micros[0] + commit.transfers[0].amount_micros
        ahead = accumulate((one.billing.owed_micros for one in owing), initial=0)
        reached = (one for one, owed in zip(owing, ahead, strict=False) if owed < funds)
        add_updates(commit, reached, await begin_updates(self._store, owing, found, self._uptime))
        return sum(one.amount_micros for one in commit.transfers if one.collection)

    async def _account(self, name: str) -> v1.Account:
        found = await self._store.read(v1.ReadRequest(account_names=[name]))
        return find_account(found.accounts, name, "account")
