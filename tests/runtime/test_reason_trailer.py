"""A refusal's reason, read as a program with no protos for `ErrorInfo` reads it."""

import grpc
import pytest

from pathmarket import v1
from pathmarket.client import AsyncClient
from pathmarket.model.errors import Reason
from pathmarket.runtime.channels import MAX_REQUEST_BYTES, bearer
from pathmarket.runtime.server.host import MAX_RECEIVED_BYTES, Host
from pathmarket.runtime.store_client import StoreClient
from tests.support.builders import plan_of_size
from tests.support.market import METHODS, refused
from tests.support.shared_market import running  # noqa: F401

GET_ACCOUNT = "/pathmarket.v1.RepositoryService/GetAccount"
WATCH = "/pathmarket.v1.RepositoryService/Watch"


async def verdict(call):
    """The code and the plain reason with which a call ends. On the wire, a unary call is a stream too."""
    with pytest.raises(grpc.RpcError) as caught:
        _ = [response async for response in call]
    return caught.value.code().name, caught.value.trailing_metadata().get("pathmarket-reason")


def start(market, path, body=b"", key=None, **options):
    metadata = bearer(key or market.operator.key)
    return market.channel.unary_stream(path)(body, metadata=metadata, timeout=30, **options)


async def test_every_rpc_gives_its_reason(running):  # noqa: F811
    async with grpc.aio.insecure_channel(running.address, [("grpc.enable_http_proxy", 0)]) as channel:
        for name, method in METHODS.items():
            call = channel.unary_stream(f"/{method.containing_service.full_name}/{name}")(b"", timeout=30)
            assert await verdict(call) == ("UNAUTHENTICATED", "BAD_KEY"), name


async def test_a_stream_that_has_answered_ends_with_its_reason(market):
    call = start(market, WATCH, v1.WatchRequest(topic=v1.TOPIC_OFFERS).SerializeToString(), market.carol.key)
    await anext(aiter(call))
    await market.carol.RotateApiKey(overlap={"seconds": 0})
    assert await verdict(call) == ("UNAUTHENTICATED", "BAD_KEY")


async def test_an_unknown_or_unreadable_call_has_a_reason(market):
    for path in "/pathmarket.v1.RepositoryService/Nothing", "/other.Service/Call":
        assert await verdict(start(market, path)) == ("UNIMPLEMENTED", "UNKNOWN_RPC")
    assert await verdict(start(market, GET_ACCOUNT, b"\xff")) == ("INVALID_ARGUMENT", "INVALID_FIELD")


async def test_a_service_that_is_given_another_servers_address_reports_an_outage():
    async with Host("127.0.0.1:0") as other, grpc.aio.insecure_channel(other.address) as channel:
        await other.start()
        with refused(Reason.STORE_UNAVAILABLE):
            await StoreClient(channel, "key").get_market()


async def test_an_oversized_request_has_a_reason_up_to_the_bound_on_memory(market):
    async def send(size, path=GET_ACCOUNT, **options):
        return await verdict(start(market, path, plan_of_size(size).SerializeToString(), **options))

    too_large = "RESOURCE_EXHAUSTED", "REQUEST_TOO_LARGE"
    assert await send(MAX_REQUEST_BYTES) == ("INVALID_ARGUMENT", "INVALID_FIELD")
    assert await send(MAX_REQUEST_BYTES + 1) == too_large
    assert await send(MAX_REQUEST_BYTES + 1, WATCH) == too_large
    assert await send(MAX_REQUEST_BYTES + 1, compression=grpc.Compression.Gzip) == too_large
    assert await send(MAX_RECEIVED_BYTES) == too_large
    assert await send(MAX_RECEIVED_BYTES + 1) == ("RESOURCE_EXHAUSTED", None)


@pytest.mark.parametrize("size", [MAX_REQUEST_BYTES, MAX_RECEIVED_BYTES])
async def test_the_client_knows_that_an_oversized_write_did_nothing(market, size):
    async with AsyncClient(market.address, market.operator.key) as client:
        with refused(Reason.REQUEST_TOO_LARGE) as caught:
            await client.call(v1.RecordDepositRequest(account="x" * size), v1.RecordDepositResponse)
    assert "request_id" not in caught.value.metadata
