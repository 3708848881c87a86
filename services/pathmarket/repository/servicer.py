"""RepositoryService, the repository's public RPCs."""

from collections.abc import AsyncGenerator

from pathmarket import v1
from pathmarket.model.accounts import PARTIES
from pathmarket.model.times import stamp
from pathmarket.repository import offers, streams
from pathmarket.repository.accounts import Accounts
from pathmarket.repository.store import Store
from pathmarket.runtime.rpc import EVERYONE, Call, allow


class RepositoryServicer:
    def __init__(self, store: Store, accounts: Accounts) -> None:
        self._store = store
        self._accounts = accounts

    @allow(*EVERYONE)
    async def get_market(self, request: v1.GetMarketRequest, call: Call) -> v1.GetMarketResponse:
        head = await self._store.connection.read()
        return v1.GetMarketResponse(
            revision=head.revision,
            commit_id=head.commit_id,
            store_time=stamp(head.now_s),
            caller=call.account,
        )

    @allow(*EVERYONE)
    async def get_offer(self, request: v1.GetOfferRequest, call: Call) -> v1.GetOfferResponse:
        own_name = call.account.name if call.account.role == v1.ROLE_PROVIDER else ""
        return await offers.get_offer(self._store, request, own_name)

    @allow(*EVERYONE)
    async def list_offers(self, request: v1.ListOffersRequest, call: Call) -> v1.ListOffersResponse:
        return await offers.list_offers(self._store, request)

    @allow(*EVERYONE)
    def watch(self, request: v1.WatchRequest, call: Call) -> AsyncGenerator[v1.WatchResponse]:
        return streams.watch(self._store, request, call.account)

    @allow(v1.ROLE_OPERATOR)
    async def create_account(self, request: v1.CreateAccountRequest, call: Call) -> v1.CreateAccountResponse:
        return await self._accounts.create(request, call)

    @allow(*PARTIES)
    async def get_account(self, request: v1.GetAccountRequest, call: Call) -> v1.GetAccountResponse:
        return await self._accounts.get(request, call)

    @allow(v1.ROLE_OPERATOR)
    async def list_accounts(self, request: v1.ListAccountsRequest, call: Call) -> v1.ListAccountsResponse:
        return await self._accounts.list(request)
