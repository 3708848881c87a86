"""Running endless jobs so that they really stop."""

import asyncio
from collections.abc import Coroutine
from typing import Any

# Longer than any job's clean-up, which a second cancellation would break off.
CANCEL_AGAIN_S = 3.0


async def run_together(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run the jobs until one ends, and raise what it raised. None outlives this call.

    A job is cancelled until it ends, because aiokafka, redis-py and, in Python 3.11, `asyncio.wait_for`
    can swallow a cancellation.
    """
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        cancelled = None
        while left := [task for task in tasks if task.cancel()]:
            try:
                await asyncio.wait(left, timeout=CANCEL_AGAIN_S)
            except asyncio.CancelledError as error:
                cancelled = error
        if cancelled:
            raise cancelled
    ended.pop().result()
