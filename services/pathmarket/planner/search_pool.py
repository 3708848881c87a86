"""Runs searches off the event loop, and refuses those that would only wait."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pathmarket.model.errors import MarketError, Reason

Result = TypeVar("Result")


class SearchPool:
    def __init__(self, threads: int, queue: int) -> None:
        self._threads = ThreadPoolExecutor(threads, thread_name_prefix="search")
        self._free = threads + queue

    def submit(self, search: Callable[[], Result]) -> asyncio.Future[Result]:
        """A search keeps its place until a thread is done with it, even if its caller has left."""
        if not self._free:
            raise MarketError(
                Reason.OVERLOADED, "The planner has too many searches waiting. Call again later."
            )
        answer: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._threads.submit(self._work, search, answer)
        self._free -= 1
        return answer

    async def close(self) -> None:
        await asyncio.to_thread(self._threads.shutdown, cancel_futures=True)

    def _work(self, search: Callable[[], Result], answer: asyncio.Future[Result]) -> None:
        outcome: Result | Exception | None
        try:
            outcome = None if answer.cancelled() else search()
        except Exception as error:
            outcome = error
        answer.get_loop().call_soon_threadsafe(self._finish, answer, outcome)

    def _finish(self, answer: asyncio.Future[Result], outcome: Result | Exception | None) -> None:
        self._free += 1
        if outcome is None or answer.cancelled():
            return
        if isinstance(outcome, Exception):
            answer.set_exception(outcome)
        else:
            answer.set_result(outcome)
