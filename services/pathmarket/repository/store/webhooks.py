"""Reading webhooks, and changing them outside a caller's request. Their writes go through the commit."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from pathmarket import v1
from pathmarket.model.accounts import find_account
from pathmarket.model.errors import MarketError, Reason
from pathmarket.model.fields import fold
from pathmarket.repository.rules.webhooks import WebhookList, slot_keys
from pathmarket.repository.store import records
from pathmarket.repository.store.connection import Connection
from pathmarket.runtime.server.writes import MAX_ATTEMPTS

Result = TypeVar("Result")


class Webhooks:
    def __init__(
        self, connection: Connection, commit: Callable[[v1.CommitRequest], Awaitable[object]]
    ) -> None:
        self._read = connection.read
        self._keys = connection.keys
        self._commit = commit
        # Spares this replica's dispatcher the wait for its next look at the schedule.
        self.changed = asyncio.Event()

    async def of_account(self, name: str) -> WebhookList:
        result = await self._read(
            ("HGET", self._keys.accounts, fold(name)), ("HMGET", self._keys.webhooks, *slot_keys(name))
        )
        record, slots = result.replies
        account = find_account([records.account(record)] if record else [], name, "account")
        stored = [records.webhook(one) if one else None for one in slots]
        return WebhookList(account, stored, result.position, result.now_s)

    async def get(self, key: str) -> tuple[v1.StoredWebhook | None, int]:
        """The webhook under a key, and the store's time."""
        result = await self._read(("HGET", self._keys.webhooks, key))
        return records.webhook(result.replies[0]) if result.replies[0] else None, result.now_s

    async def change(self, account: str, edit: Callable[[WebhookList], Result]) -> Result:
        """Commit what `edit` does to an account's webhooks. It runs again if one moved meanwhile."""
        for _ in range(MAX_ATTEMPTS):
            webhooks = await self.of_account(account)
            result = edit(webhooks)
            try:
                await self._commit(webhooks.commit())
                return result
            except MarketError as error:
                if error.reason != Reason.CONFLICT:
                    raise
        raise MarketError(Reason.CONFLICT, "Other writes kept changing the webhook. Try again.")

    async def due_keys(self) -> list[str]:
        """The keys of the webhooks that are on, or whose next attempt is due."""
        schedule = self._keys.webhook_schedule
        count = await self._read(("ZCARD", schedule))
        if not count.replies[0]:
            return []
        result = await self._read(("ZRANGE", schedule, "0", str(count.now_s), "BYSCORE"))
        return [key.decode() for key in result.replies[0]]

    async def gauges(self) -> dict[str, float]:
        schedule = self._keys.webhook_schedule
        result = await self._read(
            ("HLEN", self._keys.webhooks), ("ZCARD", schedule), ("ZCOUNT", schedule, "(0", "+inf")
        )
        stored, live, failing = result.replies
        return {"webhooks_on": live - failing, "webhooks_failing": failing, "webhooks_off": stored - live}
