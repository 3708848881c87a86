"""Runs searches off the event loop, and refuses those that would only wait."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason

Answer = asyncio.Future[v1.PlanResponse]
Search = Callable[[], v1.PlanResponse]


class SearchPool:
    def __init__(self, threads: int, queue: int) -> None:
        self._threads = ThreadPoolExecutor(threads, thread_name_prefix="search")
        self._free = threads + queue

    def submit(self, search: Search) -> Answer:
        """A search keeps its place until a thread is done with it, even if its caller has left."""
        if not self._free:
            raise MarketError(
                Reason.OVERLOADED, "The planner has too many searches waiting. Call again later."
            )
        answer: Answer = asyncio.get_running_loop().create_future()
        self._threads.submit(self._work, search, answer)
        self._free -= 1
        return answer

    async def close(self) -> None:
        await asyncio.to_thread(self._threads.shutdown, cancel_futures=True)

    def _work(self, search: Search, answer: Answer) -> None:
        outcome: v1.PlanResponse | Exception | None
        try:
            outcome = None if answer.cancelled() else search()
        except Exception as error:
            outcome = error
        answer.get_loop().call_soon_threadsafe(self._finish, answer, outcome)

    def _finish(self, answer: Answer, outcome: v1.PlanResponse | Exception | None) -> None:
        self._free += 1
        if outcome is None or answer.cancelled():
            return
        if isinstance(outcome, Exception):
            answer.set_exception(outcome)
        else:
            answer.set_result(outcome)
