"""The two clients: the same methods on either transport."""

from pathmarket.client.access import Access
from pathmarket.client.api_keys import ApiKeys
from pathmarket.client.backups import Backups
from pathmarket.client.methods import Methods
from pathmarket.client.trading import Trading
from pathmarket.client.transports import Awaiting, Blocking


class Client(Blocking, Methods, ApiKeys, Trading, Access, Backups):
    """A blocking client, which threads may share. Use it in `with`, or call `close`."""


class AsyncClient(Awaiting, Methods, ApiKeys, Trading, Access, Backups):
    """A client for one asyncio event loop. Use it in `async with`, or await `close`."""
