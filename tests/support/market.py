"""Services in the test's own process, on real gRPC and real Redis, called without the client library."""

import secrets
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from functools import partial

import grpc
import pytest
from google.protobuf import descriptor_pool
from google.protobuf.message_factory import GetMessageClass

from pathmarket import v1
from pathmarket.advertisement import wiring as advertisement
from pathmarket.contract import wiring as contract
from pathmarket.embedded.market import MarketSettings
from pathmarket.model.accounts import OUTSIDE
from pathmarket.model.errors import MarketError
from pathmarket.model.messages import STORE_FORMAT, new_etag
from pathmarket.repository import wiring as repository
from pathmarket.repository.rules.api_keys import StoredKey, document_write
from pathmarket.runtime.channels import PUBLIC_SERVICES, bearer, channel_options
from pathmarket.runtime.grpc_errors import from_rpc_error
from pathmarket.runtime.security.keys import hash_key, new_key
from pathmarket.runtime.server.host import Host

FUNDS = 10**12
_ROLES = {
    "acme": v1.ROLE_PROVIDER,
    "bolt": v1.ROLE_PROVIDER,
    "carol": v1.ROLE_CUSTOMER,
    "dave": v1.ROLE_CUSTOMER,
}
# For a test that runs timers and repairs by hand, or not at all.
contract_without_jobs = partial(contract.install, run_jobs=False)

METHODS = {
    method.name: method
    for service in (*PUBLIC_SERVICES, "pathmarket.v1.StoreService")
    for method in descriptor_pool.Default().FindServiceByName(service).methods
}


class Caller:
    """`await caller.GetOffer(offer_id="x")` makes that RPC with one key. A stream is an async generator."""

    def __init__(self, channel, key):
        self.channel = channel
        self.key = key

    def __getattr__(self, name):
        method = METHODS[name]
        request_type = GetMessageClass(method.input_type)
        make = self.channel.unary_stream if method.server_streaming else self.channel.unary_unary
        rpc = make(
            f"/{method.containing_service.full_name}/{name}",
            request_serializer=request_type.SerializeToString,
            response_deserializer=GetMessageClass(method.output_type).FromString,
        )

        def start(fields):
            if name in ("Authenticate", "BatchCommit", "Snapshot"):
                fields = {"store_format": STORE_FORMAT} | fields
            return rpc(request_type(**fields), metadata=bearer(self.key) if self.key else ())

        async def unary(**fields):
            try:
                return await start(fields)
            except grpc.RpcError as error:
                raise from_rpc_error(error) from None

        async def stream(**fields):
            call = start(fields)
            try:
                async for response in call:
                    yield response
            except grpc.RpcError as error:
                raise from_rpc_error(error) from None
            finally:
                call.cancel()

        return stream if method.server_streaming else unary


class Market:
    """Has the providers acme and bolt, and the customers carol and dave, each as a `Caller`."""

    def __init__(self, stack, settings, store, channel):
        self._stack = stack
        self.settings = settings
        self.address = settings.repository_address
        self.store = store
        self.channel = channel
        self.operator = Caller(channel, settings.read_operator_key())
        self.service = Caller(channel, settings.read_service_key())

    async def account(self, name, role):
        made = await self.operator.CreateAccount(account=v1.Account(name=name, role=role))
        return Caller(self.channel, made.api_key)

    async def publish(self, *offers):
        """Returns the revision."""
        return (await self.operator.BatchPublishOffers(offers=offers)).revision

    async def book(self, itinerary, **fields):
        return (await self.carol.BookContract(itinerary=itinerary, **fields)).contract

    async def deposit(self, name, micros):
        await self.operator.RecordDeposit(account=name, amount_micros=micros)

    async def balance(self, name):
        return (await self.operator.GetAccount(name=name)).account.balance_micros

    async def revision(self):
        return (await self.operator.GetMarket()).revision

    async def calendars(self, offer_id, provider="acme"):
        found = await self.operator.GetOffer(provider=provider, offer_id=offer_id, include_calendars=True)
        return [[(step.start_time.seconds, step.reserved_kbps) for step in c.steps] for c in found.calendars]

    async def move_clock(self, now_s):
        """The store's clock jumps to `now_s`, and stands still there."""
        self.store.connection.fixed_now_s = now_s

    async def replica(self, install, **overrides):
        """Start one more service on a port of its own. Returns a channel to it."""
        host = await self._stack.enter_async_context(Host("127.0.0.1:0"))
        await install(host, self.settings.model_copy(update=overrides))
        await host.start()
        await host.wait_ready()
        return await self._stack.enter_async_context(
            grpc.aio.insecure_channel(host.address, channel_options())
        )


@asynccontextmanager
async def open_market(
    redis_url, installs=(advertisement.install, contract.install), funds=FUNDS, **overrides
):
    """A repository with its own prefix, and the services in `installs` beside it. Customers have `funds`."""
    async with AsyncExitStack() as stack:
        host = await stack.enter_async_context(Host("127.0.0.1:0"))
        defaults = {
            "repository_address": host.address,
            "redis_url": redis_url,
            "redis_prefix": f"test-{secrets.token_hex(4)}:",
            "service_key": new_key(),
            "operator_key": new_key(),
        }
        settings = MarketSettings(**defaults | overrides)
        store = await repository.install(host, settings)
        keys = await _seed(store, funds)
        for install in installs:
            await install(host, settings)
        await host.start()
        await host.wait_ready()
        channel = await stack.enter_async_context(grpc.aio.insecure_channel(host.address, channel_options()))
        market = Market(stack, settings, store, channel)
        for name, key in keys.items():
            setattr(market, name, Caller(channel, key))
        yield market


async def _seed(store, funds):
    """Store the four accounts and the customers' money, and return the keys.

    Their events are then forgotten, as in a store of the first release, so tests count from revision 1.
    """
    commit, keys = v1.CommitRequest(), {name: new_key() for name in _ROLES}
    now_s = (await store.connection.read()).now_s
    for name, role in _ROLES.items():
        account = v1.Account(name=name, role=role, create_time={"seconds": now_s}, etag=new_etag())
        key_hash = commit.account_writes.add(account=account, key_hash=hash_key(keys[name])).key_hash
        commit.document_writes.append(document_write(name, [StoredKey(key_hash, now_s)]))
        if funds and role == v1.ROLE_CUSTOMER:
            commit.transfers.add(
                kind=v1.TRANSFER_KIND_DEPOSIT, from_account=OUTSIDE, to_account=name, amount_micros=funds
            )
    await store.commit(commit)
    await store.redis.delete(store.keys.outbox)
    await store.redis.hdel(store.keys.meta, "revision", "commit_id", "outbox_bytes")
    return keys


@contextmanager
def refused(reason, **metadata):
    """The block must raise this `MarketError`, with at least this metadata."""
    with pytest.raises(MarketError) as caught:
        yield caught
    assert caught.value.reason == reason, caught.value
    assert {name: caught.value.metadata.get(name) for name in metadata} == {
        name: str(value) for name, value in metadata.items()
    }
