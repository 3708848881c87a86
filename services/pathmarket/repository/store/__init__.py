"""The market in Redis. `keys.py` describes the stored format, and `commit.lua` is the one write path."""

from typing import Self

from pathmarket.model.messages import STORE_FORMAT
from pathmarket.repository.settings import RepositorySettings
from pathmarket.repository.store.account_documents import AccountDocuments
from pathmarket.repository.store.commits import Committer
from pathmarket.repository.store.connection import Connection, open_redis, store_errors
from pathmarket.repository.store.durability import Durability
from pathmarket.repository.store.keys import Keys
from pathmarket.repository.store.ledger import Ledger
from pathmarket.repository.store.outbox import Outbox
from pathmarket.repository.store.tables import Tables
from pathmarket.repository.store.webhooks import Webhooks
from pathmarket.runtime.settings import StartupError


class Store:
    """An async context manager. It connects on first use, and reports trouble as `MarketError`."""

    def __init__(self, settings: RepositorySettings) -> None:
        self.redis = open_redis(settings.redis_url.get_secret_value(), settings.tls_ca_file)
        self.keys = Keys(settings.redis_prefix)
        self.connection = Connection(self.redis, self.keys)
        self.tables = Tables(self.connection)
        self.ledger = Ledger(self.connection)
        self.account_documents = AccountDocuments(self.connection)
        self.outbox = Outbox(self.connection)
        self.durability = Durability(self.redis)
        self.commit = Committer(self.connection, self.tables, settings).commit
        self.webhooks = Webhooks(self.connection, self.commit)

    async def check_format(self) -> None:
        """Bring the store to this release's format, and refuse one that a later release wrote.

        Every record of format 1 is a valid record of format 2, so the migration is this one atomic write.
        It keeps older releases out, and the contract service's sweep brings contracts up to date.
        """
        with store_errors():
            stored = int(await self.redis.hget(self.keys.meta, "format") or 0)
            if stored < STORE_FORMAT:
                await self.redis.hset(self.keys.meta, "format", str(STORE_FORMAT))
            elif stored > STORE_FORMAT:
                raise StartupError(
                    f"The store has format {stored}, and this release reads up to format {STORE_FORMAT}. "
                    "Upgrade pathmarket."
                )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.outbox.close()
        await self.redis.aclose()
