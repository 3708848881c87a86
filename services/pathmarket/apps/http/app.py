"""The server of the HTTP API. Every route takes the same steps, so no RPC has a handler of its own.

1. Find the route, and check that its reply is acceptable and that a key was sent.
2. Read the body within its limits, and build the RPC's request (requests.py).
3. Make the call with the caller's key. The market decides all else.
4. Answer with the response, the stream (streams.py) or the refusal (errors.py).
"""

import asyncio
import uuid
from typing import Any, Self
from urllib.parse import quote as escape
from urllib.parse import urlencode

import grpc
import structlog
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from pathmarket.apps.http import reference, streams
from pathmarket.apps.http.errors import HttpReason, error_body, error_headers, status_of, with_reason
from pathmarket.apps.http.exchange import Exchange
from pathmarket.apps.http.json_writer import to_json
from pathmarket.apps.http.requests import build_request, query_pairs
from pathmarket.apps.http.routes import EVENT_STREAM, JSON, PREFIX, Route, Router, all_routes
from pathmarket.client.transports import DEFAULT_TIMEOUT_S, KEEPALIVE
from pathmarket.model.errors import MarketError, Reason, quote
from pathmarket.runtime.channels import REQUEST_ID_HEADER
from pathmarket.runtime.grpc_errors import from_rpc_error, outcome_unknown
from pathmarket.runtime.security.tls import Trust
from pathmarket.runtime.telemetry.request_context import Metadata

log = structlog.get_logger()

# A larger body is read only once its key is known to be good. It is parsed off the event loop, and a
# response of this size is written there.
LARGE_BYTES = 64 * 2**10
MAX_LARGE_PARSES = 2

_KEY_CHECK = "/pathmarket.v1.RepositoryService/GetMarket"


class HttpApi:
    """An ASGI app that serves every path under /api, and leaves the others to `pages`."""

    def __init__(self, pages: ASGIApp, address: str, trust: Trust, closing: asyncio.Event) -> None:
        """`address` is the market's. Streams are ended once `closing` is set."""
        self._pages, self._address, self._trust, self._closing = pages, address, trust, closing
        self._router = Router(all_routes())
        self._channel = self._connect()
        self._large_parses = asyncio.Semaphore(MAX_LARGE_PARSES)

    def _connect(self) -> grpc.aio.Channel:
        return self._trust.aio_channel(self._address, KEEPALIVE)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._channel.close(None)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not f"{scope['path']}/".startswith(f"{PREFIX}/"):
            await self._pages(scope, receive, send)
            return
        exchange = Exchange(scope, receive, send)
        try:
            await self._answer(exchange)
        except ClientDisconnect:
            pass
        except Exception as failure:
            if exchange.has_begun:
                raise
            error = _for_caller(failure, exchange)
            status = status_of(error.reason, error.code)
            await exchange.reply(status, JSON, error_body(error), error_headers(error))

    async def _answer(self, exchange: Exchange) -> None:
        if document := reference.DOCUMENTS.get(exchange.path):
            if exchange.method not in ("GET", "HEAD"):
                raise _wrong_method(exchange, ["GET", "HEAD"])
            await exchange.reply(200, document.media_type, await asyncio.to_thread(document.content), {})
            return
        segments = exchange.path.split("/")
        route = self._find(exchange, segments)
        exchange.check_accepts(route.media_type)
        metadata = exchange.metadata()
        if exchange.announced_bytes() > LARGE_BYTES:
            await self._call(_KEY_CHECK, b"", metadata)
        body = await exchange.read_body()
        parts = route, segments, exchange.query, exchange.headers, body
        if len(body) > LARGE_BYTES:
            async with self._large_parses:
                request = await asyncio.to_thread(build_request, *parts)
        else:
            request = build_request(*parts)
        await (self._unary if route.media_type == JSON else self._stream)(exchange, route, request, metadata)

    def _find(self, exchange: Exchange, segments: list[str]) -> Route:
        by_method = self._router.match(segments)
        if not by_method:
            message = f"No route has the path {quote(exchange.path)}. {PREFIX}/ lists them."
            raise HttpReason.NO_SUCH_ROUTE.error(f"{message} Write a slash within an id as %2F.")
        if "GET" in by_method and by_method["GET"].media_type == JSON:
            by_method = by_method | {"HEAD": by_method["GET"]}
        if exchange.method not in by_method:
            raise _wrong_method(exchange, sorted(by_method))
        return by_method[exchange.method]

    async def _call(self, rpc_path: str, request: bytes, metadata: Metadata) -> bytes:
        rpc: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = self._channel.unary_unary(rpc_path)
        return await rpc(request, metadata=metadata, timeout=DEFAULT_TIMEOUT_S)

    async def _unary(self, exchange: Exchange, route: Route, request: Any, metadata: Metadata) -> None:
        # The channel retries a call, which is safe for a write only if it has an id.
        if route.has_request_id and not request.request_id:
            request.request_id = str(uuid.uuid4())
        try:
            data = await self._call(route.rpc_path, request.SerializeToString(), metadata)
        except grpc.RpcError as failure:
            error = _for_caller(failure, exchange)
            if route.has_request_id and outcome_unknown(from_rpc_error(failure)):
                error.metadata["request_id"] = request.request_id
            raise error from None
        response, headers = route.response_type.FromString(data), {}
        if route.record_field and (etag := getattr(response, route.record_field).etag):
            headers["etag"] = f'"{etag}"'
        if route.is_paged and not route.body and response.next_page_token:
            headers["link"] = f'<{_page_url(exchange, response.next_page_token)}>; rel="next"'
        body = await asyncio.to_thread(to_json, response) if len(data) > LARGE_BYTES else to_json(response)
        await exchange.reply(200, JSON, body, headers)

    async def _stream(self, exchange: Exchange, route: Route, request: Any, metadata: Metadata) -> None:
        # On the shared connection, streams would use up the calls that a gateway allows it.
        async with self._connect() as channel:
            call: Any = channel.unary_stream(route.rpc_path)(request.SerializeToString(), metadata=metadata)
            relay = asyncio.create_task(_relay(exchange, route, call))
            left = asyncio.create_task(exchange.caller_leaves())
            tasks = relay, left, asyncio.create_task(self._closing.wait())
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
        if left in done:
            return
        stopping = MarketError(Reason.NOT_READY, "This server is stopping. Connect again.")
        if (failure := relay.exception() if relay in done else stopping) is None:
            await exchange.write(b"", more=False)
        elif not exchange.has_begun:
            raise failure
        else:
            # A stream that has an end is left unfinished, so that no client takes half a backup for a whole.
            last = streams.last_frame(route, _for_caller(failure, exchange))
            await exchange.write(last, more=route.media_type != EVENT_STREAM)


async def _relay(exchange: Exchange, route: Route, call: Any) -> None:
    """The status waits for the first response, so that a refusal has its own."""
    try:
        async with asyncio.timeout(DEFAULT_TIMEOUT_S):
            data = await call.read()
    except TimeoutError:
        raise with_reason(MarketError("", "", code="DEADLINE_EXCEEDED")) from None
    await exchange.begin(200, route.media_type, {"x-accel-buffering": "no"})
    while data is not grpc.aio.EOF:
        if len(data) > LARGE_BYTES:
            await exchange.write(await asyncio.to_thread(streams.frame, route, data))
        else:
            await exchange.write(streams.frame(route, data))
        data = await call.read()


def _for_caller(failure: BaseException, exchange: Exchange) -> MarketError:
    """The error as a caller may see it. The cause of an unexpected one goes to the log only."""
    if isinstance(failure, MarketError):
        error = failure
    elif isinstance(failure, grpc.RpcError):
        if not (error := from_rpc_error(failure)).reason:
            log.warning("the market did not answer", cause=error.message, request_id=exchange.log_id)
        error = with_reason(error)
    else:
        log.error("HTTP request failed", request_id=exchange.log_id, exc_info=failure)
        error = MarketError(Reason.INTERNAL, "The server failed. Its log has the cause.")
    error.metadata[REQUEST_ID_HEADER] = exchange.log_id
    return error


def _wrong_method(exchange: Exchange, methods: list[str]) -> MarketError:
    allowed = ", ".join(methods)
    message = f"This path takes {allowed}, and not {quote(exchange.method)}."
    return HttpReason.METHOD_NOT_ALLOWED.error(message, allowed_methods=allowed)


def _page_url(exchange: Exchange, token: str) -> str:
    kept = [pair for pair in query_pairs(exchange.query) if pair[0] not in ("page_token", "pageToken")]
    return f"{escape(exchange.path, safe='/%')}?{urlencode([*kept, ('page_token', token)])}"
