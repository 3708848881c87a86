"""ContractService: reads what a request touches, applies the rules, and commits."""

from collections.abc import AsyncGenerator

from pathmarket import v1
from pathmarket.contract import booking, lifecycle
from pathmarket.model.accounts import find_account
from pathmarket.model.contracts import visible_part
from pathmarket.model.errors import MarketError, Reason, quote
from pathmarket.model.etags import check_etag
from pathmarket.model.fields import clean_name, known_value
from pathmarket.runtime.paging import Pager
from pathmarket.runtime.rpc import Call, allow
from pathmarket.runtime.store_client import StoreClient
from pathmarket.runtime.writes import write_once

_BUYERS = (v1.ROLE_CUSTOMER, v1.ROLE_OPERATOR)
_PARTIES = (*_BUYERS, v1.ROLE_PROVIDER)
_SCAN_CHUNK = 200


class ContractServicer:
    def __init__(self, store: StoreClient) -> None:
        self._store = store

    @allow(*_BUYERS)
    async def book_contract(self, request: v1.BookContractRequest, call: Call) -> v1.BookContractResponse:
        name = call.acting_for(request.customer, "customer")
        wanted = booking.wanted_offers(request)

        async def decide() -> tuple[v1.CommitRequest, v1.BookContractResponse]:
            found = await self._store.read(v1.ReadRequest(offers=wanted, account_names=[name]))
            customer = find_account(found.accounts, name, "customer", *_BUYERS).name
            offers = booking.match_offers(wanted, found.offers)
            commit = v1.CommitRequest()
            contract = booking.book(commit, request, customer, offers, found.store_time.seconds)
            return commit, v1.BookContractResponse(contract=contract)

        return await write_once(self._store, call, request, v1.BookContractResponse, decide)

    @allow(*_PARTIES)
    async def get_contract(self, request: v1.GetContractRequest, call: Call) -> v1.GetContractResponse:
        contract, found = await self._read(request.contract_id, call)
        return v1.GetContractResponse(contract=contract, revision=found.revision)

    @allow(*_PARTIES)
    async def list_contracts(self, request: v1.ListContractsRequest, call: Call) -> v1.ListContractsResponse:
        known_value(request.state, "state", v1.ContractState.values())
        pager, response = Pager(request), v1.ListContractsResponse()
        ask = v1.ScanContractsRequest(after_contract_id=pager.after, limit=min(pager.size + 1, _SCAN_CHUNK))
        if request.account or call.account.role != v1.ROLE_OPERATOR:
            ask.account = call.acting_for(request.account, "account")

        async def scan() -> AsyncGenerator[tuple[str, v1.Contract | None]]:
            while True:
                page = await self._store.scan_contracts(ask)
                response.revision = response.revision or page.revision
                for contract in page.contracts:
                    matches = request.state in (v1.CONTRACT_STATE_UNSPECIFIED, contract.state)
                    yield contract.id, visible_part(contract, call.account) if matches else None
                if len(page.contracts) < ask.limit:
                    return
                ask.after_contract_id, ask.limit = page.contracts[-1].id, _SCAN_CHUNK

        contracts, response.next_page_token = await pager.fill(scan())
        response.contracts.extend(contracts)
        return response

    @allow(*_BUYERS)
    async def cancel_contract(
        self, request: v1.CancelContractRequest, call: Call
    ) -> v1.CancelContractResponse:
        async def decide() -> tuple[v1.CommitRequest, v1.CancelContractResponse]:
            stored, found = await self._read(request.contract_id, call)
            check_etag(request.etag, stored.etag, "contract")
            now_s, commit = found.store_time.seconds, v1.CommitRequest()
            contract = lifecycle.as_of(stored, now_s)
            if contract.state != v1.CONTRACT_STATE_CANCELLED:
                lifecycle.fire(contract, lifecycle.Trigger.CANCEL)
                lifecycle.write(commit, contract, stored, now_s)
                commit.deadline_time.CopyFrom(contract.end_time)
            return commit, v1.CancelContractResponse(contract=contract)

        return await write_once(self._store, call, request, v1.CancelContractResponse, decide)

    async def _read(self, contract_id: str, call: Call) -> tuple[v1.Contract, v1.ReadResponse]:
        """Another's contract is refused in the same words as one that does not exist."""
        contract_id = clean_name(contract_id, "contract_id")
        found = await self._store.read(v1.ReadRequest(contract_ids=[contract_id]))
        contract = visible_part(found.contracts[0], call.account) if found.contracts else None
        if contract is None:
            message = f"There is no contract {quote(contract_id)} that this key may see."
            raise MarketError(Reason.CONTRACT_NOT_FOUND, message, contract_id=contract_id)
        return contract, found
