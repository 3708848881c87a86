"""The two clients: the same methods on either transport."""

from pathmarket.client.methods import Methods
from pathmarket.client.transports import Awaiting, Blocking


class Client(Blocking, Methods):
    """A blocking client, which threads may share. Use it in `with`, or call `close`."""


class AsyncClient(Awaiting, Methods):
    """A client for one asyncio event loop. Use it in `async with`, or await `close`."""
