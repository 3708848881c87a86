"""The Plan RPC."""

import time

from pathmarket import v1
from pathmarket.model.errors import MarketError, Reason, invalid
from pathmarket.planner.engine import Engine
from pathmarket.planner.follower import Follower
from pathmarket.planner.searches import Searches, work_deadline
from pathmarket.runtime.rpc import EVERYONE, Call, allow

MAX_REVISION_WAIT_S = 2.0
MAX_WAITING_CALLS = 1_000


class PlannerServicer:
    def __init__(self, follower: Follower, searches: Searches) -> None:
        self._follower = follower
        self._searches = searches
        self._waiting = 0

    @allow(*EVERYONE)
    async def plan(self, request: v1.PlanRequest, call: Call) -> v1.PlanResponse:
        if request.min_revision < 0:
            raise invalid("min_revision", f"must not be negative, but is {request.min_revision:,}.")
        replica = self._follower.replica
        engine = replica.engine
        if replica.position.revision < request.min_revision:
            engine = await self._wait_for(
                request.min_revision, work_deadline(call.deadline, time.monotonic())
            )
        # A repair's times come from the store's clock, and must not be moved by this one.
        has_clock = call.account.role != v1.ROLE_SERVICE
        return await self._searches.plan(engine, request, call.deadline, has_clock=has_clock)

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
