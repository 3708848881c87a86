"""The Plan RPC."""

import time

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason, invalid
from pathmarket.planner.engine import Engine
from pathmarket.planner.follower import Follower
from pathmarket.planner.search_pool import SearchPool
from pathmarket.runtime.rpc import EVERYONE, Call, allow

MAX_REVISION_WAIT_S = 2.0
MAX_WAITING_CALLS = 1_000
# The part of a caller's time that is kept for building and sending the answer, and its bounds.
ANSWER_SHARE = 0.2
MIN_ANSWER_S = 0.05
MAX_ANSWER_S = 1.0


def work_deadline(deadline: float | None, now: float) -> float | None:
    """When to stop working, so that a cut-off answer or a refusal still reaches the caller."""
    if deadline is None:
        return None
    left_s = max(deadline - now, 0)
    return deadline - min(max(left_s * ANSWER_SHARE, MIN_ANSWER_S), MAX_ANSWER_S, left_s / 2)


class PlannerServicer:
    def __init__(self, follower: Follower, pool: SearchPool, work_budget: int | None) -> None:
        self._follower = follower
        self._pool = pool
        self._work_budget = work_budget
        self._waiting = 0

    @allow(*EVERYONE)
    async def plan(self, request: v1.PlanRequest, call: Call) -> v1.PlanResponse:
        if request.min_revision < 0:
            raise invalid("min_revision", f"must not be negative, but is {request.min_revision:,}.")
        deadline = work_deadline(call.deadline, time.monotonic())
        replica = self._follower.replica
        engine = replica.engine
        if replica.position.revision < request.min_revision:
            engine = await self._wait_for(request.min_revision, deadline)
        return await self._pool.submit(
            lambda: engine.plan(
                request, now_s=int(time.time()), deadline=deadline, work_budget=self._work_budget
            )
        )

    async def _wait_for(self, revision: int, deadline: float | None) -> Engine:
        if self._waiting >= MAX_WAITING_CALLS:
            raise MarketError(Reason.OVERLOADED, "Too many calls wait for a revision. Call again later.")
        wait_s = MAX_REVISION_WAIT_S
        if deadline is not None:
            wait_s = min(wait_s, deadline - time.monotonic())
        self._waiting += 1
        try:
            return await self._follower.reach(revision, wait_s)
        finally:
            self._waiting -= 1
