"""The console as a process of its own."""

import asyncio
import signal
import sys

from pathmarket.client.discovery import find_address
from pathmarket.client.trust import find_trust
from pathmarket.console.server import listen, serving
from pathmarket.runtime.encryption import listener_context
from pathmarket.runtime.settings import Settings


async def serve_console(settings: Settings, default_listen: str) -> None:
    """It finds the market as any client does, and returns on SIGINT or SIGTERM."""
    address = settings.listen if "listen" in settings.model_fields_set else default_listen
    tls, market_address = listener_context(address, settings), find_address()
    stop = asyncio.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with listen(address) as listener:
        async with serving(listener, market_address, find_trust(market_address), tls) as url:
            print(f"The console is at {settings.console_url or url}", file=sys.stderr, flush=True)
            await stop.wait()
