"""The other services' connection to the repository."""

import asyncio
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from typing import TypeVar

import grpc

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.messages import STORE_FORMAT
from pathmarket.runtime.batching import Batcher
from pathmarket.runtime.channels import bearer
from pathmarket.runtime.grpc_errors import from_refusal, from_rpc_error, was_served
from pathmarket.runtime.security.authentication import Authenticator, refuses_own_key
from pathmarket.runtime.security.server_tls import open_channel
from pathmarket.runtime.server.host import Host
from pathmarket.runtime.settings import ServiceSettings
from pathmarket.runtime.telemetry.request_context import Metadata, forwarded_headers, set_origin
from pathmarket.v1.repository_service_pb2_grpc import RepositoryServiceStub
from pathmarket.v1.store_service_pb2_grpc import StoreServiceStub

CALL_TIMEOUT_S = 15.0
# The repository speaks on an idle stream every few seconds, so this much silence means a dead peer.
STREAM_SILENCE_S = 30.0
# Of the requests in one batch. Even if they name the largest records, the reply fits in a message.
MAX_READ_BATCH_BYTES = 8 * 2**10
MAX_COMMIT_BATCH_BYTES = 128 * 2**10

Request = TypeVar("Request")
Response = TypeVar("Response")


class StoreClient:
    """Every method raises `MarketError`; one that did not reach the repository, STORE_UNAVAILABLE."""

    def __init__(
        self, channel: grpc.aio.Channel, service_key: str, settings: ServiceSettings | None = None
    ) -> None:
        self._store = StoreServiceStub(channel)
        self._repository = RepositoryServiceStub(channel)
        self._metadata = bearer(service_key)
        self.auth = Authenticator(service_key, self._look_up, settings)
        self._reads = Batcher(self._read_all, MAX_READ_BATCH_BYTES)
        self._commits = Batcher(self._commit_all, MAX_COMMIT_BATCH_BYTES)

    async def read(self, request: v1.ReadRequest) -> v1.ReadResponse:
        set_origin(request)
        return await self._reads.submit(request, request.ByteSize())

    async def scan_contracts(self, request: v1.ScanContractsRequest) -> v1.ScanContractsResponse:
        return await self._call(self._store.ScanContracts, request)

    async def scan_ledger(self, request: v1.ScanLedgerRequest) -> v1.ScanLedgerResponse:
        return await self._call(self._store.ScanLedger, request)

    async def scan_repairs(self) -> Sequence[v1.Repair]:
        return (await self._call(self._store.ScanRepairs, v1.ScanRepairsRequest())).repairs

    async def commit(self, request: v1.CommitRequest) -> v1.CommitResponse:
        set_origin(request)
        return await self._commits.submit(request, request.ByteSize())

    async def get_market(self) -> v1.GetMarketResponse:
        return await self._call(self._repository.GetMarket, v1.GetMarketRequest())

    async def list_offers(self, request: v1.ListOffersRequest) -> v1.ListOffersResponse:
        return await self._call(self._repository.ListOffers, request)

    async def snapshot(self) -> AsyncGenerator[v1.SnapshotResponse]:
        request, is_first = v1.SnapshotRequest(store_format=STORE_FORMAT), True
        async with aclosing(self._stream(self._store.Snapshot, request)) as parts:
            async for part in parts:
                if is_first:
                    _check_format(part.store_format)
                    is_first = False
                yield part

    def watch(self, request: v1.WatchRequest) -> AsyncGenerator[v1.WatchResponse]:
        return self._stream(self._repository.Watch, request)

    async def _read_all(self, requests: list[v1.ReadRequest]) -> Sequence[v1.ReadResponse]:
        batch = v1.BatchReadRequest(requests=requests)
        done = await self._send(self._store.BatchRead, batch)
        _check_format(done.store_format)
        return done.responses

    async def _commit_all(self, requests: list[v1.CommitRequest]) -> list[v1.CommitResponse | MarketError]:
        done = await self._send(
            self._store.BatchCommit, v1.BatchCommitRequest(requests=requests, store_format=STORE_FORMAT)
        )
        return [
            outcome.response if outcome.HasField("response") else from_refusal(outcome.refusal)
            for outcome in done.outcomes
        ]

    async def _look_up(self, key_hash: str) -> v1.Account:
        request = v1.AuthenticateRequest(key_hash=key_hash, store_format=STORE_FORMAT)
        found = await self._call(self._store.Authenticate, request)
        _check_format(found.store_format)
        return found.account

    async def _call(
        self, method: "grpc.aio.UnaryUnaryMultiCallable[Request, Response]", request: Request
    ) -> Response:
        return await self._send(method, request, forwarded_headers())

    async def _send(
        self,
        method: "grpc.aio.UnaryUnaryMultiCallable[Request, Response]",
        request: Request,
        headers: Metadata = (),
    ) -> Response:
        try:
            return await method(request, metadata=self._metadata + headers, timeout=CALL_TIMEOUT_S)
        except grpc.RpcError as error:
            raise _translate(error) from None

    async def _stream(
        self, method: "grpc.aio.UnaryStreamMultiCallable[Request, Response]", request: Request
    ) -> AsyncGenerator[Response]:
        call = method(request, metadata=self._metadata)
        try:
            while True:
                async with asyncio.timeout(STREAM_SILENCE_S):
                    response = await call.read()
                if response is grpc.aio.EOF:
                    return
                yield response  # type: ignore[misc]
        except grpc.RpcError as error:
            raise _translate(error) from None
        except TimeoutError:
            raise MarketError(Reason.STORE_UNAVAILABLE, "The repository has gone silent.") from None
        finally:
            call.cancel()


def _check_format(store_format: int) -> None:
    """The first release's repository checks no format, so a service must check the repository's."""
    if store_format != STORE_FORMAT:
        raise format_mismatch(STORE_FORMAT, store_format)


def format_mismatch(service_format: int, store_format: int) -> MarketError:
    """The first release sent no format, which reads as zero."""
    return MarketError(
        Reason.NOT_READY,
        f"This service is built for store format {service_format or 1}, and the repository for format "
        f"{store_format or 1}. Run one release of pathmarket in every service.",
    )


def _translate(error: grpc.RpcError) -> MarketError:
    refusal = from_rpc_error(error)
    # Passed on as it is, it would tell users that their own keys are bad.
    if refuses_own_key(refusal):
        message = "The repository refuses this service's key. Give all services one PATHMARKET_SERVICE_KEY."
        return MarketError(Reason.STORE_UNAVAILABLE, message)
    if was_served(refusal):
        return refusal
    message = f"The repository does not answer ({refusal.code}). Repeat the request with the same request_id."
    return MarketError(Reason.STORE_UNAVAILABLE, message)


async def connect_store(host: Host, settings: ServiceSettings) -> StoreClient:
    """A client that lives as long as the host. It connects on first use."""
    key = settings.read_service_key()
    channel = open_channel(settings.repository_address, settings)
    return StoreClient(await host.resources.enter_async_context(channel), key, settings)
