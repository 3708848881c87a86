"""The RPCs on a contract that exists: each reads it, applies one rule, and commits."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

from pathmarket import v1
from pathmarket.contract import changes, holds, lifecycle
from pathmarket.contract.pages import Chunk, fill_page
from pathmarket.contract.records import by_key, offers_named, read_contract
from pathmarket.model.accounts import BUYERS, PARTIES
from pathmarket.model.contracts import visible_part
from pathmarket.model.etags import check_etag
from pathmarket.model.fields import known_value
from pathmarket.model.segments import Offers
from pathmarket.runtime.paging import Pager
from pathmarket.runtime.rpc import Call, allow
from pathmarket.runtime.store_client import StoreClient
from pathmarket.runtime.writes import write_once

_SCAN_CHUNK = 200

# Changes the contract in place, given the commit, the contract's offers and the time.
Rule: TypeAlias = Callable[[v1.Contract, v1.CommitRequest, Offers, int], None]
Request: TypeAlias = (
    v1.CommitHoldRequest
    | v1.ExtendHoldRequest
    | v1.ReleaseHoldRequest
    | v1.ModifyContractRequest
    | v1.CancelContractRequest
)
Response = TypeVar(
    "Response",
    v1.CommitHoldResponse,
    v1.ExtendHoldResponse,
    v1.ReleaseHoldResponse,
    v1.ModifyContractResponse,
    v1.CancelContractResponse,
)


class ContractServicer:
    def __init__(self, store: StoreClient, hold_rules: holds.HoldRules) -> None:
        self._store = store
        self._holds = hold_rules

    @allow(*PARTIES)
    async def get_contract(self, request: v1.GetContractRequest, call: Call) -> v1.GetContractResponse:
        contract, found = await read_contract(self._store, request.contract_id, call.account)
        return v1.GetContractResponse(contract=contract, revision=found.revision)

    @allow(*PARTIES)
    async def list_contracts(self, request: v1.ListContractsRequest, call: Call) -> v1.ListContractsResponse:
        known_value(request.state, "state", v1.ContractState.values())
        pager, ask = Pager(request), v1.ScanContractsRequest(newest_first=request.newest_first)
        if request.account or call.account.role != v1.ROLE_OPERATOR:
            ask.account = call.acting_for(request.account, "account")

        def wanted(contract: v1.Contract) -> v1.Contract | None:
            matches = request.state in (v1.CONTRACT_STATE_UNSPECIFIED, contract.state)
            return visible_part(contract, call.account) if matches else None

        async def read_chunk(after: str, limit: int) -> Chunk[v1.Contract]:
            ask.after_contract_id, ask.limit = after, limit
            found = await self._store.scan_contracts(ask)
            return Chunk([(one.id, wanted(one)) for one in found.contracts], found.revision, found.more)

        contracts, token, revision = await fill_page(pager, read_chunk, _SCAN_CHUNK)
        return v1.ListContractsResponse(contracts=contracts, next_page_token=token, revision=revision)

    @allow(*BUYERS)
    async def commit_hold(self, request: v1.CommitHoldRequest, call: Call) -> v1.CommitHoldResponse:
        def rule(contract: v1.Contract, commit: v1.CommitRequest, offers: Offers, now_s: int) -> None:
            holds.commit(contract, now_s)

        return await self._change(request, call, v1.CommitHoldResponse, rule)

    @allow(*BUYERS)
    async def extend_hold(self, request: v1.ExtendHoldRequest, call: Call) -> v1.ExtendHoldResponse:
        seconds = self._holds.seconds(request)

        def rule(contract: v1.Contract, commit: v1.CommitRequest, offers: Offers, now_s: int) -> None:
            holds.extend(contract, seconds, self._holds.cap_s, now_s)

        return await self._change(request, call, v1.ExtendHoldResponse, rule)

    @allow(*BUYERS)
    async def release_hold(self, request: v1.ReleaseHoldRequest, call: Call) -> v1.ReleaseHoldResponse:
        def rule(contract: v1.Contract, commit: v1.CommitRequest, offers: Offers, now_s: int) -> None:
            holds.release(contract, now_s)

        return await self._change(request, call, v1.ReleaseHoldResponse, rule)

    @allow(*BUYERS)
    async def modify_contract(
        self, request: v1.ModifyContractRequest, call: Call
    ) -> v1.ModifyContractResponse:
        changes.check_request(request)

        def rule(contract: v1.Contract, commit: v1.CommitRequest, offers: Offers, now_s: int) -> None:
            changes.modify(commit, contract, request, offers, now_s)

        return await self._change(request, call, v1.ModifyContractResponse, rule)

    @allow(*BUYERS)
    async def cancel_contract(
        self, request: v1.CancelContractRequest, call: Call
    ) -> v1.CancelContractResponse:
        def rule(contract: v1.Contract, commit: v1.CommitRequest, offers: Offers, now_s: int) -> None:
            if contract.state != lifecycle.CANCELLED:
                lifecycle.fire(contract, lifecycle.Trigger.CANCEL, now_s)

        return await self._change(request, call, v1.CancelContractResponse, rule)

    async def _change(
        self, request: Request, call: Call, response_type: type[Response], rule: Rule
    ) -> Response:
        async def decide() -> tuple[v1.CommitRequest, Response]:
            stored, _ = await read_contract(self._store, request.contract_id, call.account)
            check_etag(request.etag, stored.etag, "contract")
            found = await self._store.read(offers_named(stored.offers))
            offers, now_s, commit = by_key(found), found.store_time.seconds, v1.CommitRequest()
            contract = lifecycle.as_of(stored, offers, now_s)
            lifecycle.decide_before(commit, contract, now_s)
            rule(contract, commit, offers, now_s)
            if contract != stored:
                lifecycle.write(commit, contract, stored, now_s)
            response = response_type(contract=contract)
            if isinstance(response, v1.ModifyContractResponse):
                response.price_change_micros = contract.price_micros - stored.price_micros
            elif isinstance(response, v1.CancelContractResponse | v1.ReleaseHoldResponse):
                response.refund_micros = stored.price_micros - contract.price_micros
            return commit, response

        return await write_once(self._store, call, request, response_type, decide)
