"""The listener of either role: a provider's for requests, or a requester's for callbacks.

No header is ever taken as proof of a certificate. A reverse proxy in front must pass TLS through.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass

import structlog
from aiohttp import web

from pathmarket.apps.nsi.protocol import soap
from pathmarket.apps.nsi.protocol.datatypes import Header, ServiceException
from pathmarket.apps.nsi.protocol.errors import ErrorId, NsiError
from pathmarket.apps.nsi.protocol.messages import SYNC_QUERIES, Envelope, Fault, Message, Response, name_of
from pathmarket.apps.nsi.protocol.tls import Certificate, MutualTls
from pathmarket.runtime.security.tls import is_loopback
from pathmarket.runtime.settings import StartupError

# A request takes about 2 KiB. Only the callback of a query that asks for everything comes near this.
MAX_POST_BYTES = 2**20
READ_TIMEOUT_S = 10.0
IDLE_TIMEOUT_S = 75.0
SHUTDOWN_TIMEOUT_S = 5.0

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Received:
    header: Header
    body: Message
    # Verified against the trusted authorities. None only where the server has no TLS.
    certificate: Certificate | None
    path: str = "/"


# Returns the response, or raises `NsiError` for a Fault. It must refuse the other role's messages.
Handler = Callable[[Received], Awaitable[Response]]
Document = Callable[[], Awaitable[bytes]]


@asynccontextmanager
async def serve(
    handler: Handler,
    listen: str,
    *,
    nsa_id: str,
    tls: MutualTls | None = None,
    allow_plaintext: bool = False,
    documents: Mapping[str, Document] | None = None,
) -> AsyncIterator[str]:
    """Take messages at any path of HOST:PORT, and serve `documents` by path. Yields the base URL."""
    if not (tls or allow_plaintext or is_loopback(listen)):
        raise StartupError(
            f"NSI: {listen} is beyond loopback, so it needs a certificate, a key and authorities."
        )
    host, _, port = listen.rpartition(":")
    if not (host and port.isdecimal() and len(port) < 6 and int(port) < 2**16):
        raise StartupError(f"NSI: cannot listen on {listen}. Write HOST:PORT.")
    context = tls.server_context() if tls else None
    endpoint = _Endpoint(handler, nsa_id, bool(tls), documents or {})
    server = web.Server(
        endpoint.answer, access_log=None, auto_decompress=False, keepalive_timeout=IDLE_TIMEOUT_S
    )
    runner = web.ServerRunner(server, shutdown_timeout=SHUTDOWN_TIMEOUT_S)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host.strip("[]"), int(port), ssl_context=context).start()
        except OSError as error:
            raise StartupError(f"NSI: cannot listen on {listen}: {error.strerror}.") from None
        yield f"{'https' if tls else 'http'}://{host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


@dataclass(frozen=True, slots=True)
class _Endpoint:
    handler: Handler
    nsa_id: str
    needs_certificate: bool
    documents: Mapping[str, Document]

    async def answer(self, request: web.BaseRequest) -> web.Response:
        if request.method == "POST":
            envelope = await self._exchange(request)
            status = 500 if isinstance(envelope.body, Fault) else 200
            return web.Response(
                body=soap.write(envelope), status=status, content_type="text/xml", charset="utf-8"
            )
        if request.method in ("GET", "HEAD") and (document := self.documents.get(request.path)):
            try:
                return web.Response(body=await document(), content_type="application/xml", charset="utf-8")
            except Exception:
                log.exception("nsi_document_failed", path=request.path)
                return web.Response(status=503, text="The document cannot be made now. Try again.\n")
        paths = "".join(f" GET {path}." for path in self.documents)
        return web.Response(status=404, text=f"This is an NSI agent. POST SOAP to it.{paths}\n")

    async def _exchange(self, request: web.BaseRequest) -> Envelope:
        try:
            certificate = self._certificate(request)
            envelope = soap.read(await _read_body(request))
        except NsiError as error:
            header = error.header if isinstance(error, soap.Unreadable) else None
            return Envelope(header and header.for_response(), Fault(ServiceException.of(error, self.nsa_id)))
        header, body = envelope.header, envelope.body
        try:
            if header is None or isinstance(body, Response):
                raise NsiError(
                    ErrorId.NOT_IMPLEMENTED, f"{name_of(type(body))} is a response, and no operation."
                )
            response = await self.handler(Received(header, body, certificate, request.path))
        except Exception as error:
            if not isinstance(error, NsiError):
                log.exception("nsi_handler_failed", operation=name_of(type(body)))
                error = NsiError(ErrorId.INTERNAL_ERROR, "The agent failed. Its log has the cause.")
            response = Fault(ServiceException.of(error, self.nsa_id))
        if isinstance(response, Fault):
            response = Fault(response.service_exception, wraps_error=type(body) in SYNC_QUERIES)
        return Envelope(header and header.for_response(), response)

    def _certificate(self, request: web.BaseRequest) -> Certificate | None:
        # Otherwise a web page could post to a gateway on loopback, or with its reader's certificate.
        if "Origin" in request.headers:
            raise NsiError(ErrorId.UNAUTHORIZED, "Messages from web pages are refused.")
        if not self.needs_certificate:
            return None
        connection = request.get_extra_info("ssl_object")
        if not (der := connection and connection.getpeercert(binary_form=True)):
            raise NsiError(ErrorId.UNAUTHORIZED, "Connect with a client certificate.")
        return Certificate.from_der(der)


async def _read_body(request: web.BaseRequest) -> bytes:
    if request.content_type not in ("text/xml", "application/xml", "application/soap+xml"):
        raise NsiError(ErrorId.PAYLOAD_ERROR, "Send the message with Content-Type: text/xml.")
    too_long = NsiError(ErrorId.PAYLOAD_ERROR, f"The message has more than {MAX_POST_BYTES:,} bytes.")
    if (request.content_length or 0) > MAX_POST_BYTES:
        raise too_long
    data = bytearray()
    try:
        async with asyncio.timeout(READ_TIMEOUT_S):
            # curl and Java's clients wait for this before they send a long body.
            if request.headers.get("Expect", "").lower() == "100-continue":
                await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
                request.writer.output_size = 0
            async for chunk in request.content.iter_any():
                data += chunk
                if len(data) > MAX_POST_BYTES:
                    raise too_long
    except (OSError, web.RequestPayloadError):
        raise NsiError(ErrorId.PAYLOAD_ERROR, f"No whole message came within {READ_TIMEOUT_S:g} s.") from None
    return bytes(data)
