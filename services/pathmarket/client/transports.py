"""The two ways to make a method's RPCs: by blocking, and on an event loop."""

import asyncio
import copy
import threading
import time
from collections.abc import AsyncGenerator, Callable, Generator
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import grpc
from google.protobuf.message import Message

from pathmarket import v1
from pathmarket.client import calls
from pathmarket.client.calls import WATCH_RETRY_S, Item, Pages, Response, Result, Rpc, RpcSteps, Stream, Watch
from pathmarket.client.discovery import (
    ADDRESS_VARIABLE,
    KEY_VARIABLE,
    clean_key,
    find_address,
    find_key,
    find_trust,
    handshake_advice,
)
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.messages import copy_of
from pathmarket.runtime.channels import MAX_REQUEST_BYTES, Options, bearer
from pathmarket.runtime.grpc_errors import from_rpc_error, outcome_unknown, too_large

DEFAULT_TIMEOUT_S = 30.0

# A watch has no deadline, so only a ping reveals a peer that vanished without closing the connection.
KEEPALIVE: Options = [("grpc.keepalive_time_ms", 60_000), ("grpc.http2.ping_timeout_ms", 20_000)]


def no_answer(address: str) -> str:
    return (
        f"No market answers at {address}. Start one with `pathmarket dev`, "
        f"or name another with `pathmarket login` or {ADDRESS_VARIABLE}."
    )


class Transport:
    """What both transports share: the address, the key, error messages, and reading one's own writes."""

    _channel: Any

    def __init__(
        self,
        address: str | None = None,
        api_key: str | None = None,
        *,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        tls: bool | None = None,
        ca_file: str | Path | None = None,
    ) -> None:
        """Nothing connects until the first call. `timeout_s` is the deadline of each call.

        TLS is used beyond loopback or with `ca_file`, the authorities to trust, unless `tls` decides.
        """
        self.address = find_address(address)
        self._trust = find_trust(self.address, tls, ca_file)
        key = find_key(self.address, api_key)
        self._credentials = bearer(key) if key else ()
        self._timeout_s = timeout_s
        # Clients from `with_key` share this event, as they do the channel.
        self._closed = threading.Event()
        # The revision of this client's last write, which its plans must see.
        self._revision = 0
        self._revision_lock = threading.Lock()
        self._prepare()

    def _prepare(self) -> None:
        """A hook for a subclass, called at the end of `__init__`."""

    def with_key(self, api_key: str, *, timeout_s: float | None = None) -> Self:
        """A client for another account, on this one's connection. Close only the first."""
        other = copy.copy(self)
        # An async client makes its channel on first use, which may be now.
        other._channel = self._channel
        other._credentials = bearer(clean_key(api_key, "api_key"))
        other._timeout_s = timeout_s or self._timeout_s
        other._revision, other._revision_lock = 0, threading.Lock()
        return other

    def _write(self, request: Any, response_type: type[Response]) -> RpcSteps[Response]:
        response: Any = yield from calls.call(request, response_type)
        with self._revision_lock:
            self._revision = max(self._revision, response.revision)
        written: Response = response
        return written

    def _read_own_writes(
        self,
        request: Any,
        response_type: type[Response],
        plan_of: Callable[[Any], v1.PlanRequest] = lambda request: request,
    ) -> RpcSteps[Response]:
        """`plan_of` finds the part of the request that has its `min_revision`."""
        own_revision, asked_revision, fresh = self._revision, plan_of(request).min_revision, copy_of(request)
        plan_of(fresh).min_revision = max(own_revision, asked_revision)
        try:
            return (yield from calls.call(fresh, response_type))
        except MarketError as error:
            if error.reason != Reason.REVISION_AHEAD or own_revision <= asked_revision:
                raise
        # The market was restored or replaced. Its head covers whatever this client has written since.
        head = yield from calls.call(v1.GetMarketRequest(), v1.GetMarketResponse)
        with self._revision_lock:
            if self._revision == own_revision:
                self._revision = head.revision
        plan_of(fresh).min_revision = max(head.revision, asked_revision)
        return (yield from calls.call(fresh, response_type))

    def _options(self, call: Rpc) -> dict[str, Any]:
        metadata = self._credentials if call.metadata is None else call.metadata
        return {"metadata": metadata, "timeout": call.timeout_s or self._timeout_s}

    def _to_market_error(self, failure: grpc.RpcError, call: Rpc) -> MarketError:
        error = self._explain(from_rpc_error(failure))
        # A request too large even to be taken in is refused by gRPC itself, with no reason.
        if error.code == "RESOURCE_EXHAUSTED" and call.request.ByteSize() > MAX_REQUEST_BYTES:
            return error if error.reason else too_large()
        # The write may have happened, and only a repeat with this id can tell safely.
        if outcome_unknown(error) and (request_id := getattr(call.request, "request_id", "")):
            error.metadata["request_id"] = request_id
        return error

    def _explain(self, error: MarketError) -> MarketError:
        if error.reason == Reason.BAD_KEY and not self._credentials:
            return MarketError(error.reason, f"The market at {self.address} needs a key. Set {KEY_VARIABLE}.")
        if error.reason:
            return error
        if error.code == "UNAVAILABLE":
            message = handshake_advice(self.address, self._trust, error.message) or no_answer(self.address)
        elif error.code == "DEADLINE_EXCEEDED":
            message = f"The market at {self.address} did not answer within {self._timeout_s:g} s."
        else:
            message = f"The call to {self.address} failed with {error.code}: {error.message}"
        return MarketError("", message, code=error.code, detail=error.message)


def _stream_ended() -> MarketError:
    return MarketError("", "The market ended the watch.", code="UNAVAILABLE")


class SyncTransport(Transport):
    def _prepare(self) -> None:
        # The channel is made now, since threads would race to make it on first use.
        self._channel = self._trust.channel(self.address, KEEPALIVE)

    def close(self) -> None:
        """Close the connection. A watch in another thread ends."""
        self._closed.set()
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, request: Message, response_type: type[Response]) -> Response:
        """Make one RPC as given, such as for one page of a list. A write gets a request id if it has none."""
        return self._run(calls.call(request, response_type))

    def stream(self, request: Message, response_type: type[Response]) -> Generator[Response]:
        """The responses of one streaming RPC. It is not resumed."""
        return self._stream(Stream(request, response_type))

    def _run(self, steps: RpcSteps[Result]) -> Result:
        try:
            call = next(steps)
            while True:
                outcome = self._send(call)
                call = steps.throw(outcome) if isinstance(outcome, MarketError) else steps.send(outcome)
        except StopIteration as done:
            result: Result = done.value
            return result

    def _send(self, call: Rpc) -> Message | MarketError:
        rpc: grpc.UnaryUnaryMultiCallable[bytes, bytes] = self._channel.unary_unary(call.path)
        try:
            return call.response_type.FromString(rpc(call.request.SerializeToString(), **self._options(call)))
        except grpc.RpcError as failure:
            return self._to_market_error(failure, call)

    def _list(self, pages: Pages[Item]) -> Generator[Item]:
        while pages.more:
            yield from self._run(pages.next_page())

    def _stream(self, stream: Stream[Response]) -> Generator[Response]:
        rpc: grpc.UnaryStreamMultiCallable[bytes, bytes] = self._channel.unary_stream(stream.call.path)
        bodies = rpc(stream.call.request.SerializeToString(), metadata=self._credentials)
        try:
            yield from map(stream.parse, bodies)
        except grpc.RpcError as failure:
            raise self._to_market_error(failure, stream.call) from None
        finally:
            bodies.cancel()

    def _watch(self, watch: Watch) -> Generator[v1.Event]:
        rpc: grpc.UnaryStreamMultiCallable[bytes, bytes] = self._channel.unary_stream(watch.call.path)
        while not self._closed.is_set():
            stream = rpc(watch.call.request.SerializeToString(), metadata=self._credentials)
            try:
                for body in stream:
                    yield from watch.advance(v1.WatchResponse.FromString(body))
                error = _stream_ended()
            except grpc.RpcError as failure:
                error = self._to_market_error(failure, watch.call)
            finally:
                stream.cancel()
            if not self._closed.is_set() and not watch.can_resume(error, time.monotonic()):
                raise error
            time.sleep(WATCH_RETRY_S)


class AsyncTransport(Transport):
    # Made on first use, since a channel belongs to the event loop that runs when it is made.
    @cached_property
    def _channel(self) -> grpc.aio.Channel:
        return self._trust.aio_channel(self.address, KEEPALIVE)

    async def close(self) -> None:
        """Close the connection. Calls in other tasks are cancelled."""
        self._closed.set()
        await self._channel.close(None)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def call(self, request: Message, response_type: type[Response]) -> Response:
        """Make one RPC as given, such as for one page of a list. A write gets a request id if it has none."""
        return await self._run(calls.call(request, response_type))

    def stream(self, request: Message, response_type: type[Response]) -> AsyncGenerator[Response]:
        """The responses of one streaming RPC. It is not resumed."""
        return self._stream(Stream(request, response_type))

    async def _run(self, steps: RpcSteps[Result]) -> Result:
        try:
            call = next(steps)
            while True:
                outcome = await self._send(call)
                call = steps.throw(outcome) if isinstance(outcome, MarketError) else steps.send(outcome)
        except StopIteration as done:
            result: Result = done.value
            return result

    async def _send(self, call: Rpc) -> Message | MarketError:
        rpc: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = self._channel.unary_unary(call.path)
        try:
            body = await rpc(call.request.SerializeToString(), **self._options(call))
        except grpc.RpcError as failure:
            return self._to_market_error(failure, call)
        return call.response_type.FromString(body)

    async def _list(self, pages: Pages[Item]) -> AsyncGenerator[Item]:
        while pages.more:
            for item in await self._run(pages.next_page()):
                yield item

    async def _stream(self, stream: Stream[Response]) -> AsyncGenerator[Response]:
        rpc: grpc.aio.UnaryStreamMultiCallable[bytes, bytes] = self._channel.unary_stream(stream.call.path)
        bodies = rpc(stream.call.request.SerializeToString(), metadata=self._credentials)
        try:
            async for body in bodies:
                yield stream.parse(body)
        except grpc.RpcError as failure:
            raise self._to_market_error(failure, stream.call) from None
        finally:
            bodies.cancel()

    async def _watch(self, watch: Watch) -> AsyncGenerator[v1.Event]:
        rpc: grpc.aio.UnaryStreamMultiCallable[bytes, bytes] = self._channel.unary_stream(watch.call.path)
        while not self._closed.is_set():
            stream = rpc(watch.call.request.SerializeToString(), metadata=self._credentials)
            try:
                async for body in stream:
                    for event in watch.advance(v1.WatchResponse.FromString(body)):
                        yield event
                error = _stream_ended()
            except grpc.RpcError as failure:
                error = self._to_market_error(failure, watch.call)
            finally:
                stream.cancel()
            if not watch.can_resume(error, time.monotonic()):
                raise error
            await asyncio.sleep(WATCH_RETRY_S)
