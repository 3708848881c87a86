"""One HTTP request and its reply, on ASGI: what the caller sent, within limits, and the ways to answer."""

import asyncio
import re
from collections.abc import Mapping

from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from pathmarket.apps.http.errors import HttpReason
from pathmarket.apps.http.routes import JSON
from pathmarket.model.errors import MarketError, Reason, quote
from pathmarket.runtime.channels import MAX_REQUEST_BYTES, REQUEST_ID_HEADER, bearer
from pathmarket.runtime.grpc_errors import too_large
from pathmarket.runtime.telemetry.request_context import (
    TRACE_HEADER,
    TRACE_STATE_HEADER,
    Metadata,
    RequestContext,
)

BODY_TIMEOUT_S = 60.0

_HEADERS = {
    # An etag does not cover a balance or a calendar, so a reply may never be reused.
    "cache-control": "no-store",
    "content-security-policy": "default-src 'none'; style-src 'self'; img-src 'self'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
}
_is_json = re.compile(r'application/json\s*(;\s*charset="?utf-?8"?\s*)?', re.IGNORECASE).fullmatch
_is_unwanted = re.compile(r";\s*q=0(\.0*)?\s*(;|$)").search
# What gRPC can carry in a header. W3C Trace Context lets a longer or a malformed one be dropped.
_fits_metadata = re.compile(r"[ -~]{1,512}").fullmatch


class Exchange:
    def __init__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._receive, self._send = receive, send
        self.method: str = scope["method"]
        # Both are still escaped.
        self.path, self.query = _text(scope["raw_path"]), _text(scope["query_string"])
        self.headers: dict[str, str] = {}
        for raw_name, raw_value in scope["headers"]:
            name, value = raw_name.decode("latin-1"), _text(raw_value)
            self.headers[name] = f"{self.headers[name]},{value}" if name in self.headers else value
        # As over gRPC, a write is logged under its own id unless the caller gives another.
        given_id = self.headers.get(REQUEST_ID_HEADER) or self.headers.get("idempotency-key", "")
        self.log_id = RequestContext(given_id).request_id
        self.has_begun = False

    def metadata(self) -> Metadata:
        """The key, the request's id and the trace context, for the RPC. A cookie opens nothing here."""
        scheme, _, key = self.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not _fits_metadata(key := key.strip()):
            raise MarketError(Reason.BAD_KEY, 'The request has no API key. Send "Authorization: Bearer KEY".')
        trace = ((name, self.headers.get(name, "")) for name in (TRACE_HEADER, TRACE_STATE_HEADER))
        return (
            *bearer(key),
            (REQUEST_ID_HEADER, self.log_id),
            *(one for one in trace if _fits_metadata(one[1])),
        )

    def check_accepts(self, media_type: str) -> None:
        ranges = {
            part.partition(";")[0].strip(): not _is_unwanted(part)
            for part in (self.headers.get("accept") or "*/*").lower().split(",")
        }
        narrowest_first = media_type, f"{media_type.partition('/')[0]}/*", "*/*"
        if not next((ranges[one] for one in narrowest_first if one in ranges), False):
            message = f"The reply would be {media_type}, which the Accept header does not allow."
            raise HttpReason.NOT_ACCEPTABLE.error(message, media_type=media_type)

    def announced_bytes(self) -> int:
        """The body's length, once its headers are checked. A chunked body counts as the largest."""
        length = int(self.headers.get("content-length", 0))
        if length > MAX_REQUEST_BYTES:
            raise too_large()
        return MAX_REQUEST_BYTES if "transfer-encoding" in self.headers else length

    async def read_body(self) -> bytes:
        body, more = bytearray(), True
        try:
            async with asyncio.timeout(BODY_TIMEOUT_S):
                while more:
                    message = await self._receive()
                    if message["type"] == "http.disconnect":
                        raise ClientDisconnect
                    body += message.get("body", b"")
                    more = message.get("more_body", False)
                    if len(body) > MAX_REQUEST_BYTES:
                        raise too_large()
        except TimeoutError:
            raise HttpReason.BODY_TOO_SLOW.error(
                f"The body took over {BODY_TIMEOUT_S:g} s to arrive."
            ) from None
        if body:
            self._check_is_json()
        return bytes(body)

    def _check_is_json(self) -> None:
        if not _is_json(given := self.headers.get("content-type", "")):
            message = f'Send the body as "Content-Type: {JSON}", in UTF-8. This one is {quote(given)}.'
            raise HttpReason.UNSUPPORTED_MEDIA_TYPE.error(message)
        if (coding := self.headers.get("content-encoding", "identity")).lower() != "identity":
            message = f"Send the body uncompressed. Its Content-Encoding is {quote(coding)}."
            raise HttpReason.UNSUPPORTED_MEDIA_TYPE.error(message)

    async def caller_leaves(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass

    async def reply(self, status: int, media_type: str, body: bytes, headers: Mapping[str, str]) -> None:
        await self.begin(status, media_type, {"content-length": str(len(body)), **headers})
        await self.write(body, more=False)

    async def begin(self, status: int, media_type: str, headers: Mapping[str, str]) -> None:
        every = {"content-type": media_type, REQUEST_ID_HEADER: self.log_id, **_HEADERS, **headers}
        encoded = [(name.encode(), value.encode()) for name, value in every.items()]
        self.has_begun = True
        await self._send({"type": "http.response.start", "status": status, "headers": encoded})

    async def write(self, data: bytes, *, more: bool = True) -> None:
        """Waits while the caller is slow to read."""
        await self._send({"type": "http.response.body", "body": data, "more_body": more})


def _text(raw: bytes) -> str:
    """Bytes that are not UTF-8 become surrogates, which the reader of a field then refuses by its name."""
    return raw.decode(errors="surrogateescape")
