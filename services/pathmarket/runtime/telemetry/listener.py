"""Serves /metrics on the event loop, where the gauges can ask the store.

prometheus-client's own server shakes hands in its accepting thread, so one silent peer would block it.
"""

import asyncio
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

from pathmarket.runtime.settings import StartupError

REQUEST_TIMEOUT_S = 10.0
MAX_HEAD_BYTES = 16 * 2**10

_HEAD = (
    b"HTTP/1.1 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
    b"Content-Length: %d\r\nConnection: close\r\n\r\n"
)


@asynccontextmanager
async def serving(
    listen: str, tls: ssl.SSLContext | None, page: Callable[[], Awaitable[bytes]]
) -> AsyncIterator[None]:
    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            with suppress(OSError, EOFError, asyncio.LimitOverrunError):
                async with asyncio.timeout(REQUEST_TIMEOUT_S):
                    head = await reader.readuntil(b"\r\n\r\n")
                    if head.startswith((b"GET /metrics ", b"GET /metrics?")):
                        status, body = b"200 OK", await page()
                    else:
                        status, body = b"404 Not Found", b"Only GET /metrics is served here.\n"
                    if not writer.is_closing():
                        writer.write(_HEAD % (status, len(body)) + body)
                        await writer.drain()
        finally:
            writer.close()

    host, _, port = listen.rpartition(":")
    try:
        server = await asyncio.start_server(
            answer, host.strip("[]"), int(port), ssl=tls, limit=MAX_HEAD_BYTES
        )
    except (OSError, UnicodeError) as error:
        raise StartupError(f"PATHMARKET_METRICS_LISTEN: cannot listen on {listen}: {error}.") from None
    try:
        yield
    finally:
        server.close()
