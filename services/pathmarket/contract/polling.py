"""Runs a job for which every replica competes."""

import asyncio
import random
from collections.abc import Awaitable, Callable

import structlog

from pathmarket.model.errors import MarketError, Reason

log = structlog.get_logger()

POLL_S = 0.25


async def keep_polling(what: str, job: Callable[[], Awaitable[int]]) -> None:
    """`job` returns how much it did. It runs again at once if that was anything."""
    trouble = None
    while True:
        try:
            busy, trouble = await job(), None
            if busy:
                continue
        except MarketError as error:
            # Readiness reports a store that is away.
            if error.reason not in (Reason.CONFLICT, Reason.STORE_UNAVAILABLE, trouble):
                log.warning(f"{what} are held up", cause=error.message)
                trouble = error.reason
        # Uneven, so that replicas do not keep meeting.
        await asyncio.sleep(POLL_S * random.uniform(0.5, 1.5))
