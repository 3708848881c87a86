"""Serves the console and the HTTP API on one port, inside an embedded market or as a process of its own."""

import asyncio
import signal
import socket
import ssl
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn

from pathmarket.apps.console.app import make_app
from pathmarket.apps.console.web.page_context import MarketConnection
from pathmarket.apps.http.app import HttpApi
from pathmarket.client.discovery import find_address, find_trust
from pathmarket.runtime.security.server_tls import listener_context
from pathmarket.runtime.security.tls import Trust
from pathmarket.runtime.settings import Address, ProcessSettings, StartupError

DRAIN_S = 10


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave signals to the process, which may run a whole market too."""
        yield


def listen(address: str) -> socket.socket:
    host, _, port = address.rpartition(":")
    try:
        family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
        listener = socket.create_server((host.strip("[]"), int(port)), family=family)
    except OSError as error:
        cause = error.strerror.partition(" (")[0] if error.strerror else error
        raise StartupError(f"The console cannot listen on {address}: {cause}.") from None
    # Connections inherit TCP_NODELAY. Without it a body waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@asynccontextmanager
async def serving(
    listener: socket.socket, market_address: str, trust: Trust, tls: ssl.SSLContext | None = None
) -> AsyncIterator[str]:
    """Yields the console's URL. On exit, requests under way are finished."""
    async with (
        MarketConnection(market_address, trust) as market,
        HttpApi(make_app(market), market_address, trust, market.closing) as app,
    ):
        config = uvicorn.Config(
            app,
            lifespan="off",
            ws="none",
            log_config=None,
            # No access log, because URLs hold what people search for.
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=DRAIN_S,
        )
        config.load()
        config.ssl = tls
        server = _Server(config)
        host, port = listener.getsockname()[:2]
        running = asyncio.create_task(server.serve([listener]))
        try:
            yield f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
        finally:
            market.closing.set()
            server.should_exit = True
            await running


class ConsoleSettings(ProcessSettings):
    listen: Address = "127.0.0.1:7680"
    console_url: str | None = None


async def serve_console(settings: ConsoleSettings) -> None:
    """Serve the console alone, until SIGINT or SIGTERM. It finds the market as any client does."""
    address = settings.listen
    tls, market_address = listener_context(address, settings), find_address()
    stop = asyncio.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with listen(address) as listener:
        async with serving(listener, market_address, find_trust(market_address), tls) as url:
            print(f"The console is at {settings.console_url or url}", file=sys.stderr, flush=True)
            await stop.wait()
